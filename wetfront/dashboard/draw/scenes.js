// Scenes that several methods need.

import { elapsedAxis, listed, THETA, words } from "../format.js";
import { extent, indexOn, mean, quantile, quantiles } from "../numbers.js";
import { padded } from "./plot.js";

export const POSITION = { label: "Position (m)" };
export const DEPTH = { label: "Depth (m)", down: true };
export const PLAN_AXES = { x: { label: "X (m)", least: 0.2 }, y: { label: "Y (m)", least: 0.2 }, equal: true };
export const THETA_AXIS = { label: THETA, least: 0.02 };
export const WAITING = "No results yet.";

export const caption = (result) => listed(result.profile, result.cycle >= 0 && `cycle ${result.cycle}`);

/** A result never changes, so values derived from it are cached, and a new cycle adds only its own work. */
const derived = new WeakMap();

function memoised(result, key, work) {
  const known = derived.get(result) ?? derived.set(result, new Map()).get(result);
  if (!known.has(key)) known.set(key, work());
  return known.get(key);
}

const meanOf = (result, name) => memoised(result, name, () => mean(result.columns[name]));
export const timeOf = (result) => meanOf(result, "time_s");
export const means = (history, name) => history.map((result) => meanOf(result, name));

/** Marks the cycle under review on an axis of time. */
export function cursor(history, axis, cycle) {
  const shown = cycle !== null && history.findLast((result) => result.cycle <= cycle);
  return shown ? [{ atX: axis.of(timeOf(shown)), colour: "red" }] : [];
}

/** Returns a colour range that a few outliers don't stretch, and that noise alone doesn't fill. */
export function colourRange(values, least) {
  return padded(quantiles(values, [0.01, 0.99]), least);
}

/** One column against time and against another, such as θ against time and position. */
export function historyImage(history, { along, name, label, least, cycle, axis, signed }) {
  const timed = history.filter((result) => result.columns[along]?.length && Number.isFinite(timeOf(result)));
  if (!timed.length) return WAITING;
  timed.sort((one, other) => timeOf(one) - timeOf(other));
  const time = elapsedAxis(timed.map(timeOf));
  const y = timed
    .reduce((most, { columns }) => (columns[along].length > most.length ? columns[along] : most), [])
    .toSorted();
  const values = new Float32Array(timed.length * y.length);
  const grid = `${y.length} ${y[0]} ${y.at(-1)}`;
  timed.forEach((result, column) => {
    const onGrid = memoised(result, `${name} on ${grid}`, () => resampled(result.columns[along], result.columns[name], y));
    values.set(onGrid, column * y.length);
  });
  if (!values.some(Number.isFinite)) return "Not measured.";
  const image = {
    values,
    x: timed.map((result) => time.of(timeOf(result))),
    y,
    range: colourRange(values, least),
    map: "water",
    label,
  };
  const most = Math.max(...image.range.map(Math.abs));
  if (signed) Object.assign(image, { range: [-most, most], map: "change" });
  return { x: time, y: axis, image, marks: cursor(timed, time, cycle), note: timed[0].profile };
}

/** Returns the value nearest to each of some rising places, or NaN where there is none near. */
function resampled(from, values, places) {
  const [own, falling] = [from.toSorted(), from[0] > from.at(-1)];
  const reach = (places.at(-1) - places[0]) / places.length;
  return Float32Array.from(places, (place) => {
    const at = Math.round(indexOn(own, place));
    return Math.abs(own[at] - place) <= reach ? values[falling ? own.length - 1 - at : at] : NaN;
  });
}

/** A migrated image in depth. `clip` is the share of its samples inside the colour scale. */
export function depthSection(result, { clip, map }, marks) {
  const { image: values, position_m: x, depth_m: y } = result.arrays;
  const limit = quantile(values, clip, Math.abs) || 1;
  const image = { values, x, y, range: [-limit, limit], map, smooth: true };
  return { x: POSITION, y: DEPTH, image, marks, note: caption(result) };
}

/** A column whose rows are the nodes of a regular grid, as a map. */
export function mapImage({ x_m, y_m }, column, label, least) {
  const [x, y] = [x_m, y_m].map((places) => Float64Array.from(new Set(places)).sort());
  const values = new Float32Array(x.length * y.length).fill(NaN);
  column.forEach(
    (value, row) => (values[Math.round(indexOn(x, x_m[row])) * y.length + Math.round(indexOn(y, y_m[row]))] = value),
  );
  if (!(extent(values)[1] > -Infinity)) return null;
  return { values, x, y, range: colourRange(values, least), map: "water", label };
}

/** Counts the rows that have each flag, for a caption. */
export function flagSummary(flags = []) {
  const counts = new Map();
  for (const text of flags) {
    for (const word of text ? text.split(";") : []) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return [...counts].map(([word, rows]) => `${words(word)} (${rows})`).join(", ");
}

/** Names a row's flags, for a headline. */
export const flagsText = ({ flags }) => flags && `flagged: ${words(flags).replaceAll(";", ", ")}`;

/** Dots the cycles of a curve against time in which most rows are flagged: with the curve's `flag`, if it names one. */
export function flaggedCycles(history, { x, y, flag = "" }) {
  const counts = (text) => text && text.includes(flag);
  const isMostlyFlagged = ({ columns: { flags = [] } }) => 2 * flags.filter(counts).length > flags.length;
  const flagged = history.map((result, at) => (memoised(result, `flag ${flag}`, () => isMostlyFlagged(result)) ? y[at] : NaN));
  return flagged.some(Number.isFinite) ? [{ x, y: flagged, colour: "red", points: 2, label: "Flagged" }] : [];
}

/** Dots the rows that are flagged, and counts their flags, which also explain the rows that have no value. */
export function flaggedMarks(x, y, flags) {
  const flagged = y.map((value, row) => (flags?.[row] ? value : NaN));
  return flagSummary(flags)
    ? [{ x, y: flagged, colour: "red", points: 2.5, label: `Flagged: ${flagSummary(flags)}` }]
    : [];
}

/**
 * Curves against time, from a table's history. Each is { name, label, colour }, perhaps with the columns `low` and
 * `high`, and is that column's mean in each result. If the history has `flags`, the first curve shows them.
 */
export function timeChart(history, y, curves, cycle, note) {
  if (!history.length) return WAITING;
  const time = elapsedAxis(history.map(timeOf));
  const x = history.map((result) => time.of(timeOf(result)));
  const marks = curves.map(({ name, low, high, ...style }) => {
    return {
      x,
      y: means(history, name),
      low: low && means(history, low),
      high: high && means(history, high),
      ...style,
    };
  });
  const measured = marks.filter((mark) => mark.y.some(Number.isFinite));
  if (!measured.length) return "Not measured.";
  const annotations = [...flaggedCycles(history, measured[0]), ...cursor(history, time, cycle)];
  return { x: time, y, marks: [...measured, ...annotations], note };
}

/** The edges of a band of one standard error. */
export function errorBand(values, errors) {
  const [low, high] = [-1, 1].map((side) => values.map((value, row) => value + side * errors[row]));
  return { low, high };
}
