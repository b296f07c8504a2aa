// The processed radargram or slice, with a drag to zoom.

import { el } from "../../../dashboard/dom.js";
import { Panel } from "../../../dashboard/draw/panel.js";
import { capital, listed, plural } from "../../../dashboard/format.js";

const FULL_SCALE = 127;
const BLANK = -128;
const LEAST_DRAG_PIXELS = 8;

export class Picture {
  /** {x_limits, y_limits}, or null for the whole. */
  zoom = null;
  #box = el("div.zoom-box", { hidden: true });
  #axes;

  constructor(latest, changed) {
    Object.assign(this, { latest, changed });
    this.panel = new Panel({ title: "Result", read: () => [latest.reply, this.zoom], scene });
    this.node = this.panel.node;
    this.node.classList.add("dragging");
    this.#zoomByDrag(this.panel.drawing);
  }

  /** The size is rounded up, so that a slight change of the window asks for nothing. */
  get view() {
    const pixels = (size) => Math.min(Math.ceil((size * Math.min(devicePixelRatio, 2)) / 256) * 256 || 1024, 4096);
    return { width: pixels(this.panel.drawing.clientWidth), height: pixels(this.panel.drawing.clientHeight), ...this.zoom };
  }

  /** A zoom holds for as long as the axes mean the same. */
  refresh(profile) {
    const labels = this.latest.reply?.labels;
    const axes = labels ? JSON.stringify([profile, labels.slice(0, 2)]) : this.#axes;
    if (axes !== this.#axes && this.zoom) this.zoomTo(null);
    this.#axes = axes;
    this.panel.refresh();
    this.node.classList.toggle("loading", this.latest.busy);
  }

  zoomTo(zoom) {
    this.zoom = zoom;
    this.changed();
  }

  #zoomByDrag(drawing) {
    let start = null;
    const span = (event) => ["clientX", "clientY"].map((key) => [Math.min(start[key], event[key]), Math.abs(start[key] - event[key])]);
    drawing.append(this.#box);
    drawing.addEventListener("dblclick", () => this.zoomTo(null));
    drawing.addEventListener("pointerdown", (event) => {
      start = event.button === 0 && this.panel.locate(event) ? event : null;
      if (start) drawing.setPointerCapture(event.pointerId);
    });
    drawing.addEventListener("pointermove", (event) => {
      if (!start) return;
      const [[left, width], [top, height]] = span(event);
      const corner = drawing.getBoundingClientRect();
      this.#box.style = `left: ${left - corner.left}px; top: ${top - corner.top}px; width: ${width}px; height: ${height}px`;
      this.#box.hidden = false;
    });
    drawing.addEventListener("lostpointercapture", () => {
      [start, this.#box.hidden] = [null, true];
    });
    drawing.addEventListener("pointerup", (event) => {
      if (!start || span(event).some(([, size]) => size < LEAST_DRAG_PIXELS)) return;
      const corners = [start, event].map((pointer) => this.panel.locate(pointer));
      const limits = (axis) => corners.map((corner) => corner[axis]).sort((one, other) => one - other);
      this.zoomTo({ x_limits: limits("x"), y_limits: limits("y") });
    });
  }
}

function scene(reply, zoom) {
  const { levels, limit, x, y, labels, signed, marks = [], slice, problem } = reply;
  if (!levels) return capital(problem);
  const values = new Float32Array(levels.length);
  for (let at = 0; at < levels.length; at++) values[at] = levels[at] === BLANK ? NaN : (levels[at] * limit) / FULL_SCALE;
  const map = slice ? (signed ? "diverging" : "cividis") : "grey";
  const down = !slice && !labels[1].startsWith("Elevation");
  const [low, high] = zoom?.y_limits ?? [y[0], y.at(-1)];
  const top = down ? low + 0.008 * (high - low) : high - 0.008 * (high - low);
  const pulse = reply.pulse_mhz && `pulse of about ${Number(reply.pulse_mhz.toPrecision(2))} MHz`;
  return {
    x: { label: labels[0], range: zoom?.x_limits },
    y: { label: labels[1], range: zoom?.y_limits, down },
    equal: Boolean(slice),
    image: { values, x, y, range: [signed ? -limit : 0, limit], map, label: labels[2], smooth: true },
    marks: marks.length ? [{ x: marks, y: marks.map(() => top), points: 3, colour: "red", label: "Marks" }] : [],
    note: slice ?? listed(plural(reply.traces, "trace"), pulse, problem && "shown up to the step that failed"),
  };
}
