// Review: any run, cycle by cycle.

import { get } from "../data/api.js";
import { Cache } from "../data/cache.js";
import { Survey } from "../data/survey.js";
import { card, checkbox, el, field, fill, numberInput, rebuild, row, select, setText } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { pickMarks, radargramScene, shiftOf } from "../draw/radargram.js";
import { count, dateTime } from "../format.js";
import { Board } from "./board.js";
import { Downloads } from "./downloads.js";
import { EventList, NoteForm } from "./events.js";
import { FileCorrections } from "./files.js";
import { Picking } from "./picking.js";
import { Versions } from "./versions.js";

const SLIDING_MS = 80;
const MAPS = ["grey", ["diverging", "blue and red"], "cividis"];

export class View {
  #list = el("ol.runs");
  #result = el("div.result");
  #side = el("div.stack");
  #content = el("div.stack", card("No run yet", el("p", "Runs appear here as soon as they start.")));

  constructor(link) {
    this.link = link;
    this.runs = new Cache(1, link.changed);
    const aside = el("aside.stack", card("Runs", this.#list), this.#result, this.#side);
    this.node = el("div.split.review", aside, this.#content);
  }

  refresh(wanted) {
    const { run } = this.link.status;
    const latest = `${run?.id} ${run?.state} ${this.link.stale}`;
    if (latest !== this.latest) this.runs.expire();
    this.latest = latest;
    const runs = this.runs.get("runs", async () => (await get("/runs")).runs.toReversed());
    if (!runs?.length) return;
    const { id } = runs.find((one) => one.id === (wanted ?? this.shown?.survey.id)) ?? runs[0];
    rebuild(this.#list, [runs, id], () => runs.map((one) => runItem(one, one.id === id)));
    if (id !== this.shown?.survey.id) {
      this.shown?.close();
      this.shown = new RunReview(new Survey(id, this.link));
      fill(this.#result, this.shown.result);
      fill(this.#side, this.shown.side);
      fill(this.#content, this.shown.content);
    }
    this.shown.refresh();
  }

  close() {
    this.shown?.close();
  }
}

function runItem({ id, name, started_s, state, traces }, current) {
  const about = el("div.soft", `${dateTime(started_s)}, ${state === "completed" ? `${count(traces)} traces` : state}`);
  return el("li", el("a", { href: `#review/${id}`, "aria-current": current ? "true" : null }, name, about));
}

export class RunReview {
  #profile = null;
  #profiles = el("span");
  #when = el("span.soft.when");
  #note = new NoteForm();
  #events = new EventList(this.#note.node);
  #timer;

  constructor(survey) {
    this.survey = survey;
    this.picking = new Picking(survey, () => this.versions.reprocessPicks());
    this.board = new Board(survey, (board) => {
      this.versions = new Versions(board, this.picking);
      const radargram = new Panel({
        title: "Radargram",
        size: "wide.tall",
        read: () => this.#read(),
        scene: (...read) => this.#scene(...read),
      });
      this.picking.attach(radargram);
      return [radargram, this.versions.panel];
    });
    this.files = new FileCorrections(survey);
    this.downloads = new Downloads(this.board);
    this.slider = el("input", { type: "range", step: 1, oninput: () => this.#go(this.slider.valueAsNumber) });
    this.number = numberInput(null, (cycle) => Number.isInteger(cycle) && cycle >= 0 && this.#go(cycle), {
      step: 1,
      min: 0,
      ariaLabel: "Cycle's number",
    });
    const onchange = ({ target }) => this.board.choose({ position_m: target.value ? target.valueAsNumber : null });
    this.place = numberInput(null, null, { min: 0, onchange });
    this.trajectory = field("Trajectory at (m)", this.place);
    const cycles = row(field("Cycle", this.slider, ".grow"), this.number, this.#when, this.#profiles, this.trajectory);
    this.result = el("section.card", { "aria-label": "Result" }, this.board.headline, this.board.lineChooser);
    this.side = [this.versions.node, this.downloads.node, this.#events.node];
    this.content = [
      el("section.card", { "aria-label": "Controls" }, cycles, this.#displayControls(), this.picking.node),
      this.files.node,
      this.board.node,
    ];
  }

  refresh() {
    const { board, survey } = this;
    const { overview } = survey;
    this.#note.refresh(survey);
    this.#events.refresh(survey);
    if (!overview) return;
    // Limited here, as a cycle may have been typed before the run's extent was known.
    const last = Math.max(overview.last_cycle ?? 0, overview.first_cycle, overview.skipped.at(-1)?.cycle ?? 0);
    board.cycle = Math.min(board.cycle ?? last, last);
    Object.assign(this.slider, { min: overview.first_cycle, max: last });
    for (const [input, value] of [
      [this.slider, board.cycle],
      [this.number, board.cycle],
      [this.place, board.position_m],
    ]) {
      if (input !== document.activeElement && !this.#timer) input.value = value;
    }
    const shown = board.results?.analysis;
    const isEarlier = overview.has_files && shown?.finished && shown.id !== survey.analyses.at(-1).id;
    survey.passesOf = isEarlier ? shown.id : null;
    board.refresh();
    board.headline.hidden = !board.method?.headline; // it keeps its height while a cycle loads
    this.result.hidden = board.headline.hidden && board.lineChooser.hidden;
    this.trajectory.hidden = !board.node.querySelector("[aria-label=Trajectory]");
    const names = overview.profiles.map(({ name }) => name);
    rebuild(this.#profiles, [names, this.profile], () =>
      field(
        "Profile",
        select(names, this.profile, (name) => this.#show(name)),
      ),
    );
    const [section, picks, picked] = this.#read();
    setText(this.#when, section ? dateTime(section.time_s[0]) : "");
    this.picking.refresh(section, picks, picked);
    this.versions.refresh();
    this.files.refresh();
    this.downloads.refresh();
  }

  close() {
    clearTimeout(this.#timer);
    for (const part of [this.survey, this.board, this.downloads]) part.close();
  }

  /** The radargram is of the line whose results are shown, unless another kind of profile was chosen. */
  get profile() {
    return this.#profile ?? (this.board.line || this.survey.overview.profiles[0]?.name) ?? "";
  }

  #show(name) {
    const isLine = this.board.lines.some((line) => line.name === name);
    this.#profile = isLine ? null : name;
    this.board.choose(isLine ? { line: name, position_m: null } : {});
  }

  #go(cycle) {
    for (const input of [this.slider, this.number]) if (input.valueAsNumber !== cycle) input.value = cycle;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = null;
      this.board.cycle = cycle;
      this.survey.link.changed();
    }, SLIDING_MS);
  }

  #displayControls() {
    const { board } = this;
    const set = (key) => (value) => {
      board.display = { ...board.display, [key]: value };
      this.survey.link.changed();
    };
    const slider = (key, min, max, step) =>
      el("input.short", {
        type: "range",
        min,
        max,
        step,
        value: board.display[key],
        oninput: ({ target }) => set(key)(target.valueAsNumber),
      });
    return row(
      field("Gain", slider("gain", 0, 3, 0.1)),
      field("Clip", slider("clip", 0.8, 1, 0.002)),
      field("Colours", select(MAPS, board.display.map, set("map"))),
      checkbox("Subtract baseline", false, set("difference")),
      checkbox("Remove background", false, set("background")),
    );
  }

  #read() {
    const { board, survey, profile } = this;
    if (survey.skippedIn(board.cycle).includes(profile)) return [null, null, null, board.cycle, profile];
    const section = survey.section(profile, board.cycle);
    const { baseline_cycles, baseline_cycle } = board.results?.analysis.settings ?? {};
    const baseline = board.display.difference
      ? survey.section(profile, [baseline_cycles ?? baseline_cycle ?? 0].flat()[0])
      : null;
    const [picks, picked] = board.picksOn(section, section?.cycle);
    const { compared } = this.versions;
    const other = compared && compared !== board.results ? board.picksOn(section, section?.cycle, compared)[1] : null;
    return [section, picks, picked, other, baseline, board.display, this.picking.pending];
  }

  #scene(section, picks, picked, other, baseline, display) {
    const { profile, board } = this;
    if (this.survey.skippedIn(board.cycle).includes(profile)) return `${profile} was skipped in cycle ${board.cycle}.`;
    if (!section) return "This profile has no complete pass.";
    const own = (result) => (result?.cycle === section.cycle ? result : null);
    const scene = radargramScene(section, picks, own(picked), display, baseline);
    const x = own(other)?.columns.position_m.map((position_m) => position_m + shiftOf(section));
    const style = { colour: "pink", dash: true, width: 1.2, label: "The other version" };
    return {
      ...scene,
      marks: [...(x ? pickMarks(picks, other, x, style) : []), ...scene.marks, ...this.picking.marks(section)],
    };
  }
}
