// Results: the dashboard's Review, once there is a run to show.

import { card, el } from "../../../dashboard/dom.js";
import { View as Review } from "../../../dashboard/views/review.js";

export class View {
  #empty = card("No results yet", el("p", "Choose a method under ", el("a", { href: "#analyse" }, "Analyse"), "."));

  constructor(app) {
    this.app = app;
    this.review = new Review(app);
    this.node = el("div", this.#empty, this.review.node);
  }

  refresh(run) {
    const hasRun = Boolean(this.app.status.run);
    this.#empty.hidden = hasRun;
    this.review.node.hidden = !hasRun;
    if (hasRun) this.review.refresh(run);
  }
}
