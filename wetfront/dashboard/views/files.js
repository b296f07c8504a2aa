// A watched folder's files. Above every view, a form places the file that waits; Review corrects any file of any run.

import { button, byId, card, checkbox, el, field, form, numberInput, options, rebuild, select, table } from "../dom.js";
import { dateTime } from "../format.js";
import { command, send } from "./commands.js";
import { once } from "./presses.js";

const HEADINGS = ["File", "Line", "Cycle", "Direction", "Time", "State"];

/** A daemon that watches a folder always shows this form, so that a file's arrival moves nothing. */
export class WaitingFile {
  #run;

  constructor(link) {
    this.link = link;
    this.form = new PlaceForm("Place the file", (answer) => command(link, "/answer", answer));
    const review = el("a", { href: "#review" }, "Correct an earlier file");
    this.form.node.prepend(el("strong", "Waiting:"));
    this.form.node.append(review);
    this.node = byId("files");
  }

  refresh() {
    const { rig, status } = this.link;
    this.node.hidden = !rig?.watching;
    rebuild(this.node, this.node.hidden, () => !this.node.hidden && this.form.node);
    if (this.node.hidden || !status) return;
    const { id, prompt } = status.state === "running" ? (status.run ?? {}) : {};
    // The prompt is gone for a moment after each answer.
    if (prompt || !id || id !== this.#run) this.#show(prompt ?? {});
    this.#run = id;
  }

  #show({ file, cycle, profile, waiting = [] }) {
    this.form.offer(waiting.map((name) => (name === file ? { file, cycle, profile } : { file: name })));
  }
}

export class FileCorrections {
  #listing = el("div.scroll.files", { tabIndex: 0 });

  constructor(survey) {
    this.survey = survey;
    const correct = async (answer) => {
      if (await send(survey.link, `/runs/${survey.id}/files`, answer)) survey.renewPasses();
    };
    this.form = new PlaceForm("Correct", correct, true);
    const help = el("p.soft", "A correction makes a new version of the results. Earlier versions stay as they are.");
    const summary = el("summary", "Correct, discard or restore a file");
    this.details = el("details", summary, el("div.stack", this.form.node, help, this.#listing));
    this.details.ontoggle = survey.link.changed;
    this.node = el("div.parts");
  }

  refresh() {
    const { has_files } = this.survey.overview;
    rebuild(this.node, has_files, () => has_files && card("The run's files", this.details));
    const files = this.details.open && this.survey.files?.toReversed();
    if (!files) return;
    this.form.offer(files);
    rebuild(this.#listing, files, () => table(HEADINGS, files.map(cells)));
  }
}

function cells({ file, profile, cycle, reverse, time_s, state }) {
  return [file, profile, cycle, profile && (reverse ? "reverse" : "forward"), profile && dateTime(time_s), state];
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
  #shiftLater = checkbox("Shift the later files too", false);
  #discard;
  #restore;

  constructor(verb, submit, canRestore = false) {
    const answer = (action, more) => {
      const choice = { action, file: this.#file.value, shift_later: this.#shiftLater.control.checked, ...more };
      once(this.node, () => submit(choice));
    };
    this.#discard = button("Discard the file", () => answer("discard"));
    this.#restore = button("Restore the file", () => answer("undo"));
    this.node = form(
      () => answer("place", this.#place()),
      field("File", this.#file),
      field("Line", this.#line),
      field("Cycle", this.#cycle),
      field("Direction", this.#direction),
      field("Time, if wrong", this.#time),
      this.#shiftLater,
      el("button.primary", verb),
      this.#discard,
      canRestore && this.#restore,
    );
    this.node.role = "group";
    this.node.classList.add("place");
  }

  offer(candidates) {
    const names = candidates.map(({ file }) => file);
    const chosen = names.includes(this.#file.value) ? this.#file.value : names[0];
    rebuild(this.#file, [names, chosen], () => options(names, chosen));
    this.#candidates = candidates;
    for (const control of this.node.elements) control.disabled = !names.length;
    this.#describe();
  }

  #describe() {
    const { file, profile, cycle, state } = this.#candidates.find((one) => one.file === this.#file.value) ?? {};
    this.#discard.disabled = !file || state === "discarded";
    this.#restore.disabled = state !== "discarded";
    const described = JSON.stringify([file, profile, cycle]);
    if (described === this.#described) return;
    this.#described = described;
    [this.#line.value, this.#cycle.value] = [profile ?? "", cycle ?? ""];
    this.#direction.value = this.#time.value = "";
    this.#shiftLater.control.checked = false;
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
