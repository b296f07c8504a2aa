// What an operator can do within a run: switch the outputs, change the pace or hold, and take a cycle now.
// A control that doesn't apply is disabled and keeps its place.

import { button, el, field, options, rebuild, select } from "../dom.js";
import { duration } from "../format.js";
import { command } from "./commands.js";
import { Outputs } from "./outputs.js";
import { once } from "./presses.js";

export class RunControls {
  #outputs;
  #pace = select([], "", (chosen) => this.#choosePace(chosen));
  #cycle = button("Take a cycle", () => once(this.#cycle, () => command(this.link, "/cycle")));
  #mark = button("Mark the event now", () => once(this.#mark, () => command(this.link, "/mark")));

  constructor(link) {
    this.link = link;
    this.#outputs = new Outputs(link);
    // A watched folder has no pace. It never waits for the mark either, so no notice asks for that.
    const schedule = link.rig.watching ? this.#mark : [field("Pace", this.#pace, ".grow"), this.#cycle];
    this.node = el("div.parts", this.#outputs.node, el("div.beside", schedule));
  }

  refresh({ plan, events } = {}) {
    const underWay = Boolean(plan && this.link.status.run?.phase);
    const { schedule = {}, paces = {} } = underWay ? plan : {};
    const named = Object.entries(paces).map(([name, { interval_s }]) => [
      name,
      `${name}: every ${duration(interval_s)}`,
    ]);
    const choices = [["", "as planned"], ...named, ["hold", "hold"]];
    rebuild(this.#pace, [choices, this.#presentPace], () => options(choices, this.#presentPace));
    this.#pace.disabled = !underWay;
    this.#cycle.disabled = !(schedule.interval_s || schedule.at_s || schedule.after_mark || schedule.on_demand);
    this.#mark.disabled = !schedule.after_mark || events.some(({ event }) => event === "mark");
    this.#outputs.refresh();
  }

  get #presentPace() {
    const { hold, pace } = this.link.status.run ?? {};
    return hold ? "hold" : (pace ?? "");
  }

  async #choosePace(chosen) {
    if (!(await command(this.link, "/pace", { pace: chosen || null }))) this.#pace.value = this.#presentPace;
  }
}
