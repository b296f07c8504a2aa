// The versions of a run's results: choose one, compare it with another, or make a new one.

import { button, card, el, field, rebuild, select, setText } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { WAITING } from "../draw/scenes.js";
import { brief, clockTime, plural, unitOf } from "../format.js";
import { extent, nearest } from "../numbers.js";
import { send } from "./orders.js";
import { settingFields } from "./settings.js";

export class Versions {
  /** The UUID of the version to compare with, or "". */
  other = "";
  #changes = {};
  #asking = false;
  #choosers = el("div.stack");
  #state = el("p.soft", { role: "status" });
  #settings = el("div.row.ends");

  constructor(board, picking) {
    Object.assign(this, { board, picking });
    const again = el(
      "details",
      el("summary", "Reprocess with other settings"),
      el(
        "div.stack",
        this.#settings,
        el("div.row", button("Reprocess with these", () => this.reprocess())),
      ),
    );
    this.node = card("Versions", this.#choosers, this.#state, again);
    this.panel = new Panel({
      title: "Versions compared",
      kind: "chart",
      read: () => this.#read(),
      scene: (...read) => this.#scene(...read),
    });
  }

  get compared() {
    return this.other ? this.board.survey.results(this.other) : null;
  }

  refresh() {
    const { board } = this;
    const { analyses } = board.survey;
    this.node.hidden = !board.results;
    if (!board.results || !board.method) return;
    const { analysis } = board.results;
    const choices = analyses.map((one, index) => [one.id, `${index + 1}: ${describe(one)}`]);
    const alike = choices.filter(
      (_, index) => analyses[index].method === analysis.method && analyses[index].id !== analysis.id,
    );
    if (analyses.some(({ id }) => id === this.other) && !alike.some(([id]) => id === this.other) && !this.awaited)
      this.other = "";
    if (this.awaited && analysis.id !== this.other) this.awaited = false;
    const choose = (change) => (id) => {
      change(id);
      board.survey.link.changed();
    };
    rebuild(this.#choosers, [choices, analysis.id, this.other], () => [
      field(
        "Show",
        select(
          choices,
          analysis.id,
          choose((id) => (board.version = id)),
        ),
      ),
      field(
        "Compare with",
        select(
          [["", "nothing"], ...alike],
          this.other,
          choose((id) => (this.other = id)),
        ),
      ),
    ]);
    const percent = Math.min(Math.floor((100 * analysis.cursor) / board.survey.overview.seq), 100);
    setText(
      this.#state,
      analysis.finished ? "Processed to the end." : `Being processed: ${percent}% of the run so far.`,
    );
    rebuild(this.#settings, [analysis.id, board.schema.title], () => {
      this.#changes = {};
      return settingFields(board.schema, analysis.settings, (name, value) => (this.#changes[name] = value ?? null));
    });
  }

  async reprocess() {
    if (this.#asking) return; // a double click would make two versions
    const { board, picking } = this;
    const based_on = board.results.analysis.id;
    const order = { based_on, settings: this.#changes, picks: [...picking.pending.values()] };
    this.#asking = true;
    const accepted = await send(board.survey.link, `/runs/${board.survey.id}/analyses`, order);
    this.#asking = false;
    if (!accepted) return;
    picking.clear();
    Object.assign(this, { other: based_on, awaited: true });
    board.version = null;
    board.survey.renew();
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
    const { analyses } = this.board.survey;
    const numbers = [this.board.results.analysis.id, this.other].map(
      (id) => analyses.findIndex((one) => one.id === id) + 1,
    );
    const [shown, other] = pair.map((result, index) => {
      const columns = spec.pick?.(result) ?? result.columns;
      return {
        x: columns[spec.along],
        y: columns[spec.name],
        label: `Version ${numbers[index]}`,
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

function describe({ source, created_s, corrections }) {
  const picks = corrections.picks?.length;
  return source === "plan" ? "as planned" : `${clockTime(created_s)}${picks ? `, ${plural(picks, "pick")}` : ""}`;
}
