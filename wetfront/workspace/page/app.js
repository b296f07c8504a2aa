// What the views share: the server's status, the passes, and values that are kept between visits.
// It also stands in for the dashboard's `Link`, so that Review works on it.

import { get, getNow, post } from "../../dashboard/data/api.js";
import { Cache } from "../../dashboard/data/cache.js";
import { showRefusal } from "../../dashboard/views/commands.js";
import { IndexModel } from "./index/model.js";

const POLL_MS = 1000;
const PATIENCE_MS = 60000;
const SAVE_AFTER_MS = 300;
/** Figures and comparisons offer the versions of this many runs. */
const MOST_RUNS = 40;

export class App {
  status = null;
  stale = false;
  streaming = true;
  /** The run, profile and cycle that were last chosen, so that each view opens on the same pass. */
  chosen = {};
  /** The {run, id} of the version that Results and Figures show, or null for the latest. */
  version = null;
  #saved = null;
  #unsaved = new Map();
  #lists;
  #listeners = new Set();
  #heard_ms = 0;

  constructor(changed) {
    this.changed = changed;
    this.#lists = new Cache(MOST_RUNS + 8, changed);
    this.index = new IndexModel(this);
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

  /** Returns a run's versions, oldest first. */
  versions(run) {
    return this.#lists.get({ versions: run }, async () => (await get(`/runs/${run}/analyses`)).analyses);
  }

  /** The versions of the latest runs and of the one in view, newest first, each with a `label`. */
  get allVersions() {
    const runs = this.runs?.filter(({ id }, at) => at < MOST_RUNS || id === this.version?.run);
    const lists = runs?.map(({ id }) => this.versions(id));
    if (!lists || lists.includes(undefined)) return undefined;
    const label = (run, { number, name }) => `${runs.length > 1 ? `${run.name}, version ` : ""}${number}: ${name}`;
    return runs.flatMap((run, at) => lists[at].toReversed().map((one) => ({ ...one, label: label(run, one) })));
  }

  /** Review offers these for comparison: the results from other states of the index. */
  otherVersions(run) {
    return this.status.kind === "data" ? [] : (this.allVersions ?? []).filter((one) => one.run !== run);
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
