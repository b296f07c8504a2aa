// One version of a run's results. Each getter gives undefined until its answer has come.

import { get } from "./api.js";
import { Cache, MAX_CYCLES, thin } from "./cache.js";

const MAX_ROWS = 128;

export class Results {
  #cache;
  #revision;
  #listed = 0;

  constructor(run, analysis, changed) {
    Object.assign(this, { run, analysis });
    this.#cache = new Cache(48, changed);
    this.#revision = analysis.revision;
  }

  /** Some columns of a table over the whole run, thinned. A profile of null takes them all. */
  history(table, profile, column) {
    return this.#read({ table, profile, column, most: MAX_CYCLES, rows: MAX_ROWS });
  }

  /** Every profile's result in the last cycle that has one, up to `until`. */
  cycle(table, until, profile = null, arrays = false) {
    return this.#read({ table, profile, until, arrays, most: 1 });
  }

  /** One profile's last result up to `until`, or null. */
  last(table, profile, until, arrays = false) {
    const found = this.cycle(table, until, profile, arrays);
    return found && (found[0] ?? null);
  }

  receive(message) {
    if (message.analysis !== this.analysis.id) return;
    if (message.revision > this.#revision + 1) this.expire();
    this.#revision = Math.max(this.#revision, message.revision);
    const { table, profile, cycle } = message;
    const matches = (query) =>
      query.table === table && (query.profile ?? profile) === profile && cycle <= (query.until ?? cycle);
    this.#cache.expire((query) => query.arrays && matches(query)); // images don't travel by MQTT
    this.#cache.update(
      (query) => !query.arrays && matches(query),
      (known, query) => {
        const others = known.filter((one) => one.cycle !== cycle || one.profile !== profile);
        return thin([...others, compact(message, query)], query.most);
      },
    );
  }

  /** Takes the daemon's count of results. One that it listed last time and that still hasn't arrived by MQTT was lost. */
  compare(analysis) {
    if (this.#listed > this.#revision || (analysis.finished && analysis.revision > this.#revision)) {
      this.#revision = analysis.revision;
      this.expire();
    }
    this.#listed = analysis.revision;
    this.analysis = analysis;
  }

  expire() {
    this.#cache.expire();
  }

  #read(query) {
    return this.#cache.get(query, async () => {
      const { results } = await get(`/runs/${this.run}/history`, {
        ...query,
        analysis: this.analysis.id,
        format: "packed",
      });
      return results.map((result) => compact(result, query));
    });
  }
}

/** Returns a table's rows as objects, each with its `cycle` and `profile`. */
export function rowsOf(results) {
  return [results ?? []].flat().flatMap(({ cycle, profile, columns }) => {
    const entries = Object.entries(columns);
    const rowAt = (_, index) => Object.fromEntries(entries.map(([name, values]) => [name, values[index]]));
    return Array.from(entries[0]?.[1] ?? [], rowAt).map((row) => ({ profile, cycle, ...row }));
  });
}

/** Keeps what was asked for, with numbers in typed arrays and NaN for what wasn't measured. */
function compact({ cycle, profile, columns, arrays }, query) {
  const wanted = Object.entries(columns).filter(([name]) => query.column?.includes(name) ?? true);
  const cut = ([name, values]) => {
    const step = Math.ceil(values.length / (query.rows ?? values.length));
    const kept = step > 1 ? values.filter((_, index) => index % step === 0) : values;
    if (kept.some((value) => typeof value === "string")) return [name, kept];
    return [name, (query.rows && name !== "time_s" ? Float32Array : Float64Array).from(kept, (value) => value ?? NaN)];
  };
  return { cycle, profile, arrays, columns: Object.fromEntries(wanted.map(cut)) };
}
