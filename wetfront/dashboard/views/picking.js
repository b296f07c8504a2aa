// Corrections to a method's picks, by dragging on the radargram or by typing. They wait here until they are reprocessed.

import { button, el, field, form, numberInput, rebuild, select, setText } from "../dom.js";
import { shiftOf } from "../draw/radargram.js";
import { nearest } from "../numbers.js";

export class Picking {
  /** Replaced at each change, so that the panel knows to redraw. */
  pending = new Map();
  #name = "";
  #shown = null;
  #last = null;
  #chooser = el("span");
  #count = el("output.tally", { "aria-label": "Corrections" });

  constructor(changed, reprocess) {
    this.changed = changed;
    const [from, to, time] = [true, false, false].map((required) => numberInput(null, null, { required }));
    const type = (time_ns) => {
      const ends = [from.valueAsNumber, to.value ? to.valueAsNumber : from.valueAsNumber];
      if (from.reportValidity()) this.#stroke(...ends.map((x) => ({ x, y: time_ns })));
    };
    time.required = true;
    this.typed = form(
      () => type(time.valueAsNumber),
      field("From (m)", from),
      field("To (m)", to),
      field("Time (ns)", time),
      el("button", "Set"),
      button("Discard the pick", () => type(null)),
    );
    this.send = el(
      "span.row",
      this.#count,
      button("Reprocess", reprocess, ".primary"),
      button("Forget", () => this.clear()),
    );
    this.node = el("div.row", this.#chooser, this.typed, this.send);
  }

  /** Has drags on this panel move the chosen pick. */
  attach(panel) {
    const { drawing } = (this.panel = panel);
    const drag = (event) => {
      const point = this.#name && this.#shown && panel.locate(event);
      if (!point) return;
      this.#stroke(this.#last ?? point, point);
      this.#last = point;
    };
    drawing.addEventListener("pointerdown", (event) => {
      if (!this.#name || event.button) return;
      drawing.setPointerCapture(event.pointerId);
      this.#last = null;
      drag(event);
    });
    drawing.addEventListener("pointermove", (event) => drawing.hasPointerCapture(event.pointerId) && drag(event));
  }

  refresh(section, picks, picked) {
    const names = picks?.correctable ?? [];
    if (!names.includes(this.#name) && section) this.#name = "";
    this.#shown = section && picked?.cycle === section.cycle ? section : null;
    this.stations_m = picked?.columns.position_m;
    const choose = (name) => {
      this.#name = name;
      this.changed();
    };
    const choices = [["", "nothing"], ...names.map((name) => [name, picks.columns[name][0]])];
    const chooser = () => names.length > 0 && field("Drag to correct", select(choices, this.#name, choose));
    if (section) rebuild(this.#chooser, choices, chooser); // it stays while another cycle loads
    this.typed.hidden = !this.#name;
    // Nothing may appear or grow in mid-drag, as the radargram would move under the pointer.
    this.send.hidden = !this.#name && !this.pending.size;
    for (const control of this.send.querySelectorAll("button")) control.disabled = !this.pending.size;
    this.panel.node.classList.toggle("dragging", Boolean(this.#name));
    setText(this.#count, `${this.pending.size} corrected`);
  }

  marks(section) {
    const here = [...this.pending.values()].filter(
      ({ cycle, profile }) => cycle === section.cycle && profile === section.profile,
    );
    const along = (picks) => picks.map(({ position_m }) => position_m + shiftOf(section));
    const [moved, discarded] = [true, false].map((kept) => here.filter(({ time_ns }) => (time_ns !== null) === kept));
    return [
      { x: along(moved), y: moved.map(({ time_ns }) => time_ns), colour: "red", points: 3, label: "Corrected" },
      { x: along(discarded), y: discarded.map(() => 0), colour: "pink", points: 5, label: "Discarded" },
    ].filter(({ x }) => x.length);
  }

  clear() {
    this.pending = new Map();
    this.changed();
  }

  /** Corrects each station between two points, along the line that joins them. */
  #stroke(from, to) {
    const section = this.#shown;
    if (!section) return;
    const { cycle, profile, length, dt_ns } = section;
    const [first, last] = [from, to].map(({ x }) => nearest(this.stations_m, x - shiftOf(section)));
    this.pending = new Map(this.pending);
    for (let station = Math.min(first, last); station <= Math.max(first, last); station++) {
      const share = first === last ? 1 : (station - first) / (last - first);
      const time_ns = to.y === null ? null : Math.min(Math.max(from.y + share * (to.y - from.y), 0), length * dt_ns);
      const pick = { cycle, profile, position_m: this.stations_m[station], pick: this.#name, time_ns };
      this.pending.set(JSON.stringify([cycle, profile, station, this.#name]), pick);
    }
    this.changed();
  }
}
