// A gather beside its semblance. The user drags a range of offsets, and picks events on either.

import { button, row } from "../../../dashboard/dom.js";
import { Panel } from "../../../dashboard/draw/panel.js";
import { clamp, series } from "../../../dashboard/numbers.js";
import { isInside, onDrag, onWheel, rounded, toggled } from "./pointer.js";

export const EVENTS = {
  air: { label: "Air wave", colour: "sky" },
  ground: { label: "Ground wave", colour: "green" },
  reflection: { label: "Reflection", colour: "orange" },
  diffraction: { label: "Diffraction", colour: "orange" },
};
export const GREY = { range: [-127, 127], map: "grey", smooth: true };

const PICK_HELP = "Click two or more points on one lobe. Click a point again to remove it.";
const SEMBLANCE_PICKS = 4;

export class GatherEditor {
  tool = "offsets";
  tools = {
    offsets: { label: "sets the range of offsets", help: "Drag across the gather. A click on the semblance adds a reflection." },
    ground: { label: "picks the ground wave", help: PICK_HELP },
    air: { label: "picks the air wave", help: PICK_HELP },
    reflection: { label: "picks a reflection", help: PICK_HELP },
  };
  fields = [
    ["first_offset_m", "First offset (m)"],
    ["step_m", "Step (m)"],
  ];
  cleared = { picks: undefined, offsets_m: undefined };
  nothingYet = "No direct wave was found. Check the first offset and the step, or pick the events by hand.";
  /** The last reply that came, which is drawn while the next is on its way. */
  #reply;
  #dragged = null;
  #zoom = null;

  constructor(view) {
    this.view = view;
    const read = () => [this.#reply, view.options.picks ?? null, this.#dragged ?? view.options.offsets_m ?? null, this.#zoom];
    const gather = new Panel({ title: "Gather", read, scene: (...inputs) => this.#gatherScene(...inputs) });
    const semblance = new Panel({ title: "Semblance", read, scene: (reply) => this.#semblanceScene(reply) });
    this.panels = [gather, semblance];
    onDrag(gather, { move: (...points) => this.#drag(...points), end: (...points) => this.#release(...points) });
    onDrag(semblance, { end: (point, _, moved) => moved || this.#addReflection(point) });
    onWheel(gather, () => this.#reply?.image, (zoom) => this.#zoomTo(zoom));
  }

  /** The options for the server. An event with a single pick so far is left out. */
  get request() {
    const { options, saved } = this.view;
    return { ...options, relation: saved.relation, picks: options.picks?.filter(({ points }) => points.length > 1) };
  }

  get limits() {
    return this.#zoom?.x ? { offset: this.#zoom.x, time: this.#zoom.y } : {};
  }

  reset() {
    this.#reply = undefined;
    this.#zoom = null;
  }

  refresh() {
    const reply = this.view.fetch("gather", this.request, "packed");
    this.#reply = reply ?? this.#reply;
    // The view stays still under the pointer, although later fits would suggest another.
    if (reply?.image) this.#zoom ??= { y: [0, reply.end_ns] };
    for (const panel of this.panels) panel.refresh();
    return reply;
  }

  showAll() {
    this.#zoomTo({});
  }

  controls() {
    const { view } = this;
    const another = () => view.change({ picks: [...(view.options.picks ?? []), { kind: "reflection", points: [] }] });
    return this.tool === "reflection" && row(button("Start another reflection", another));
  }

  /** A new first offset or step moves the traces, so the picks and the range move with them. */
  withField(name, value, measured) {
    const { picks, offsets_m } = this.view.options;
    if (!measured || !this.fields.some(([one]) => one === name)) return { [name]: value };
    if (value === undefined) return { [name]: value, ...this.cleared };
    const next = { first_offset_m: measured.first_offset_m, step_m: measured.step_m, [name]: value };
    const moved = (x) => rounded(next.first_offset_m + ((x - measured.first_offset_m) * next.step_m) / measured.step_m);
    this.#zoom = { y: this.#zoom?.y };
    if (!next.step_m) return { [name]: value };
    return {
      ...next,
      offsets_m: offsets_m?.map(moved),
      picks: picks?.map(({ kind, points }) => ({ kind, points: points.map(([x, time]) => [moved(x), time]) })),
    };
  }

  #zoomTo(zoom) {
    this.#zoom = zoom;
    this.view.app.changed();
  }

  #drag(point, start) {
    if (this.tool !== "offsets" || !this.#reply?.image) return;
    const { x } = this.#reply.image;
    this.#dragged = [start.x, point.x].map((one) => rounded(clamp(one, x[0], x.at(-1)))).sort((a, b) => a - b);
    this.view.app.changed();
  }

  #release(point, _, moved) {
    const [{ view, tool }, offsets_m] = [this, this.#dragged];
    this.#dragged = null;
    if (tool === "offsets") return moved ? view.change({ offsets_m }) : view.app.changed();
    if (!isInside(this.#reply.image, point)) return;
    const picks = [...(view.options.picks ?? [])];
    if (!picks.some(({ kind }) => kind === tool)) picks.push({ kind: tool, points: [] });
    const at = picks.findLastIndex(({ kind }) => kind === tool);
    view.change({ picks: picks.with(at, { kind: tool, points: toggled(this.panels[0], picks[at].points, point) }) });
  }

  /** A point of the semblance is a hyperbola, which becomes picks across the range of offsets. */
  #addReflection(point) {
    const { image, semblance, measured } = this.#reply;
    const zero_ns = measured.time_zero_ns;
    if (zero_ns === null || point.y <= zero_ns || !isInside(semblance, point)) return;
    const [first, last] = this.view.options.offsets_m ?? [image.x[0], image.x.at(-1)];
    const recorded = point.x * Math.sqrt((image.y.at(-1) - zero_ns) ** 2 - (point.y - zero_ns) ** 2);
    const offsets = series(SEMBLANCE_PICKS, (at) => first + ((Math.min(last, recorded) - first) * at) / (SEMBLANCE_PICKS - 1));
    const points = [...offsets].map((x) => [x, zero_ns + Math.hypot(point.y - zero_ns, x / point.x)].map(rounded));
    this.view.change({ picks: [...(this.view.options.picks ?? []), { kind: "reflection", points }] });
  }

  #gatherScene({ image, estimates, problem }, picks, offsets_m) {
    if (!image) return problem;
    const [low, high] = offsets_m?.toSorted((a, b) => a - b) ?? [-Infinity, Infinity];
    const faded = Array.from(image.x, (x) => x < low - 1e-6 || x > high + 1e-6);
    const marks = [
      ...estimates.toReversed().map((one) => ({ ...one.curve, ...styleOf(one), dash: one.warnings.length > 0 })),
      ...(offsets_m ?? []).map((atX) => ({ atX, colour: "blue" })),
      ...(picks ?? []).map(({ points }) => pickMark(points)),
    ];
    return { x: { label: "Offset (m)", range: this.#zoom?.x }, y: this.#time, image: { ...image, ...GREY, faded }, marks };
  }

  #semblanceScene({ semblance, estimates, measured }) {
    if (!semblance) return null;
    if (measured.time_zero_ns === null) return "The semblance needs time zero. Pick a direct wave, or type it.";
    const values = Float32Array.from(semblance.values, (count) => (count * semblance.limit) / 127);
    const image = { ...semblance, values, range: [0, semblance.limit], map: "cividis", label: "Semblance", smooth: true };
    const marks = estimates
      .filter(({ kind }) => kind !== "air")
      .flatMap((one) => {
        const [{ velocity_m_ns: v, velocity_error_m_ns: error, time_ns }, { colour }] = [one, styleOf(one)];
        return [
          { x: [v - 1.96 * error, v + 1.96 * error], y: [time_ns, time_ns], colour, label: "95% interval", dash: true },
          { x: [v], y: [time_ns], colour, points: 4 },
        ];
      });
    return { x: { label: "Velocity (m/ns)" }, y: this.#time, image, marks };
  }

  get #time() {
    return { label: "Time (ns)", down: true, range: this.#zoom?.y };
  }
}

export function pickMark(points) {
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), colour: "pink", points: 4, label: "Picks" };
}

function styleOf({ kind, by_hand, warnings }) {
  if (by_hand) return { label: "By hand", colour: "red", width: 2.4 };
  return warnings.length ? { ...EVENTS[kind], label: `${EVENTS[kind].label} in doubt` } : EVENTS[kind];
}
