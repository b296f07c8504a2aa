// Dragging and zooming on a panel, in the coordinates of its scene.

import { clamp, edges } from "../../../dashboard/numbers.js";

const NEAR_PIXELS = 9;
const ZOOM_A_PIXEL = 0.002;
const MOST_ZOOM = 200;

/** Calls `move(point, start)` while the pointer is down, and `end(point, start, moved)` when it comes up. */
export function onDrag(panel, { move, end }) {
  const { drawing } = panel;
  let start = null;
  panel.node.classList.add("dragging");
  drawing.addEventListener("pointerdown", (event) => {
    start = event.button === 0 && panel.locate(event);
    if (start) drawing.setPointerCapture(event.pointerId);
  });
  drawing.addEventListener("pointermove", (event) => start && move?.(panel.locate(event), start));
  drawing.addEventListener("pointerup", (event) => {
    const [from, point] = [start, panel.locate(event)];
    start = null;
    if (from && point) end(point, from, !isNear(panel, point, from));
  });
}

export function isNear({ painter: { x, y } }, one, other, pixels = NEAR_PIXELS) {
  return Math.hypot(x.pixel(one.x) - x.pixel(other.x), y.pixel(one.y) - y.pixel(other.y)) < pixels;
}

/** Returns the points without the one under the pointer, or else with a new one there. */
export function toggled(panel, points, point) {
  const others = points.filter(([x, y]) => !isNear(panel, point, { x, y }));
  return others.length < points.length ? others : [...points, [rounded(point.x), rounded(point.y)]];
}

export const rounded = (value) => Number(value.toFixed(4));

export function isInside({ x, y }, point) {
  return x[0] <= point.x && point.x <= x.at(-1) && y[0] <= point.y && point.y <= y.at(-1);
}

/** Calls `zoom({x, y})` with the ranges after a turn of the wheel. They stay within `image()`. */
export function onWheel(panel, image, zoom) {
  const turn = (event) => {
    const point = image() && panel.locate(event);
    if (!point) return;
    event.preventDefault();
    const factor = Math.exp(clamp(event.deltaY * (event.deltaMode ? 30 : 1), -200, 200) * ZOOM_A_PIXEL);
    const range = (axis) => {
      const [[first, last], [low, high]] = [edges(image()[axis]), panel.painter[axis].range];
      const size = clamp((high - low) * factor, (last - first) / MOST_ZOOM, last - first);
      const start = clamp(point[axis] - ((point[axis] - low) * size) / (high - low), first, last - size);
      return [start, start + size];
    };
    zoom({ x: range("x"), y: range("y") });
  };
  panel.drawing.addEventListener("wheel", turn, { passive: false });
}
