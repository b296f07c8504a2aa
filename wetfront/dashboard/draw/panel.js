// A titled drawing that redraws itself only when what it shows has changed.

import { el, fill, rebuild, setText, table } from "../dom.js";
import { brief, unitOf } from "../format.js";
import { indexOn } from "../numbers.js";
import { Chart } from "./chart.js";
import { Plot } from "./plot.js";

const MAX_TABLE_ROWS = 200;

class Listing {
  node = el("div.scroll", { tabIndex: 0 });

  draw({ headings, rows }) {
    const shown = rows.slice(0, MAX_TABLE_ROWS).map((cells) => cells.map(brief));
    const more = rows.length > shown.length && el("p.soft", `The first ${shown.length} of ${rows.length} rows.`);
    fill(this.node, table(headings, shown), more);
  }
}

const PAINTERS = { plot: Plot, chart: Chart, table: Listing };

export class Panel {
  #inputs = null;
  #scene = null;
  #pointer = null;

  /**
   * `read()` returns the inputs as an array, in which undefined means "still loading" and keeps the last drawing.
   * `scene(...inputs)` returns a scene with an optional `note`, or a sentence that says why there is none,
   * or null to hide the panel. `click({x, y})` is told of a click in the scene's coordinates, and
   * `turn(across, down)` of a drag or an arrow key, in steps.
   */
  constructor({ title, kind = "plot", size, read, scene, click, turn }) {
    Object.assign(this, { title, read, scene, painter: new PAINTERS[kind]() });
    this.note = el("span.soft");
    this.legend = el("div.legend", { hidden: kind === "table" });
    this.empty = el("p.empty", "Loading…");
    this.drawing = el("div.drawing", this.painter.node, this.empty);
    const enlarge = el(
      "button",
      { "aria-label": `Enlarge: ${title}`, "aria-expanded": false, onclick: () => this.#enlarge(enlarge) },
      "⤢",
    );
    const caption = el("figcaption", el("h2", title), this.note, enlarge);
    this.node = el(
      `figure.panel.fresh${size ? `.${size}` : ""}`,
      { "aria-label": title },
      caption,
      this.legend,
      this.drawing,
    );
    this.observer = new ResizeObserver(() => this.#paint());
    this.observer.observe(this.drawing);
    if (kind === "table") return;
    this.painter.node.setAttribute("role", "img");
    this.drawing.onpointermove = (event) => this.#readOut(event);
    this.drawing.onpointerleave = () => this.#readOut(null);
    this.drawing.onclick = (event) => this.locate(event) && click?.(this.locate(event));
    if (turn) this.#turnBy(turn);
  }

  refresh() {
    const inputs = this.read();
    const loading = inputs.includes(undefined);
    this.node.classList.toggle("loading", loading);
    const all = [...inputs, document.documentElement.dataset.theme];
    if (
      loading ||
      (all.length === this.#inputs?.length && all.every((input, at) => Object.is(input, this.#inputs[at])))
    )
      return;
    this.#inputs = all;
    const scene = this.scene(...inputs);
    this.#scene = typeof scene === "string" ? null : scene;
    this.node.hidden = scene === null;
    this.empty.hidden = Boolean(this.#scene);
    setText(this.empty, typeof scene === "string" ? scene : "");
    this.#describe();
    this.#paint();
    this.#readOut(this.#pointer);
  }

  locate(event) {
    return this.#scene && this.painter.locate(event);
  }

  close() {
    this.observer.disconnect();
    this.painter.destroy?.();
  }

  #paint() {
    const { clientWidth, clientHeight } = this.drawing;
    if (this.#scene && clientWidth && clientHeight) this.painter.draw(this.#scene, clientWidth, clientHeight);
  }

  #describe() {
    const { marks = [], note = "", x, y } = this.#scene ?? {};
    const style = (mark) => [mark.label, mark.colour, mark.points ? ".points" : mark.dash ? ".dash" : ""];
    const keys = [...new Map(marks.filter((mark) => mark.label).map((mark) => [mark.label, style(mark)])).values()];
    const paint = (name) => `color: ${name.startsWith("rgb") ? name : `var(--${name})`}`;
    rebuild(this.legend, keys, () =>
      keys.map(([label, name, shape]) => el("span", el(`i${shape}`, { style: paint(name) }), label)),
    );
    this.note.title = note;
    this.painter.node.setAttribute(
      "aria-label",
      [this.title, x?.label && `${y.label} against ${x.label}`, note].filter(Boolean).join(". "),
    );
  }

  /** The caption gives the values under the pointer, or else the scene's note. */
  #readOut(pointer) {
    this.#pointer = pointer;
    const point = pointer && this.locate(pointer);
    if (!point || this.#scene.bare) return setText(this.note, this.#scene?.note ?? "");
    const { x, y, image } = this.#scene;
    const cell =
      image?.label && Math.round(indexOn(image.x, point.x)) * image.y.length + Math.round(indexOn(image.y, point.y));
    const values = [[point.x, x], [point.y, y], ...(image?.label ? [[image.values[cell], image]] : [])];
    setText(
      this.note,
      values.map(([value, axis]) => `${brief(Number(value.toPrecision(3))) || "–"} ${unitOf(axis)}`).join(", "),
    );
  }

  #turnBy(turn) {
    const { drawing } = this;
    const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    drawing.tabIndex = 0;
    drawing.style.touchAction = "pan-y";
    drawing.onpointermove = (event) => event.buttons && turn(event.movementX / 15, event.movementY / 15);
    drawing.onkeydown = (event) => {
      if (!arrows[event.key]) return;
      event.preventDefault();
      turn(...arrows[event.key]);
    };
  }

  #enlarge(control) {
    control.setAttribute("aria-expanded", this.node.classList.toggle("large"));
    this.node.scrollIntoView({ block: "nearest" });
  }
}
