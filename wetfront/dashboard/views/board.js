// The grid of panels that Live and Review share, and the choices that those panels read.
//
// A method's view is methods/NAME.js. It exports `panels(view)`, which returns the options of each Panel, and may
// export `headline(view)`, `picks`, `compared` and `hasResults`, as the others do. `view` is a Board.

import { get } from "../data/api.js";
import { Cache } from "../data/cache.js";
import { rowsOf } from "../data/results.js";
import { isGather } from "../data/survey.js";
import { el, field, fill, rebuild, select, setText } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { DEFAULT_DISPLAY } from "../draw/traces.js";
import { withUnitsKept } from "../format.js";
import { tablePanel } from "../methods/table.js";
import { clamp } from "../numbers.js";
import { withLabels } from "./settings.js";

/** A browser remembers a failed import, so each new try uses another URL. */
let failedImports = 0;

export class Board {
  node = el("div.panels");
  headline = el("div.fresh", el("p.headline"), el("p.soft"), el("div.reasons"));
  lineChooser = el("div.row");
  /** Null follows the latest. */
  cycle = null;
  version = null;
  display = DEFAULT_DISPLAY;
  method = null;
  #chosen = {};
  #measured;
  #own;
  #ofMethod = [];
  #methods;

  /** `own(board)` returns the panels that come before the method's. */
  constructor(survey, own) {
    this.survey = survey;
    this.#methods = new Cache(2, survey.link.changed);
    this.#own = own(this);
  }

  get results() {
    return this.survey.results(this.version);
  }

  get lines() {
    const hasResults = this.method?.hasResults ?? ((profile) => !isGather(profile));
    return this.survey.overview.profiles.filter((profile) =>
      hasResults(profile, this.results?.analysis.settings ?? {}),
    );
  }

  get line() {
    return this.#chosen.line ?? this.lines[0]?.name ?? "";
  }

  /** The run's profiles, without those that were skipped in the cycle in view. It keeps its identity until they change. */
  get measuredProfiles() {
    const { profiles } = this.survey.overview;
    const skipped = this.survey.skippedIn(this.cycle ?? this.survey.link.status.run?.cycle);
    const key = JSON.stringify(skipped);
    if (this.#measured?.profiles !== profiles || this.#measured.key !== key)
      this.#measured = { profiles, key, kept: profiles.filter(({ name }) => !skipped.includes(name)) };
    return this.#measured.kept;
  }

  /** Where the trajectory is taken: the line's middle, until another place is chosen. */
  get position_m() {
    const { tx_m } = this.lines.find(({ name }) => name === this.line) ?? {};
    const middle_m = tx_m ? Math.hypot(...tx_m[0].map((start, axis) => tx_m[1][axis] - start)) / 2 : 0;
    return Number(clamp(this.#chosen.position_m ?? middle_m, 0, tx_m ? 2 * middle_m : Infinity).toFixed(3));
  }

  choose(choices) {
    Object.assign(this.#chosen, choices);
    this.survey.link.changed();
  }

  /** Returns the method's picks for a kind of profile, and the result that holds them. */
  picksOn(section, cycle, results = this.results) {
    const picks = (section && this.method?.picks?.[isGather(section) ? "gather" : "line"]) ?? null;
    return [picks, picks && results.last(picks.table, section.profile, cycle)];
  }

  refresh() {
    if (!this.survey.overview || this.results === undefined) return;
    const found = this.results && this.#load(this.results.analysis.method);
    if (found === undefined) return;
    if (!this.node.firstChild || (found?.method ?? null) !== this.method) this.#build(found);
    for (const panel of [...this.#own, ...this.#ofMethod]) panel.refresh();
    const texts = this.method?.headline?.(this);
    this.headline.hidden = !texts;
    this.headline.style.visibility = texts ? "" : "hidden";
    texts?.forEach((text, index) => setText(this.headline.children[index], withUnitsKept(text)));
    const reasons = this.#reasons();
    if (reasons) rebuild(this.headline.lastChild, reasons, () => reasons.map((text) => el("p.problem.warning", text)));
    const names = this.lines.map(({ name }) => name);
    this.lineChooser.hidden = names.length < 2;
    const chooser = () => select(names, this.line, (line) => this.choose({ line, position_m: null }));
    rebuild(this.lineChooser, [names, this.line], () => field("Results of", chooser()));
  }

  close() {
    for (const panel of [...this.#own, ...this.#ofMethod]) panel.close();
  }

  /** Says why the line's rows are flagged or missing, from each table's `note` column. It is undefined while that loads. */
  #reasons() {
    const { survey, line, cycle } = this;
    const skipped = survey.skippedIn(cycle ?? survey.link.status.run?.cycle).includes(line);
    const withNotes = this.tables.filter(({ name, columns }) => "note" in columns && name !== "pass_checks");
    const results = withNotes.map(({ name }) => this.results.cycle(name, cycle, line));
    if (results.includes(undefined)) return undefined;
    const skip = skipped ? [`${line} was skipped in this cycle, so these values are from an earlier one.`] : [];
    const notes = new Set(rowsOf(results.flat()).flatMap(({ note }) => note || []));
    return [...skip, ...[...notes].map((note) => withLabels(this.schema, note))];
  }

  #load(name) {
    return this.#methods.get(name, async () => {
      const file = this.survey.overview.method_views.includes(name) ? name : "table";
      const { tables, settings } = await get(`/methods/${name}`);
      const view = await import(`../methods/${file}.js?${failedImports}`).catch((error) => {
        failedImports += 1;
        throw error;
      });
      return { method: { ...view }, tables, schema: settings };
    });
  }

  #build(found) {
    for (const panel of this.#ofMethod) panel.close();
    Object.assign(this, found ?? { method: null, tables: [] });
    const problems = () => tablePanel(this, "problems", { title: "Left out by the method" });
    this.#ofMethod = found ? [...this.method.panels(this), problems()].map((options) => new Panel(options)) : [];
    fill(
      this.node,
      [...this.#own, ...this.#ofMethod].map((panel) => panel.node),
    );
  }
}
