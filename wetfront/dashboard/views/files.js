// A watched folder's files: say where one that waits belongs, or correct one that was placed.

import { button, byId, checkbox, el, field, form, numberInput, options, rebuild, select, table } from "../dom.js";
import { dateTime } from "../format.js";
import { order } from "./orders.js";
import { once } from "./presses.js";

const HEADINGS = ["File", "Line", "Cycle", "Direction", "Time", ""];

/** A daemon that watches a folder always shows both forms, so that a file's arrival moves nothing. */
export class FileTools {
  #listing = el("div.scroll.files", { tabIndex: 0 });
  #run;

  constructor(link) {
    this.link = link;
    this.waiting = new PlaceForm(link, "Place the file");
    this.correction = new PlaceForm(link, "Correct");
    const summary = el("summary", "Correct a file's line or cycle");
    this.placed = el("details", summary, el("div.stack", this.correction.node, this.#listing));
    this.node = byId("files");
  }

  refresh() {
    const { rig, status } = this.link;
    this.node.hidden = !rig?.watching;
    rebuild(this.node, this.node.hidden, () => !this.node.hidden && [this.waiting.node, this.placed]);
    if (this.node.hidden || !status) return;
    const { id, prompt } = status.state === "running" ? (status.run ?? {}) : {};
    // The prompt is gone for a moment after each answer.
    if (prompt || !id || id !== this.#run) this.#show(prompt ?? {});
    this.#run = id;
  }

  #show({ file, cycle, profile, files = [], waiting = [] }) {
    const placed = files.toReversed();
    this.waiting.offer(waiting.map((name) => (name === file ? { file, cycle, profile } : { file: name })));
    this.correction.offer(placed, this.placed.open);
    rebuild(this.#listing, placed, () => table(HEADINGS, placed.map(cells)));
  }
}

function cells({ file, profile, cycle, reverse, time_s, superseded }) {
  return [file, profile, cycle, reverse ? "reverse" : "forward", dateTime(time_s), superseded && "superseded"];
}

/** Files keep arriving while it is filled in, so it starts afresh only when the chosen file has changed. */
class PlaceForm {
  #candidates = [];
  #described;
  #file = select([], "", () => this.#describe());
  #line = el("input", { size: 10, required: true, maxLength: 200 });
  #cycle = numberInput(null, null, { min: 0, step: 1, required: true });
  #direction = select([["", "unchanged"], "forward", "reverse"], "");
  #time = el("input", { type: "datetime-local", step: 1 });
  #followOn = checkbox("Later files follow on", false);

  constructor(link, verb) {
    const answer = (action, more) => {
      const choice = { action, file: this.#file.value, shift_later: this.#followOn.control.checked, ...more };
      once(this.node, () => order(link, "/answer", choice));
    };
    this.node = form(
      () => answer("place", this.#place()),
      field("File", this.#file),
      field("Line", this.#line),
      field("Cycle", this.#cycle),
      field("Direction", this.#direction),
      field("Time, if wrong", this.#time),
      this.#followOn,
      el("button.primary", verb),
      button("Discard the file", () => answer("discard")),
    );
    this.node.role = "group";
  }

  /** Unless it is `inUse`, the form turns to the first of these files. */
  offer(candidates, inUse = true) {
    const names = candidates.map(({ file }) => file);
    const chosen = inUse && names.includes(this.#file.value) ? this.#file.value : names[0];
    rebuild(this.#file, [names, chosen], () => options(names, chosen));
    this.#candidates = candidates;
    for (const control of this.node.elements) control.disabled = !names.length;
    this.#describe();
  }

  #describe() {
    const { file, profile, cycle } = this.#candidates.find((one) => one.file === this.#file.value) ?? {};
    const described = JSON.stringify([file, profile, cycle]);
    if (described === this.#described) return;
    this.#described = described;
    [this.#line.value, this.#cycle.value] = [profile ?? "", cycle ?? ""];
    this.#direction.value = this.#time.value = "";
    this.#followOn.control.checked = false;
  }

  #place() {
    const [direction, time] = [this.#direction.value, this.#time.value];
    return {
      profile: this.#line.value,
      cycle: this.#cycle.valueAsNumber,
      reverse: direction ? direction === "reverse" : null,
      time: time ? new Date(time).toISOString() : null,
    };
  }
}
