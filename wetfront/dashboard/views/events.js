// A run's alerts, events and notes, newest first, and the form for another note.

import { card, el, fill, form } from "../dom.js";
import { clockTime, dateTime } from "../format.js";
import { newKey, send } from "./commands.js";
import { once } from "./presses.js";

const MAX_SHOWN = 100;
const NONE = [];

export class NoteForm {
  #text = el("input.grow", {
    placeholder: "A note, timed now",
    "aria-label": "Note",
    required: true,
    maxLength: 10000,
    oninput: () => (this.#key = newKey()),
  });
  #add = el("button", "Add note");
  /** It lasts while the text does, so that a note whose reply was lost can be sent again and is stored once. */
  #key = newKey();
  #survey;
  node = form(() => once(this.#add, () => this.#send()), this.#text, this.#add);

  refresh(survey) {
    this.#survey = survey;
    this.#text.disabled = this.#add.disabled = !survey;
  }

  async #send() {
    const [survey, key] = [this.#survey, this.#key];
    const onRefusal = () => (this.#key = newKey());
    if (!(await send(survey.link, `/runs/${survey.id}/notes`, { text: this.#text.value }, { key, onRefusal }))) return;
    if (key === this.#key) this.#text.value = "";
    survey.renew();
  }
}

export class EventList {
  #list = el("ol.events", { tabIndex: 0, "aria-label": "Newest first" });
  #shown = [];

  constructor(...above) {
    this.node = card("Events and notes", above, this.#list);
  }

  /** `alerts` are the daemon's latest, of whichever run. */
  refresh(survey, alerts = NONE) {
    const overview = survey?.overview;
    const sources = [survey, overview?.events ?? NONE, alerts];
    if (sources.every((source, index) => source === this.#shown[index])) return;
    this.#shown = sources;
    const ofThisRun = ({ run, time_s }) => !survey || (run ? run === survey.id : time_s >= overview?.started_s);
    // An alert during a run is also one of its events, and an event may be both fetched and received by MQTT.
    const all = [...sources[1], ...alerts.filter(ofThisRun)];
    const distinct = [...new Map(all.map((one) => [`${one.time_s} ${one.message}`, one])).values()].reverse();
    const latest = distinct.sort((one, other) => other.time_s - one.time_s).slice(0, MAX_SHOWN);
    fill(
      this.#list,
      latest.map((one) => item(one, latest[0].time_s)),
    );
  }
}

function item({ event, level, message, time_s }, newest_s) {
  const when = el(
    "time",
    { title: dateTime(time_s) },
    newest_s - time_s > 43200 ? dateTime(time_s) : clockTime(time_s),
  );
  const kind = event === "note" ? "note" : level === "warning" || level === "error" ? level : null;
  return el("li", { className: kind }, when, kind && el("b", `${kind}: `), message);
}
