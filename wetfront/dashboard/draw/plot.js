// Draws a scene on a canvas: axes, an image with its colour bar, and marks. Its cost depends only on the pixels.
//
// scene: { x, y: {label, range?, down?}, equal?, bare?, bar?, image?, marks? }
// image: { values (y varies fastest), x, y (rising axes), range, map, label?, smooth?, faded? (a flag a column) }
// mark:  { x, y, colour, label?, low?, high?, dash?, width?, points? (a radius), fill?, text? }, or a rule: { atX | atY }

import { el } from "../dom.js";
import { fixed } from "../format.js";
import { clamp, edges, extent, indexOn } from "../numbers.js";
import { colour, colourAt, MAPS } from "./colours.js";

export const FONT = "11px system-ui, sans-serif";
const BAR_WIDTH = 66;
const MAX_TICKS = 10;
const LABEL_HEIGHT = 14;

export class Plot {
  node = el("canvas");
  #context = this.node.getContext("2d");
  #pixels = null;

  draw(scene, width, height) {
    const [context, ratio] = [this.#context, Math.min(devicePixelRatio, 2)];
    const [wide, high] = [Math.round(width * ratio), Math.round(height * ratio)];
    if (this.node.width !== wide || this.node.height !== high) Object.assign(this.node, { width: wide, height: high });
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, width, height);
    context.font = FONT;
    const bar = scene.bar ?? (scene.image?.label && scene.image);
    const margin = scene.bare ? [2, 8] : [46, 32];
    const box = { left: margin[0], top: 5, right: width - (bar ? BAR_WIDTH : 10), bottom: height - margin[1] };
    if (box.right - box.left < 10 || box.bottom - box.top < 10) return;
    [this.x, this.y] = scales(scene, box);
    if (scene.image) this.#image(scene.image, box, ratio);
    if (!scene.bare) this.#axes(scene, box);
    if (bar) this.#bar(bar, box);
    context.save();
    context.beginPath();
    context.rect(box.left, box.top, box.right - box.left, box.bottom - box.top);
    context.clip();
    for (const mark of scene.marks ?? []) this.#mark(mark, box);
    this.#names(scene.marks ?? [], box);
    context.restore();
  }

  /** Returns the scene's coordinates under a pointer. */
  locate({ clientX, clientY }) {
    const { left, top } = this.node.getBoundingClientRect();
    return this.x && { x: this.x.value(clientX - left), y: this.y.value(clientY - top) };
  }

  #image({ values, x, y, range: [low, high], map, smooth, faded }, box, ratio) {
    const [width, height] = [box.right - box.left, box.bottom - box.top].map((size) => Math.floor(size * ratio));
    if (this.#pixels?.width !== width || this.#pixels.height !== height) this.#pixels = new ImageData(width, height);
    const out = new Uint32Array(this.#pixels.data.buffer).fill(0);
    const columns = lookup(x, width, (pixel) => this.x.value(box.left + pixel / ratio), smooth === true);
    const rows = lookup(y, height, (pixel) => this.y.value(box.top + pixel / ratio), smooth);
    const [colours, scale, length] = [MAPS[map], 255 / (high - low), y.length];
    for (let across = 0; across < width; across++) {
      if (columns[across] < 0) continue;
      const [first, next] = [Math.floor(columns[across]) * length, Math.ceil(columns[across]) * length];
      const share = columns[across] % 1;
      const mask = faded?.[Math.round(columns[across])] ? 0xa0ffffff : 0xffffffff;
      for (let down = 0; down < height; down++) {
        const row = rows[down];
        if (row < 0) continue;
        const above = Math.floor(row);
        const below = Math.ceil(row);
        const left = values[first + above] + (row - above) * (values[first + below] - values[first + above]);
        const right = values[next + above] + (row - above) * (values[next + below] - values[next + above]);
        const level = (left + share * (right - left) - low) * scale;
        if (!Number.isNaN(level))
          out[down * width + across] = colours[level < 0 ? 0 : level > 255 ? 255 : level | 0] & mask;
      }
    }
    this.#context.putImageData(this.#pixels, Math.round(box.left * ratio), Math.round(box.top * ratio));
  }

  #axes(scene, box) {
    const grid = scene.image ? 0 : 1;
    for (const { value, text } of ticks(this.x.range, (box.right - box.left) / 55)) {
      const at = Math.round(this.x.pixel(value)) + 0.5;
      this.#line([at, box.bottom + 3, at, box.bottom - grid * (box.bottom - box.top)], grid ? "grid" : "line");
      this.#text(text, at, box.bottom + 10);
    }
    for (const { value, text } of ticks(this.y.range, (box.bottom - box.top) / 30)) {
      const at = Math.round(this.y.pixel(value)) + 0.5;
      this.#line([box.left - 3, at, box.left + grid * (box.right - box.left), at], grid ? "grid" : "line");
      this.#text(text, box.left - 5, at, "right");
    }
    this.#context.strokeStyle = colour("line");
    this.#context.strokeRect(box.left - 0.5, box.top - 0.5, box.right - box.left + 1, box.bottom - box.top + 1);
    this.#text(scene.x.label, (box.left + box.right) / 2, box.bottom + 24);
    this.#upright(scene.y.label, 7, box);
  }

  #bar({ range, map, label, down }, box) {
    const [context, left] = [this.#context, box.right + 6];
    const [from, to] = down ? [box.top, box.bottom] : [box.bottom, box.top];
    const scale = linear(range, from, to);
    const gradient = context.createLinearGradient(0, from, 0, to);
    for (let stop = 0; stop <= 12; stop++) gradient.addColorStop(stop / 12, colourAt(map, stop / 12));
    context.fillStyle = gradient;
    context.fillRect(left, box.top, 8, box.bottom - box.top);
    for (const { value, text } of ticks(range, (box.bottom - box.top) / 26))
      this.#text(text, left + 10, scale.pixel(value), "left");
    this.#upright(label, left + BAR_WIDTH - 12, box);
  }

  #mark(mark, box) {
    const context = this.#context;
    context.strokeStyle = context.fillStyle = colour(mark.colour);
    context.lineWidth = mark.width ?? 1.8;
    context.setLineDash(mark.dash ? [4, 3] : []);
    if (mark.atX !== undefined)
      this.#line([this.x.pixel(mark.atX), box.top, this.x.pixel(mark.atX), box.bottom], mark.colour);
    else if (mark.atY !== undefined)
      this.#line([box.left, this.y.pixel(mark.atY), box.right, this.y.pixel(mark.atY)], mark.colour);
    else if (mark.fill) {
      context.globalAlpha = mark.fill;
      context.fill(this.#path(mark));
    } else if (mark.points) context.fill(this.#path(mark));
    else if (mark.width !== 0) context.stroke(this.#path(mark));
    context.globalAlpha = 1;
  }

  /** Each name goes in the first free place on its own line, or at one of its ends. With no such place it is left out. */
  #names(marks, box) {
    const [context, taken] = [this.#context, []];
    for (const mark of marks.filter(({ text }) => text)) {
      const ends = [0, -1].map((at) => [this.x.pixel(mark.x.at(at)), this.y.pixel(mark.y.at(at))]);
      const width = context.measureText(mark.text).width + 6;
      const free = labelPlaces(ends, width).find(
        (place) => contains(box, place) && !taken.some((other) => overlap(place, other)),
      );
      if (!free) continue;
      taken.push(free);
      context.setLineDash([]);
      Object.assign(context, { fillStyle: colour("card"), strokeStyle: colour(mark.colour), lineWidth: 1 });
      context.fillRect(free.left, free.top, width, LABEL_HEIGHT);
      context.strokeRect(free.left, free.top, width, LABEL_HEIGHT);
      this.#text(mark.text, free.left + width / 2, free.top + LABEL_HEIGHT / 2 + 0.5, "center", "ink");
    }
  }

  #path({ x, y, points }) {
    const path = new Path2D();
    let joined = false;
    for (let index = 0; index < x.length; index++) {
      const [across, down] = [this.x.pixel(x[index]), this.y.pixel(y[index])];
      const known = Number.isFinite(across + down);
      const lone = !joined && !Number.isFinite(x[index + 1] + y[index + 1]);
      if (known && joined && !points) path.lineTo(across, down);
      else if (known) path.moveTo(across, down);
      if (known && (points || lone)) path.arc(across, down, points ?? 0.6, 0, 2 * Math.PI);
      joined = known;
    }
    return path;
  }

  #line([x0, y0, x1, y1], name) {
    const context = this.#context;
    Object.assign(context, { strokeStyle: colour(name), lineWidth: 1 });
    context.beginPath();
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
    context.stroke();
  }

  #text(text, x, y, textAlign = "center", name = "soft") {
    Object.assign(this.#context, { textAlign, textBaseline: "middle", fillStyle: colour(name) }).fillText(text, x, y);
  }

  #upright(text, x, box) {
    this.#context.save();
    this.#context.rotate(-Math.PI / 2);
    this.#text(text, -(box.top + box.bottom) / 2, x);
    this.#context.restore();
  }
}

/** Returns a range with some room around its values, and never narrower than `least`. */
export function padded([low, high], least = 0) {
  if (!(high >= low)) return [0, 1];
  const room = Math.max(0.06 * (high - low), (least - (high - low)) / 2) || 0.05 * Math.abs(low) || 0.5;
  return [low - room, high + room];
}

/** Returns boxes for a line's label, best first: touching its end, touching its start, then centred on points along it. */
function labelPlaces([[x0, y0], [x1, y1]], width) {
  const length = Math.hypot(x1 - x0, y1 - y0);
  const [dx, dy] = length ? [(x1 - x0) / length, (y1 - y0) / length] : [1, 0];
  const toEdge = Math.min(width / 2 / Math.abs(dx), LABEL_HEIGHT / 2 / Math.abs(dy));
  const distances = [length + toEdge, -toEdge, ...[0.5, 0.75, 0.25].map((share) => share * length)];
  return distances.map((distance) => {
    const [left, top] = [x0 + distance * dx - width / 2, y0 + distance * dy - LABEL_HEIGHT / 2];
    return { left, top, right: left + width, bottom: top + LABEL_HEIGHT };
  });
}

function contains(outer, inner) {
  return outer.left <= inner.left && inner.right <= outer.right && outer.top <= inner.top && inner.bottom <= outer.bottom;
}

function overlap(one, other) {
  return one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom;
}

function scales({ x, y, image, marks = [], equal }, box) {
  const rangeOf = (axis, name) =>
    axis.range ?? (image ? edges(image[name]) : padded(extent(...marks.map((mark) => mark[name])), axis.least));
  let ranges = [rangeOf(x, "x"), rangeOf(y, "y")];
  if (equal) {
    const sizes = [box.right - box.left, box.bottom - box.top];
    const perPixel = Math.max(...ranges.map(([low, high], axis) => (high - low) / sizes[axis]));
    ranges = ranges.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * perPixel * sizes[axis]) / 2));
  }
  const ends = y.down ? [box.top, box.bottom] : [box.bottom, box.top];
  return [linear(ranges[0], box.left, box.right), linear(ranges[1], ...ends)];
}

function linear(range, from, to) {
  const slope = (to - from) / (range[1] - range[0]);
  return {
    range,
    pixel: (value) => from + (value - range[0]) * slope,
    value: (pixel) => range[0] + (pixel - from) / slope,
  };
}

/** Returns each pixel's index on an image's axis, or −1 outside it. */
function lookup(axis, pixels, valueAt, smooth) {
  const [low, high] = edges(axis);
  return Float32Array.from({ length: pixels }, (_, pixel) => {
    const value = valueAt(pixel + 0.5);
    if (!(value >= low && value <= high)) return -1;
    return smooth ? indexOn(axis, value) : Math.round(indexOn(axis, value));
  });
}

function ticks([low, high], wanted) {
  const rough = (high - low) / clamp(wanted, 2, MAX_TICKS);
  if (!(rough > 0 && Number.isFinite(rough))) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return { value, text: tickText(value, step) };
  });
}

/** All of an axis's ticks have as many decimals as their step. */
export function tickText(value, step) {
  return fixed(value, clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 12));
}
