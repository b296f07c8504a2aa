// The versions of a run's results: choose one, compare it with another, or ask for a new one.

import { Results } from "../data/results.js";
import { card, el, field, rebuild, select, setText } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { WAITING } from "../draw/scenes.js";
import { brief, unitOf } from "../format.js";
import { extent, nearest } from "../numbers.js";
import { AnalysisForm } from "./analysis-form.js";
import { send } from "./commands.js";

export class Versions {
  /** The UUID of the version to compare with, or "". */
  other = "";
  #sending = false;
  /** A version that was asked for and isn't listed yet. */
  #awaited = null;
  #ofOtherRun = null;
  #choosers = el("div.stack");
  #state = el("p.soft.version", { role: "status" });
  #summary = el("summary");

  constructor(board, picking) {
    Object.assign(this, { board, picking });
    this.form = new AnalysisForm(board.survey, () => this.#reprocessWithForm());
    this.details = el("details", this.#summary, this.form.node);
    this.node = card("Versions", this.#choosers, this.#state, this.details);
    this.panel = new Panel({
      title: "Versions compared",
      kind: "chart",
      read: () => this.#read(),
      scene: (...read) => this.#scene(...read),
    });
  }

  get compared() {
    const { survey } = this.board;
    const analysis = this.#ofOtherRuns.find(({ id }) => id === this.other);
    if (!analysis) return this.other ? survey.results(this.other) : null;
    if (this.#ofOtherRun?.analysis.id !== analysis.id)
      this.#ofOtherRun = new Results(analysis.run, analysis, survey.link.changed);
    return this.#ofOtherRun;
  }

  refresh() {
    const { results, survey } = this.board;
    this.node.hidden = results === undefined;
    if (results === undefined) return;
    const analysis = results?.analysis ?? null;
    this.form.refresh(analysis, this.picking.summary);
    this.details.open ||= !analysis;
    const unsent = analysis && this.form.isEdited ? " (not sent)" : "";
    setText(this.#summary, analysis ? `Change the settings${unsent}` : "Choose a method");
    setText(this.#state, analysis ? stateOf(analysis) : "This run has no results yet.");
    if (survey.analyses.some(({ id }) => id === this.#awaited)) this.#awaited = null;
    if (analysis) this.#showChoosers(analysis);
  }

  /** Sends the corrected picks alone. Edits in the settings form stay there. */
  reprocessPicks() {
    return this.#request({}, true);
  }

  async #reprocessWithForm() {
    const { method, settings } = this.form;
    const sameMethod = method === this.board.results?.analysis.method;
    if (await this.#request({ method, settings }, sameMethod)) this.form.clear();
  }

  async #request(choice, withPicks) {
    if (this.#sending || this.#awaited) return false; // a double click would make two versions
    const { board, picking } = this;
    const { survey } = board;
    const based_on = board.results?.analysis.id;
    const picks = withPicks ? [...picking.pending.values()] : [];
    const onReply = ({ analysis }) => (this.#awaited = analysis);
    this.#sending = true;
    const accepted = await send(survey.link, `/runs/${survey.id}/analyses`, { ...choice, based_on, picks }, { onReply });
    this.#sending = false;
    if (!accepted) return false;
    picking.forget(picks);
    this.other = based_on ?? "";
    board.version = null;
    survey.renew();
    return true;
  }

  /** Versions of other runs of the same survey, which `wetfront open` makes when an index is corrected. */
  get #ofOtherRuns() {
    const { link, id } = this.board.survey;
    return link.otherVersions?.(id) ?? [];
  }

  #showChoosers(analysis) {
    const { board } = this;
    const { analyses, link } = board.survey;
    const choice = ({ id, label, number, name }) => [id, label ?? `${number}: ${name}`];
    const isComparable = ({ id, method }) => method === analysis.method && id !== analysis.id;
    const all = analyses.toSorted((one, other) => one.number - other.number).map(choice);
    const comparable = [...analyses, ...this.#ofOtherRuns].filter(isComparable).map(choice);
    if (!this.#awaited && !comparable.some(([id]) => id === this.other)) this.other = "";
    const chooser = (label, choices, value, change) => {
      const choose = (id) => {
        change(id);
        link.changed();
      };
      return field(label, select(choices, value, choose));
    };
    rebuild(this.#choosers, [all, comparable, analysis.id, this.other], () => [
      chooser("Show", all, analysis.id, (id) => (board.version = id)),
      chooser("Compare with", [["", "nothing"], ...comparable], this.other, (id) => (this.other = id)),
    ]);
  }

  #read() {
    const { board, compared } = this;
    const spec = board.method?.compared;
    if (!spec || !compared || compared === board.results) return [null];
    return [spec, ...[board.results, compared].map((results) => results.last(spec.table, board.line, board.cycle))];
  }

  #scene(spec, ...pair) {
    if (!spec) return null;
    if (!pair[0] || !pair[1] || pair[0].cycle !== pair[1].cycle) return WAITING;
    const { number, label = `Version ${number}` } = this.compared.analysis;
    const [shown, other] = pair.map((result, index) => {
      const columns = spec.pick?.(result) ?? result.columns;
      return {
        x: columns[spec.along],
        y: columns[spec.name],
        label: index ? label : "This version",
        colour: index ? "red" : "blue",
        dash: index > 0,
        points: spec.points && 3 + 2 * index,
      };
    });
    const [, most] = extent(shown.y.map((value, row) => Math.abs(value - other.y[nearest(other.x, shown.x[row])])));
    return {
      x: spec.x,
      y: spec.y,
      marks: [other, shown],
      note: most >= 0 ? `differ by up to ${brief(Number(most.toPrecision(2)))} ${unitOf(spec.y)}` : "",
    };
  }
}

function stateOf({ finished, share_done, name }) {
  if (finished) return `Finished: ${name}.`;
  return share_done < 1 ? `Being processed, ${Math.floor(100 * share_done)}% so far: ${name}.` : `Up to date: ${name}.`;
}
