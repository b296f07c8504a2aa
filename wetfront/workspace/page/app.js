// What the views share: the server's status, the passes, and values that are kept between visits.
// It also stands in for the dashboard's `Link`, so that Review works on it.

import { get, getNow, post } from "../../dashboard/data/api.js";
import { Cache } from "../../dashboard/data/cache.js";
import { showRefusal } from "../../dashboard/views/orders.js";

const POLL_MS = 1000;
const PATIENCE_MS = 60000;
const SAVE_AFTER_MS = 300;

export class App {
  status = null;
  stale = false;
  streaming = true;
  /** The run, profile and cycle that were last chosen, so that each view opens on the same pass. */
  chosen = {};
  #saved = null;
  #unsaved = new Map();
  #lists;
  #listeners = new Set();
  #heard_ms = 0;

  constructor(changed) {
    this.changed = changed;
    this.#lists = new Cache(8, changed);
    addEventListener("beforeunload", (event) => this.#unsaved.size && event.preventDefault());
    const poll = () => this.check().then(() => setTimeout(poll, POLL_MS));
    poll();
  }

  get ready() {
    return Boolean(this.status && this.#saved);
  }

  get now_s() {
    return this.status.time_s + (performance.now() - this.#heard_ms) / 1000;
  }

  /** The stored runs, newest first. Like `passes`, it is undefined until it has come. */
  get runs() {
    return this.#lists.get("runs", async () => (await get("/runs")).runs.toReversed());
  }

  /** Returns {passes: [{profile, kind, cycle, time_s, file}], problem}. Only a data folder needs a `run`. */
  passes(run) {
    return this.#lists.get({ run }, () => get("/passes", { run }));
  }

  saved(name) {
    return this.#saved[name];
  }

  /** Keeps a JSON value with the results, so that it is there when the same path is opened again. */
  save(name, value) {
    this.#saved[name] = value;
    clearTimeout(this.#unsaved.get(name));
    const timer = setTimeout(async () => {
      await post(`/saved/${name}`, { value }).catch((error) => showRefusal(error.message));
      if (this.#unsaved.get(name) === timer) this.#unsaved.delete(name);
    }, SAVE_AFTER_MS);
    this.#unsaved.set(name, timer);
  }

  /** Hands settings to the method form, which takes those that the chosen method has. `label` says where they are from. */
  offerSettings(label, settings) {
    this.save("offered", { label, settings, time_s: Date.now() / 1000 });
    this.changed();
  }

  listen(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async check() {
    try {
      const status = await getNow("/status", {}, PATIENCE_MS);
      this.#saved ??= await getNow("/saved", {}, PATIENCE_MS);
      if (this.status && status.path !== this.status.path) return location.reload(); // another path, on the same port
      if (!(status.time_s < this.status?.time_s)) this.#take(status);
    } catch {
      this.stale = true;
    }
    this.changed();
  }

  #take(status) {
    const differs = (key) => JSON.stringify(status[key]) !== JSON.stringify(this.status?.[key]);
    if (this.stale || ["revision", "run", "versions"].some(differs)) this.#lists.expire();
    if (this.stale || differs("versions")) for (const listener of this.#listeners) listener("gap");
    Object.assign(this, { status, stale: false });
    this.#heard_ms = performance.now();
  }
}
