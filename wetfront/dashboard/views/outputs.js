// Each output's actual and wanted state, with an On and an Off that always send what they say.

import { el, rebuild, setText } from "../dom.js";
import { command } from "./commands.js";

const CAN_SWITCH_ON = ["idle", "moving", "running", "pausing", "paused"];

export class Outputs {
  node = el("div.parts");
  #rows = [];

  constructor(link) {
    this.link = link;
  }

  refresh() {
    const { state, outputs, outputs_wanted } = this.link.status;
    const names = Object.keys(outputs);
    rebuild(this.node, names, () => (this.#rows = names.map((name) => this.#row(name))).map(({ node }) => node));
    for (const { name, text, on, off } of this.#rows) {
      const [actual, wanted] = [outputs[name], outputs_wanted[name]];
      setText(text, `${actual === null ? "unknown" : `is ${onOrOff(actual)}`}, wanted ${onOrOff(wanted)}`);
      text.classList.toggle("differs", actual !== wanted);
      [on.ariaPressed, off.ariaPressed] = [wanted, !wanted];
      on.disabled = !CAN_SWITCH_ON.includes(state);
    }
  }

  #row(name) {
    const choice = (label, on) => {
      const onclick = () => command(this.link, `/outputs/${encodeURIComponent(name)}`, { on });
      return el("button", { onclick, "aria-label": `${name} ${onOrOff(on)}` }, label);
    };
    const [on, off] = [choice("On", true), choice("Off", false)];
    const text = el("output.fresh", { "aria-label": `${name} now` });
    return { name, text, on, off, node: el("div.switch", el("div", el("b", { title: name }, name), text), on, off) };
  }
}

const onOrOff = (on) => (on ? "on" : "off");
