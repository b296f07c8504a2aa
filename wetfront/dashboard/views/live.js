// Live: the latest run as it happens.

import { get } from "../data/api.js";
import { Cache } from "../data/cache.js";
import { rowsOf } from "../data/results.js";
import { isGather, Survey } from "../data/survey.js";
import { card, el, fill, rebuild, setText, showFacts } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { radargramScene } from "../draw/radargram.js";
import { rigScene } from "../draw/rig.js";
import { count, duration, megabytes, plural, words } from "../format.js";
import { Board } from "./board.js";
import { EventList, NoteForm } from "./events.js";
import { RunControls } from "./run-controls.js";

const MAX_ALERTS = 100;

export class View {
  #title = el("h2");
  #progress = el("progress.fresh", { "aria-label": "Progress" });
  #facts = el("dl.facts.fresh");
  #chooser = el("div.parts");
  #headline = el("div.parts");
  #health = el("ul.health.fresh");
  #note = new NoteForm();
  #events = new EventList();
  #content = el("div", noRun());
  #passProblems = el("div.stack.pass-problems", { role: "alert" });
  #waiting = el("p.problem.info.fresh", { role: "status" });

  constructor(link) {
    this.link = link;
    this.controls = new RunControls(link);
    this.alerts = new Cache(1, link.changed);
    this.unlisten = link.listen((topic, alert) => {
      if (topic === "gap") this.alerts.expire();
      if (topic === "alerts") this.alerts.update(Boolean, (known) => [...known, alert].slice(-MAX_ALERTS));
    });
    // Text that comes and goes is placed below every control, so that it moves none.
    const controls = el("section.card", { "aria-label": "Controls" }, this.controls.node, this.#note.node);
    const run = el(
      "section.card.run",
      { "aria-label": "Run" },
      this.#title,
      this.#chooser,
      this.#passProblems,
      this.#headline,
      this.#waiting,
      this.#progress,
      this.#facts,
    );
    this.node = el(
      "div.split.live",
      el("aside.stack", controls, run, card("Health", this.#health), this.#events.node),
      this.#content,
    );
  }

  refresh() {
    const { status } = this.link;
    if (status.run?.id !== this.survey?.id) this.#follow(status.run?.id);
    this.#showRun(status);
    const parts = healthOf(status);
    rebuild(this.#health, parts, () =>
      parts.map(([name, trouble, kind = "bad"]) => el(trouble ? `li.${kind}` : "li", name, trouble && `: ${trouble}`)),
    );
    this.controls.refresh(this.survey?.overview);
    this.#note.refresh(this.survey);
    this.#events.refresh(
      this.survey,
      this.alerts.get("alerts", async () => (await get("/alerts")).alerts),
    );
    this.board?.refresh();
    this.#showPassProblems();
    const analysis = this.board?.results?.analysis;
    setText(this.#waiting, analysis && !analysis.finished ? delayOf(status.processor) : "");
  }

  close() {
    this.unlisten();
    this.#leave();
  }

  #leave() {
    this.survey?.close();
    this.board?.close();
  }

  #follow(id) {
    this.#leave();
    const own = (board) => [rigPanel(board), sectionPanel(board, "line"), sectionPanel(board, "gather")];
    this.survey = id && new Survey(id, this.link);
    this.board = id && new Board(this.survey, own);
    fill(this.#content, this.board?.node ?? noRun());
    fill(this.#chooser, this.board?.lineChooser);
    fill(this.#headline, this.board?.headline);
  }

  /** The latest cycle's problems stay in view, since its lines can still be pulled again. */
  #showPassProblems() {
    const isChecked = this.board?.tables?.some(({ name }) => name === "pass_checks");
    const latest = isChecked ? this.board.results?.cycle("pass_checks", null) : [];
    if (!latest) return;
    const notes = rowsOf(latest).flatMap(({ profile, cycle, note }) => (note ? `${profile}, cycle ${cycle}: ${note}` : []));
    rebuild(this.#passProblems, notes, () => notes.map((note) => el("p.problem", note)));
  }

  #showRun({ run, traces, time_s }) {
    setText(this.#title, run?.name ?? "No run");
    const { cycle, cycles, remaining_s, phase, profile, because } = run ?? {};
    const skipped = this.survey?.overview?.skipped ?? [];
    const elapsed_s = time_s - run?.started_s;
    const share = cycles ? (cycle ?? 0) / cycles : remaining_s == null ? null : elapsed_s / (elapsed_s + remaining_s);
    this.#progress.hidden = !phase || share === null;
    this.#progress.value = share || 0;
    showFacts(this.#facts, [
      ["Outcome", run && !phase && run.state],
      ["Cycle", cycle != null && `${count(cycle)}${cycles ? ` (0 to ${count(cycles - 1)})` : ""}`],
      ["Now", phase && (phase === "profile" ? `taking ${profile}` : phase)],
      ["Skipped", skipped.length > 0 && describeSkipped(skipped)],
      ["Pace set by", because?.join(", ")],
      ["Time left", remaining_s != null && duration(remaining_s)],
      ["Traces", run && count(traces)],
    ]);
  }
}

function describeSkipped(lines) {
  const { profile, cycle } = lines.at(-1);
  return `${plural(lines.length, "line")}, last ${profile} of cycle ${cycle}`;
}

function noRun() {
  return card("No run yet", el("p", "Make a plan under ", el("a", { href: "#setup" }, "Set-up"), ", and start it."));
}

/** A processor reports only once it has compiled what it needs. */
const isStarting = ({ online, pid }) => !online && Boolean(pid);

/** Says why results lag behind the traces, if the processor is the cause. */
function delayOf(processor) {
  if (isStarting(processor))
    return "Results wait for the processor to start. The first time, it compiles for up to a minute. No trace is lost.";
  return processor.online ? "" : "The processor isn't running, so the results have stopped. No trace is lost.";
}

function processorHealth(processor) {
  if (isStarting(processor)) return ["processor", "starting", "busy"];
  const [failure] = Object.values(processor.failures ?? {});
  if (failure) return ["processor", `a run isn't analysed: ${failure}`];
  return processor.online ? ["processor", processor.behind && "catching up", "busy"] : ["processor", "not running"];
}

/** Returns each part's name and its trouble, if it has any, and "busy" if that will pass by itself. */
function healthOf({ devices, broker, processor, postgres, copy, webhook, disk_free_mb }) {
  return [
    ...Object.entries(devices).map(([name, { ok, error }]) => [words(name), !ok && (error || "lost")]),
    ["broker", broker.error || (!broker.connected && "not connected")],
    processorHealth(processor),
    ...Object.entries({ postgres, copy, webhook }).flatMap(([name, part]) => (part ? [[name, part.error]] : [])),
    [`disk ${megabytes(disk_free_mb)}`, disk_free_mb < 500 && "nearly full"],
  ];
}

function rigPanel({ survey }) {
  const { link } = survey;
  const skipped = () => survey.skippedIn(link.status.run?.cycle ?? survey.overview.last_cycle);
  return new Panel({
    title: "Rig from above",
    read: () => [
      survey.overview.profiles,
      link.status.run?.profile ?? null,
      JSON.stringify([link.status.gantry, skipped()]),
    ],
    scene: (profiles, current) =>
      rigScene(link.rig.rig, profiles, { gantry: link.status.gantry, current, skipped: skipped(), closeUp: true }),
  });
}

function sectionPanel(board, family) {
  const { survey } = board;
  const read = () => {
    const name =
      survey.latest[family] ?? survey.overview.profiles.find((one) => isGather(one) === (family === "gather"))?.name;
    if (name === undefined) return [false];
    const stored = survey.section(name);
    const section = (survey.sweep?.start.profile === name && survey.sweep.section) || stored;
    const [picks, picked] = board.picksOn(section, null);
    return [section, picks, picked ?? null];
  };
  const scene = (section, picks, picked) =>
    section ? radargramScene(section, picks, picked) : section === false ? null : "No traces yet.";
  return new Panel({ title: family === "gather" ? "Gather" : "Radargram", read, scene });
}
