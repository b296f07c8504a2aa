// Home and jog. The daemon keeps every move within the soft limits and the antennas' gap.

import { button, card, el, field, row, select, setText } from "../dom.js";
import { fixed } from "../format.js";
import { command } from "./commands.js";
import { Outputs } from "./outputs.js";
import { once } from "./presses.js";

const STEPS = [
  ["0.001", "1 mm"],
  ["0.01", "1 cm"],
  ["0.1", "10 cm"],
  ["0.5", "50 cm"],
];

export class Jog {
  #outputs;

  constructor(link, exclusively) {
    this.link = link;
    this.#outputs = new Outputs(link);
    const step = select(STEPS, "0.01");
    // A press during a move is dropped, not queued: the rig must not go on moving after the operator stops pressing.
    const move = (route, body) => () => once(this.moves, () => command(link, route, body?.(), { inTurn: exclusively }));
    this.home = button("Home", move("/home"));
    this.axes = Object.keys(link.rig.rig.axes).map((name) => {
      const nudge = (sign, text, way) => {
        const onclick = move("/jog", () => ({ by_m: { [name]: sign * step.value } }));
        return el("button", { onclick, "aria-label": `${name} ${way}` }, text);
      };
      return {
        name,
        position: el("output.fresh", { "aria-label": `${name} position` }),
        buttons: [nudge(-1, "−", "back"), nudge(1, "+", "forward")],
      };
    });
    const axes = this.axes.map(({ name, position, buttons }) =>
      el("div.axis", el("span", name), buttons[0], position, buttons[1]),
    );
    const rows = [row(this.home, field("Step", step)), row(axes)];
    this.moves = el("div.stack", { role: "group", hidden: !axes.length }, rows);
    this.node = card(axes.length ? "Gantry" : "Outputs", this.moves, this.#outputs.node);
    this.node.classList.add("jog");
  }

  refresh() {
    const { state, gantry, outputs } = this.link.status;
    const free = (state === "idle" || state === "moving") && !this.link.stale;
    this.node.hidden = !this.axes.length && !Object.keys(outputs).length;
    this.home.disabled = !free;
    for (const { name, position, buttons } of this.axes) {
      setText(position, gantry?.homed ? `${fixed(gantry.axes_m[name], 3)} m` : "not homed");
      for (const one of buttons) one.disabled = !free || !gantry?.homed;
    }
    this.#outputs.refresh();
  }
}
