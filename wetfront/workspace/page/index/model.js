// The index as the page knows it. Each correction is saved at once, in the order made.

import { get, post } from "../../../dashboard/data/api.js";
import { attempt } from "../../../dashboard/views/commands.js";

export class IndexModel {
  /** {revision, rows, findings, notes, drafting, own_index, can_undo}; each row has its place as `row`. */
  value;
  /** The places of the ticked rows. It is replaced, never changed. */
  selected = new Set();
  #queue = Promise.resolve();
  #waiting = 0;

  constructor(app) {
    this.app = app;
    addEventListener("beforeunload", (event) => this.#waiting && event.preventDefault());
  }

  get saving() {
    return this.#waiting > 0;
  }

  refresh() {
    if (!this.#waiting && !this.app.stale && this.value?.revision !== this.app.status.revision)
      this.#inTurn(() => get("/index").then((index) => this.#take(index), this.app.changed));
  }

  select(places) {
    this.selected = new Set(places);
    this.app.changed();
  }

  /** `makeEdits(rows)` runs once earlier changes are saved, and may throw. The promise says whether it was saved. */
  edit(makeEdits) {
    return this.change("edit", () => ({ edits: makeEdits(this.value.rows) }));
  }

  change(route, makeBody = () => ({})) {
    const send = async () =>
      this.#take(await post(`/index/${route}`, { revision: this.value.revision, ...makeBody() }));
    return this.#inTurn(() => attempt(send));
  }

  /** Resolves when every correction so far has been answered. */
  settled() {
    return this.#queue;
  }

  #inTurn(task) {
    this.#waiting += 1;
    this.app.changed();
    this.#queue = this.#queue.then(task).finally(() => {
      this.#waiting -= 1;
      this.app.changed();
    });
    return this.#queue;
  }

  async #take(index) {
    const files = (one) => JSON.stringify(one?.rows.map(({ file }) => file));
    if (files(index) !== files(this.value)) this.selected = new Set();
    this.value = { ...index, rows: index.rows.map((row, place) => ({ ...row, row: place })) };
    await this.app.check();
  }
}
