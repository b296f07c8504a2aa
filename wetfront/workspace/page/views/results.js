// Results: the dashboard's Review, on the version that the other views are about.

import { card, el, rebuild } from "../../../dashboard/dom.js";
import { View as Review } from "../../../dashboard/views/review.js";

const OUTDATED =
  "The index has changed since the last analysis. These results stay as they were; run the method again under Analyse.";

export class View {
  #empty = card("No results yet", el("p", "Choose a method under ", el("a", { href: "#analyse" }, "Analyse"), "."));
  #problems = el("div.stack.above");
  /** The app's `version` that Review has been turned to. */
  #shown = null;

  constructor(app) {
    this.app = app;
    this.review = new Review(app);
    this.node = el("div", this.#problems, this.#empty, this.review.node);
  }

  refresh(run) {
    const { app, review } = this;
    this.#refreshMessages();
    this.#empty.hidden = Boolean(app.status.run);
    review.node.hidden = !app.status.run;
    if (!app.status.run) return;
    const wanted = app.version !== this.#shown && app.version;
    if (wanted && run !== wanted.run) history.replaceState(null, "", `#review/${wanted.run}`);
    review.refresh(wanted ? wanted.run : run);
    const { survey, board } = review.shown ?? {};
    if (wanted && survey?.analyses?.some(({ id }) => id === wanted.id)) {
      [board.version, this.#shown] = [wanted.id, wanted];
      app.changed();
    } else if (!wanted && board?.results && board.results.analysis.id !== app.version?.id)
      app.version = this.#shown = { run: survey.id, id: board.results.analysis.id };
  }

  #refreshMessages() {
    const { problems, index_changed } = this.app.status;
    const { results, tables } = this.review.shown?.board ?? {};
    const { finished, method } = results?.analysis ?? {};
    const isEmpty = finished && tables?.length > 0 && results.cycle(tables[0].name, null)?.length === 0;
    rebuild(this.#problems, [problems, index_changed, isEmpty && method], () => [
      problems.map((text) => el("p.problem", text)),
      isEmpty && el("p.problem.warning", `${method} found nothing. Check that it suits these kinds of profile.`),
      index_changed && el("p.problem.info", OUTDATED),
    ]);
  }
}
