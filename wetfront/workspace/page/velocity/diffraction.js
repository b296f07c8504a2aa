// A line on which the user drags a hyperbola onto a diffraction, or picks points along it.

import { el, field, numberInput } from "../../../dashboard/dom.js";
import { Panel } from "../../../dashboard/draw/panel.js";
import { fixed } from "../../../dashboard/format.js";
import { clamp, series } from "../../../dashboard/numbers.js";
import { EVENTS, GREY, pickMark } from "./gather.js";
import { isInside, isNear, onDrag, onWheel, rounded, toggled } from "./pointer.js";

const VELOCITIES_M_NS = [0.02, 0.3];
const FIRST_GUESS_M_NS = 0.1;
/** The hyperbola is drawn until it is this many periods later than its apex. */
const LIMB_PERIODS = 2;
const HANDLE_PIXELS = 14;
const CURVE_POINTS = 61;

export class DiffractionEditor {
  tool = "hyperbola";
  tools = {
    hyperbola: { label: "drags a hyperbola", help: "Drag its top onto a diffraction, and an end to change its velocity." },
    picks: { label: "picks points", help: "Click three or more points on one lobe. Click a point again to remove it." },
  };
  fields = [
    ["aperture_m", "Aperture (m)"],
    ["radius_m", "Radius (m)"],
    ["separation_m", "Separation (m)"],
    ["step_m", "Step (m)"],
  ];
  cleared = { apex: undefined, picks: undefined };
  nothingYet = "Place the hyperbola on a diffraction, or pick three points along one.";
  #line;
  /** The {apex, velocity_m_ns} under the pointer during a drag. */
  #dragged = null;
  #zoom = null;
  #estimates = null;

  constructor(view) {
    this.view = view;
    const read = () => [this.#line, this.#estimates, this.#dragged, JSON.stringify(view.options), this.#zoom];
    const panel = new Panel({ title: "Line without its background", read, scene: () => this.#scene() });
    this.panels = [panel];
    onDrag(panel, { move: (...points) => this.#drag(...points), end: (...points) => this.#release(...points) });
    onWheel(panel, () => this.#line?.image, (zoom) => this.#zoomTo(zoom));
  }

  get request() {
    return { ...this.view.options, relation: this.view.saved.relation };
  }

  get limits() {
    return this.#zoom ? { position: this.#zoom.x, time: this.#zoom.y } : {};
  }

  reset() {
    this.#line = undefined;
    this.#zoom = null;
  }

  refresh() {
    const { apex, picks, separation_m, step_m, time_zero_ns, pulse_mhz } = this.view.options;
    const line = this.view.fetch("line", { separation_m, step_m, time_zero_ns, pulse_mhz }, "packed");
    const fit = line?.image && (apex || picks?.length > 2) ? this.view.fetch("diffraction", this.request) : {};
    this.#line = line ?? this.#line;
    this.#estimates = fit?.estimates ?? null;
    this.panels[0].refresh();
    return line && fit && { ...line, ...fit };
  }

  showAll() {
    this.#zoomTo(null);
  }

  /** The hyperbola's three numbers, for a keyboard. */
  controls() {
    if (this.tool !== "hyperbola") return null;
    const { apex = [], velocity_m_ns = FIRST_GUESS_M_NS } = this.view.options;
    const inputs = [apex[0], apex[1], velocity_m_ns].map((value) => numberInput(value));
    const onchange = () => {
      const [x, time_ns, velocity] = inputs.map((input) => input.valueAsNumber);
      if (Number.isFinite(x + time_ns + velocity))
        this.view.change({ apex: [x, time_ns], velocity_m_ns: velocity, picks: undefined }, true);
      else if (Number.isFinite(velocity)) this.view.change({ velocity_m_ns: velocity }, true);
    };
    const labels = ["Apex (m)", "Apex (ns)", "Velocity (m/ns)"];
    return el("div.velocity-fields", { onchange }, inputs.map((input, at) => field(labels[at], input, ".stacked")));
  }

  withField(name, value, measured) {
    if (name !== "step_m") return { [name]: value };
    this.#zoom = null;
    if (!(value > 0 && measured)) return { step_m: value, ...this.cleared };
    const { apex, picks } = this.view.options;
    const moved = ([x, time_ns]) => [rounded((x * value) / measured.step_m), time_ns];
    return { step_m: value, apex: apex && moved(apex), picks: picks?.map(moved) };
  }

  #zoomTo(zoom) {
    this.#zoom = zoom;
    this.view.app.changed();
  }

  #drag(point, start) {
    if (this.tool !== "hyperbola" || !this.#line?.image) return;
    const { x, y } = this.#line.image;
    const { apex, velocity_m_ns = FIRST_GUESS_M_NS } = this.view.options;
    const ends = apex ? endsOf(this.#curve({ apex, velocity_m_ns })) : [];
    this.#dragged = ends.some((end) => isNear(this.panels[0], start, end, HANDLE_PIXELS))
      ? { apex, velocity_m_ns: rounded(this.#velocityThrough(apex, point)) }
      : { apex: [clamp(point.x, x[0], x.at(-1)), clamp(point.y, y[0], y.at(-1))].map(rounded), velocity_m_ns };
    this.view.app.changed();
  }

  #release(point, start, moved) {
    const { view } = this;
    if (!moved && !isInside(this.#line.image, point)) this.#dragged = null;
    else if (this.tool === "picks") view.change({ apex: undefined, picks: toggled(this.panels[0], view.options.picks ?? [], point) });
    else {
      this.#drag(point, start);
      view.change({ ...this.#dragged, picks: undefined });
      this.#dragged = null;
    }
    view.app.changed();
  }

  /** The travel time of geophysics/velocity/moveout.py, at a distance from the apex. */
  #timeAt(aside_m, apex_ns, velocity_m_ns) {
    const { time_zero_ns, separation_m } = this.#line.measured;
    const [half_m, radius_m] = [separation_m / 2, this.view.options.radius_m ?? 0];
    const slant_m = (velocity_m_ns * Math.max(apex_ns - time_zero_ns, 0)) / 2 + radius_m;
    const centre_m = Math.sqrt(Math.max(slant_m ** 2 - half_m ** 2, 0));
    const path_m = (at_m) => Math.hypot(at_m - half_m, centre_m) + Math.hypot(at_m + half_m, centre_m);
    return apex_ns + (path_m(aside_m) - path_m(0)) / velocity_m_ns;
  }

  #velocityThrough([x, apex_ns], point) {
    return bisect(VELOCITIES_M_NS, (velocity) => this.#timeAt(point.x - x, apex_ns, velocity) < point.y);
  }

  #curve({ apex: [x, apex_ns], velocity_m_ns }) {
    const { image, measured } = this.#line;
    const end_ns = Math.min(apex_ns + (LIMB_PERIODS * 1000) / measured.pulse_mhz, image.y.at(-1));
    const reach_m = bisect([0, image.x.at(-1) - image.x[0]], (aside) => this.#timeAt(aside, apex_ns, velocity_m_ns) > end_ns);
    const aside_m = series(CURVE_POINTS, (at) => reach_m * ((2 * at) / (CURVE_POINTS - 1) - 1));
    return { x: aside_m.map((one) => x + one), y: aside_m.map((one) => this.#timeAt(one, apex_ns, velocity_m_ns)) };
  }

  #scene() {
    const { image, measured, problem } = this.#line;
    if (!image) return problem;
    const { apex, velocity_m_ns = FIRST_GUESS_M_NS, picks } = { ...this.view.options, ...this.#dragged };
    const marks = measured.time_zero_ns === null ? [] : [{ atY: measured.time_zero_ns, colour: "sky", label: "Time zero" }];
    if (apex) {
      const curve = this.#curve({ apex, velocity_m_ns });
      const handles = [...endsOf(curve), { x: apex[0], y: apex[1] }];
      marks.push({ ...curve, colour: "red", dash: true, label: `As placed, ${fixed(velocity_m_ns, 3)} m/ns` });
      marks.push({ x: handles.map(({ x }) => x), y: handles.map(({ y }) => y), colour: "red", points: 5 });
    }
    const fits = (!this.#dragged && this.#estimates) || [];
    marks.push(...fits.map(({ curve }) => ({ ...curve, colour: EVENTS.diffraction.colour, width: 2.4, label: "Fit" })));
    if (picks) marks.push(pickMark(picks));
    const [x, y] = [{ label: "Position (m)", range: this.#zoom?.x }, { label: "Time (ns)", down: true, range: this.#zoom?.y }];
    return { x, y, image: { ...image, ...GREY }, marks };
  }
}

function endsOf({ x, y }) {
  return [0, -1].map((at) => ({ x: x.at(at), y: y.at(at) }));
}

/** Returns where `isPast` turns true in a range. */
function bisect([low, high], isPast) {
  for (let step = 0; step < 30; step++) {
    if (isPast((low + high) / 2)) high = (low + high) / 2;
    else low = (low + high) / 2;
  }
  return low;
}
