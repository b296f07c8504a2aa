// One run's data in the page: its history by REST, and updates by MQTT.

import { nearest } from "../numbers.js";
import { get } from "./api.js";
import { Cache, MAX_CYCLES, thin } from "./cache.js";
import { Results } from "./results.js";
import { sectionFrom, Sweep } from "./sweep.js";

const MAX_EVENTS = 100;
const MAX_SENSORS = 24;
const ROUTINE_EVENTS = ["cycle", "instruments", "fixes", "clock", "open_time"];
const FILE_EVENTS = ["file", "file_discarded", "file_restored"];
const SKIP_EVENTS = ["skipped", "skip_undone"];
const CHECK_MS = 3000;

export const isGather = ({ kind }) => kind === "cmp" || kind === "warr";

export class Survey {
  /** The profile under way, if any. */
  sweep = null;
  /** The names of the line and of the gather that were taken last. */
  latest = {};
  /** The UUID of an earlier version whose own passes are wanted, since a correction may have replaced them. */
  passesOf = null;
  #about;
  #sections;
  #trajectories;
  #versions = new Map();
  #unlisten;
  #timer;
  #stage;

  constructor(id, link) {
    Object.assign(this, { id, link });
    [this.#about, this.#sections, this.#trajectories] = [8, 12, 2].map((most) => new Cache(most, link.changed));
    this.#unlisten = link.listen((topic, content) => this.#receive(topic, content));
    this.#timer = setInterval(() => this.#check(), CHECK_MS);
  }

  close() {
    this.#unlisten();
    clearInterval(this.#timer);
  }

  get overview() {
    return this.#about.get("overview", async () => {
      const overview = await this.#get("overview");
      if (overview.last_attempt) await this.#catchUp(overview.last_attempt, overview.under_way);
      return overview;
    });
  }

  get analyses() {
    return this.#about.get("analyses", async () => {
      const { analyses } = await this.#get("analyses");
      for (const analysis of analyses) this.#versions.get(analysis.id)?.compare(analysis);
      return analyses;
    });
  }

  /** The files of a run that watched a folder. */
  get files() {
    return this.#about.get("files", async () => (await this.#get("files")).files);
  }

  /** Returns the names of the profiles that were skipped in a cycle. */
  skippedIn(cycle) {
    return (this.overview?.skipped ?? []).filter((line) => line.cycle === cycle).map(({ profile }) => profile);
  }

  /** Each probe's readings of θ, by its name. */
  get probes() {
    return this.#about.get("probes", async () => (await this.#get("probes")).readings.reduce(withReading, new Map()));
  }

  /** Returns a version of the results, by default the latest, or null if the run has none. */
  results(id) {
    const analysis = this.analyses?.findLast((one) => one.id === (id ?? one.id));
    if (!analysis) return this.analyses && null;
    const results = this.#versions.get(analysis.id) ?? new Results(this.id, analysis, this.link.changed);
    this.#versions.delete(analysis.id);
    this.#versions.set(analysis.id, results);
    if (this.#versions.size > 3) this.#versions.delete(this.#versions.keys().next().value);
    return results;
  }

  /** Returns a profile's last complete pass up to a cycle, or null. */
  section(profile, cycle = null) {
    const query = { profile, cycle, ...this.#version };
    return this.#sections.get(query, async () => {
      const { section } = await this.#get("radargram", { ...query, format: "packed" });
      return section && sectionFrom(section);
    });
  }

  trajectory(profile, position_m) {
    const query = { profile, position_m, ...this.#version };
    return this.#trajectories.get(
      query,
      async () => (await this.#get("trajectory", { ...query, format: "packed" })).traces,
    );
  }

  /** Asks again for the run's summary and its versions. */
  renew() {
    this.#about.expire((name) => name !== "probes");
    this.link.changed();
  }

  /** Asks again for everything that a correction of the files changes. */
  renewPasses() {
    this.#expireTraces();
    this.renew();
  }

  get #version() {
    return this.passesOf && { analysis: this.passesOf };
  }

  #get(what, query) {
    return get(`/runs/${this.id}/${what}`, query);
  }

  #check() {
    if (this.link.stale) return;
    this.#about.expire((name) => name === "analyses");
    if (this.link.streaming) return;
    this.sweep = null;
    this.#about.expire();
    this.#sections.expire(({ cycle }) => cycle === null);
    // These cost the daemon more, so they are fetched only as a cycle begins or ends.
    const { id, cycle, phase } = this.link.status.run ?? {};
    const stage = id === this.id && `${cycle} ${phase === "profile"}`;
    if (stage !== this.#stage) this.#expireTraces();
    this.#stage = stage;
  }

  #expireTraces() {
    for (const cache of [this.#sections, this.#trajectories]) cache.expire();
  }

  #receive(topic, content) {
    if (topic === "gap") {
      this.sweep = null;
      this.#expireTraces();
      for (const cache of [this.#about, ...this.#versions.values()]) cache.expire();
    } else if (content.run !== this.id) return;
    else if (topic === "results") this.#versions.get(content.analysis)?.receive(content);
    else if (topic === "preview") this.sweep?.owns(content) && this.sweep.addPreview(content);
    else this.#take(content);
  }

  #take(record) {
    const { kind, body, time_s, seq } = record;
    if (kind === "attempt_start") this.#begin(record);
    else if (kind === "block") this.sweep?.owns(record) && this.sweep.addBlock(record);
    else if (kind === "attempt_end") this.#end(record);
    else if (kind === "correction" || kind === "run_state") this.renew();
    else if (kind === "reading" && body.quantity === "theta")
      this.#change("probes", (all) => withReading(all, { ...body, seq }));
    else if (kind === "event" && !ROUTINE_EVENTS.includes(body.event)) {
      const { level, message, alert } = body;
      const event = { event: body.event, level, message, time_s: alert ? body.time_s : time_s };
      this.#change("overview", (known) => ({ ...known, events: [...known.events, event].slice(-MAX_EVENTS) }));
      if (body.event === "withdrawn") this.#expireTraces();
      if (FILE_EVENTS.includes(body.event)) this.#about.expire((name) => name === "files");
      if (SKIP_EVENTS.includes(body.event)) this.#noteSkip(record, body.event === "skipped");
    }
  }

  #change(name, change) {
    this.#about.update((one) => one === name, change);
  }

  #noteSkip({ cycle, profile }, isSkipped) {
    this.#change("overview", (known) => {
      const others = known.skipped.filter((line) => line.cycle !== cycle || line.profile !== profile);
      return { ...known, skipped: isSkipped ? [...others, { cycle, profile }] : others };
    });
  }

  #begin(start) {
    const { profile: name, body } = start;
    this.sweep = new Sweep(start, this.#sections.peek({ profile: name, cycle: null }));
    this.latest[isGather(body) ? "gather" : "line"] = name;
    this.#change("overview", (known) =>
      known.profiles.some((one) => one.name === name)
        ? known
        : { ...known, profiles: [...known.profiles, { name, kind: body.kind }] },
    );
  }

  #end(end) {
    const { profile, cycle, body } = end;
    const section = this.sweep?.owns(end) && this.sweep.finish(end);
    this.sweep = null;
    if (body.outcome !== "complete") return;
    this.#change("overview", (known) => ({ ...known, last_cycle: Math.max(known.last_cycle ?? 0, cycle) }));
    this.#noteSkip(end, false);
    const affected = (query) => !query.analysis && query.profile === profile && (query.cycle ?? cycle) >= cycle;
    if (section) {
      this.#sections.update(affected, () => section);
      this.#addToTrajectories(section);
    } else {
      this.#sections.expire(affected);
      const stored = this.#get("radargram", { profile, cycle, format: "packed" });
      stored
        .then((reply) => this.#addToTrajectories(sectionFrom(reply.section)))
        .catch(() => this.#trajectories.expire());
    }
  }

  #addToTrajectories({ profile, cycle, dt_ns, samples, length, position_m, time_s }) {
    this.#trajectories.update(
      (query) => !query.analysis && query.profile === profile,
      (traces, query) => {
        const at = nearest(position_m, query.position_m);
        const trace = { cycle, dt_ns, time_s: time_s[at], samples: samples.slice(at * length, (at + 1) * length) };
        return thin([...traces.filter((one) => one.cycle !== cycle), trace], MAX_CYCLES);
      },
    );
  }

  /** Fetches the blocks that a profile already had when the page joined it. */
  async #catchUp(start, underWay) {
    if (this.sweep) return;
    this.latest[isGather(start.body) ? "gather" : "line"] = start.profile;
    if (!underWay || this.link.status.run?.id !== this.id || this.link.status.state === "idle") return;
    this.#begin(start);
    const query = { cycle: start.cycle, profile: start.profile, kind: ["block", "attempt_end"], format: "packed" };
    for (let after = start.seq, more = true; more && this.sweep?.start === start;) {
      const page = await this.#get("log", { ...query, after });
      for (const record of page.records) if (this.sweep?.owns(record)) this.#take(record);
      [after, more] = [page.records.at(-1)?.seq, page.more];
    }
  }
}

function withReading(probes, { sensor, seq, time_s, value, depth_m, flags }) {
  if (!probes.has(sensor) && probes.size >= MAX_SENSORS) return probes;
  const reading = { seq, time_s, depth_m, theta: flags.length ? NaN : (value ?? NaN) };
  return new Map(probes).set(sensor, thin([...(probes.get(sensor) ?? []), reading], MAX_CYCLES, "seq"));
}
