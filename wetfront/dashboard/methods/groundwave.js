// The ground wave: θ of the topsoil along each traverse, and a map for each frequency.

import { rowsOf } from "../data/results.js";
import { seriesColour } from "../draw/colours.js";
import {
  caption,
  colourRange,
  flagsText,
  errorBand,
  flaggedMarks,
  PLAN_AXES,
  POSITION,
  THETA_AXIS,
  WAITING,
} from "../draw/scenes.js";
import { elapsedAxis, fixed, listed, THETA } from "../format.js";
import { extent } from "../numbers.js";
import { tablePanel } from "./table.js";

const MAX_FREQUENCIES = 4;

export const picks = { line: { table: "groundwave", columns: { air_wave_ns: ["Air wave", "green"] } } };
export const compared = { table: "groundwave", along: "position_m", name: "theta", x: POSITION, y: THETA_AXIS };

export function headline(view) {
  const [field] = rowsOf(view.results.last("groundwave_field", "", view.cycle));
  if (!field) return null;
  const what = `the field's mean in cycle ${field.cycle} at ${fixed(field.antenna_mhz, 0)} MHz`;
  const depth = `to about ${fixed(field.influence_depth_m, 2)} m`;
  return [`θ ${fixed(field.theta_mean, 3)} m³/m³`, listed(what, depth, flagsText(field))];
}

export function panels(view) {
  const map = (_, index) => ({
    title: "Map of θ",
    read: () => [view.results.cycle("groundwave_map", view.cycle, null, true)],
    scene: (maps) => mapScene(maps, index),
  });
  return [
    {
      title: "θ along the traverse",
      kind: "chart",
      read: () => [view.results.last("groundwave", view.line, view.cycle)],
      scene: traverse,
    },
    ...Array.from({ length: MAX_FREQUENCIES }, map),
    {
      title: "The field's mean θ",
      kind: "chart",
      read: () => [view.results.history("groundwave_field", "", ["time_s", "antenna_mhz", "theta_mean"])],
      scene: field,
    },
    {
      title: "Radar against samples",
      read: () => [view.results.cycle("groundwave_samples", view.cycle)],
      scene: samples,
    },
    tablePanel(view, "groundwave_calibration", {
      title: "Calibration",
      columns: ["profile", "source", "theta_error", "flags"],
    }),
  ];
}

function traverse(result) {
  if (!result) return WAITING;
  const { position_m: x, theta: y, theta_error, theta_amplitude, flags } = result.columns;
  const marks = [{ x, y, ...errorBand(y, theta_error), colour: "blue", label: "Travel time, ± 1 standard error" }];
  if (theta_amplitude.some(Number.isFinite))
    marks.push({ x, y: theta_amplitude, colour: "orange", dash: true, label: "Amplitude" });
  return { x: POSITION, y: THETA_AXIS, marks: [...marks, ...flaggedMarks(x, y, flags)], note: caption(result) };
}

/** All the frequencies share one colour scale. */
function mapScene(maps, index) {
  if (!maps[index]) return index ? null : WAITING;
  const { theta: values, x_m: x, y_m: y } = maps[index].arrays;
  const range = extent(...maps.map(({ arrays }) => colourRange(arrays.theta, THETA_AXIS.least)));
  return { ...PLAN_AXES, image: { values, x, y, range, map: "water", label: THETA }, note: caption(maps[index]) };
}

function byFrequency(rows, mark) {
  const frequencies = [...new Set(rows.map((row) => row.antenna_mhz))];
  return frequencies.map((mhz, index) => {
    return {
      ...mark(rows.filter((row) => row.antenna_mhz === mhz)),
      colour: seriesColour(index),
      label: `${fixed(mhz, 0)} MHz`,
    };
  });
}

function field(history) {
  const all = rowsOf(history);
  if (!all.length) return WAITING;
  const time = elapsedAxis(all.map(({ time_s }) => time_s));
  return {
    x: time,
    y: THETA_AXIS,
    marks: byFrequency(all, (rows) => ({
      x: rows.map(({ time_s }) => time.of(time_s)),
      y: rows.map((row) => row.theta_mean),
    })),
  };
}

function samples(results) {
  const all = rowsOf(results);
  if (!all.length) return null;
  const marks = byFrequency(all, (rows) => ({
    x: rows.map((row) => row.theta_sample),
    y: rows.map((row) => row.theta_radar),
    points: 3,
  }));
  const span = extent(...marks.flatMap(({ x, y }) => [x, y]));
  const agreement = { x: span, y: span, colour: "soft", dash: true, width: 1, label: "Equal" };
  return { x: { label: `Sample's ${THETA}` }, y: { label: `Radar's ${THETA}` }, marks: [agreement, ...marks] };
}
