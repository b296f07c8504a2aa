// Fetched values, kept up to date by MQTT messages. It is bounded, and its values are never changed in place.

const RETRY_MS = 2000;

export class Cache {
  #entries = new Map();

  constructor(most, changed) {
    Object.assign(this, { most, changed });
  }

  /** Returns what is known for a query, which is undefined at first, and fetches it if that is due. */
  get(query, load) {
    const key = JSON.stringify(query);
    const entry = this.#entries.get(key) ?? { query, due_ms: 0 };
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    if (this.#entries.size > this.most) this.#entries.delete(this.#entries.keys().next().value);
    if (!entry.missed && performance.now() >= entry.due_ms) this.#load(entry, load);
    return entry.value;
  }

  peek(query) {
    return this.#entries.get(JSON.stringify(query))?.value;
  }

  /** Replaces each matching value by `change(value, query)`, also one that is still loading. */
  update(matches, change) {
    for (const entry of this.#entries.values()) {
      if (!matches(entry.query)) continue;
      entry.missed?.push(change);
      if (entry.value !== undefined) entry.value = change(entry.value, entry.query);
    }
  }

  /** Marks the matching values to be fetched again when next read. Until then the old ones are returned. */
  expire(matches = () => true) {
    for (const entry of this.#entries.values()) if (matches(entry.query)) entry.due_ms = 0;
  }

  async #load(entry, load) {
    Object.assign(entry, { missed: [], due_ms: Infinity });
    try {
      const loaded = await load();
      entry.value = entry.missed.reduce((value, change) => change(value, entry.query), loaded);
    } catch {
      entry.due_ms = performance.now() + RETRY_MS; // the link's banner shows that the daemon doesn't answer
    }
    entry.missed = null;
    this.changed();
  }
}

export const MAX_CYCLES = 160;

/** Keeps the first items of about `most` buckets, and the last, by the rule of storage/db/thinning.py. */
export function thin(items, most, key = "cycle") {
  const sorted = items.toSorted((one, other) => one[key] - other[key]);
  const last = sorted.at(-1)?.[key];
  if (most === 1) return sorted.filter((item) => item[key] === last);
  const width = 2 ** Math.max(Math.ceil(Math.log2((last - sorted[0]?.[key] + 1) / most)), 0);
  let kept = -Infinity;
  return sorted.filter((item) => {
    if (Math.floor(item[key] / width) > Math.floor(kept / width)) kept = item[key];
    return item[key] === kept || item[key] === last;
  });
}
