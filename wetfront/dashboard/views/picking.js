// Corrections to a method's picks, by dragging on the radargram or by typing. They are kept as a draft until they are sent.

import { keepDraft, loadDraft } from "../data/drafts.js";
import { button, el, field, form, numberInput, rebuild, select, setText } from "../dom.js";
import { shiftOf } from "../draw/radargram.js";
import { brief, plural } from "../format.js";
import { clamp, extent, nearest } from "../numbers.js";
import { showRefusal } from "./commands.js";

export class Picking {
  /** Replaced at each change, so that the panel knows to redraw. */
  pending;
  #key;
  #name = "";
  #shown = null;
  #last = null;
  #chooser = el("span");
  #count = el("output.tally", { "aria-label": "Corrections" });

  constructor(survey, reprocess) {
    this.changed = survey.link.changed;
    this.#key = `picks of ${survey.id}`;
    this.pending = new Map(loadDraft(this.#key));
    const [from, to, time] = [true, false, false].map((required) => numberInput(null, null, { required }));
    const type = (time_ns) => {
      const ends = [from.valueAsNumber, to.value ? to.valueAsNumber : from.valueAsNumber];
      if (!from.reportValidity() || !this.#shown) return;
      const problem = outside(this.#shown, ends, time_ns);
      showRefusal(problem ? `Refused: ${problem}.` : "");
      if (!problem) this.#stroke(...ends.map((x) => ({ x, y: time_ns })));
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
      "span.row.unsent",
      button("Reprocess", reprocess, ".primary"),
      button("Forget", () => this.forget([...this.pending.values()])),
      this.#count,
    );
    this.node = el("div.row", this.#chooser, this.typed, this.send);
  }

  /** The unsent picks in words, or "". */
  get summary() {
    const picks = [...this.pending.values()];
    const passes = [...new Set(picks.map(({ profile, cycle }) => `${profile} of cycle ${cycle}`))];
    if (!picks.length) return "";
    return `${plural(picks.length, "pick")} on ${passes.length > 2 ? `${passes.length} passes` : passes.join(" and ")}`;
  }

  /** Lets drags on this panel move the chosen pick. */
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
    const { summary } = this;
    setText(this.#count, summary ? `Reprocess changes ${summary}, and no setting.` : "No pick is corrected yet.");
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

  /** A pick that was corrected again meanwhile stays. */
  forget(picks) {
    const gone = new Set(picks);
    this.#keep(new Map([...this.pending].filter(([, pick]) => !gone.has(pick))));
  }

  #keep(pending) {
    this.pending = pending;
    keepDraft(this.#key, pending.size ? [...pending] : null);
    this.changed();
  }

  /** Corrects each station between two points, along the line that joins them. */
  #stroke(from, to) {
    const section = this.#shown;
    if (!section) return;
    const { cycle, profile, length, dt_ns } = section;
    const [first, last] = [from, to].map(({ x }) => nearest(this.stations_m, x - shiftOf(section)));
    const pending = new Map(this.pending);
    for (let station = Math.min(first, last); station <= Math.max(first, last); station++) {
      const share = first === last ? 1 : (station - first) / (last - first);
      const time_ns = to.y === null ? null : clamp(from.y + share * (to.y - from.y), 0, length * dt_ns);
      const pick = { cycle, profile, position_m: this.stations_m[station], pick: this.#name, time_ns };
      pending.set(JSON.stringify([cycle, profile, station, this.#name]), pick);
    }
    this.#keep(pending);
  }
}

/** Says why a typed pick isn't on the section, or returns null. */
function outside(section, places_m, time_ns) {
  const { profile, position_m, length, dt_ns } = section;
  const [first_m, last_m] = extent(position_m).map((end) => end + shiftOf(section));
  const halfStep_m = (last_m - first_m) / Math.max(position_m.length - 1, 1) / 2;
  const off_m = places_m.find((x) => x < first_m - halfStep_m || x > last_m + halfStep_m);
  if (off_m !== undefined) return `${off_m} m is off ${profile}, which runs from ${brief(first_m)} to ${brief(last_m)} m`;
  const window_ns = length * dt_ns;
  return time_ns < 0 || time_ns > window_ns ? `${time_ns} ns is outside the time window, 0 to ${brief(window_ns)} ns` : null;
}
