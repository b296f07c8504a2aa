// The time-shift method: the water gained in position and depth, the similarity, the water balance and the map.

import { seriesColour } from "../draw/colours.js";
import { lineMarks } from "../draw/rig.js";
import { caption, DEPTH, mapImage, PLAN_AXES, POSITION, timeChart, WAITING } from "../draw/scenes.js";
import { fixed, listed, words } from "../format.js";
import { mean, quantile } from "../numbers.js";
import { passCheckPanel, tablePanel } from "./table.js";

const GAINED = { label: "Water gained (mm)", least: 5 };
const STORAGE = ["storage_change_mm", "storage_change_low_mm", "storage_change_high_mm"];
const BALANCE = ["time_s", "applied_mm", "stored_mm", "stored_low_mm", "stored_high_mm", "flags"];
const PROBES = ["time_s", "theta_radar", "theta_radar_low", "theta_radar_high", "theta_probes"];

const latest = (view) => view.results.last("time_shift", view.line, view.cycle);

export const compared = {
  table: "time_shift",
  along: "position_m",
  name: "storage_change_mm",
  x: POSITION,
  y: GAINED,
  pick: (result) => atDepth(result, shownDepths(result).at(-1)),
};

export function headline(view) {
  const result = latest(view);
  if (!result) return null;
  const row = shownDepths(result).at(-1);
  const { storage_change_mm, depth_m, flags } = atDepth(result, row);
  const gained_mm = mean(storage_change_mm);
  if (!Number.isFinite(gained_mm)) return ["No values", listed(caption(result), words(flags[0]).replaceAll(";", ", "))];
  return [`${fixed(gained_mm, 1)} mm gained`, `above ${depth_m[0]} m, as a mean along ${caption(result)}`];
}

export function panels(view) {
  const timeSeries = (title, table, columns, axis, curves) => ({
    title,
    kind: "chart",
    read: () => [view.results.history(table, view.line, columns), view.cycle],
    scene: (history, cycle) => (history.length ? timeChart(history, axis, curves, cycle, view.line) : null),
  });
  const radar = (name, low, high) => ({ name, low, high, colour: "blue", label: "Radar, with 95% interval" });
  const other = (name, label) => ({ name, label, colour: "orange", dash: true });
  return [
    { title: "Change of θ", read: () => [latest(view)], scene: thetaSection },
    { title: "Water gained along the line", kind: "chart", read: () => [latest(view)], scene: storageAlong },
    {
      title: "Similarity to the baseline",
      read: () => [view.results.last("similarity", view.line, view.cycle, true)],
      scene: similarity,
    },
    timeSeries("Water balance", "water_balance", BALANCE, GAINED, [
      { ...radar("stored_mm", "stored_low_mm", "stored_high_mm"), flag: "storage_doubtful" },
      other("applied_mm", "Applied"),
    ]),
    timeSeries("Radar against probes", "probe_comparison", PROBES, { label: "θ (m³/m³)", least: 0.02 }, [
      radar("theta_radar", "theta_radar_low", "theta_radar_high"),
      other("theta_probes", "Probes"),
    ]),
    timeSeries("Repeatability", "pass_checks", ["time_s", "similarity", "nrms"], { label: "Against the baseline (ratio)" }, [
      { name: "similarity", colour: "blue", label: "Similarity at any delay" },
      other("nrms", "NRMS, with delays"),
    ]),
    {
      title: "Map of the water gained",
      read: () => [view.results.last("time_shift_maps", "", view.cycle), view.measuredProfiles],
      scene: map,
    },
    passCheckPanel(view),
    tablePanel(view, "depth_scale", {
      columns: ["profile", "depth_m", "velocity_m_ns", "velocity_low_m_ns", "velocity_high_m_ns", "source"],
    }),
  ];
}

/** Rows come by position and then by depth. */
const depthCount = ({ columns: { position_m } }) => position_m.findLastIndex((x) => x === position_m[0]) + 1;

function atDepth(result, row) {
  const count = depthCount(result);
  const cut = ([name, values]) => [name, values.filter((_, index) => index % count === row)];
  return Object.fromEntries(Object.entries(result.columns).map(cut));
}

function shownDepths(result) {
  return [...new Set([1, 2, 3].map((quarter) => Math.max(Math.round((depthCount(result) * quarter) / 4) - 1, 0)))];
}

function thetaSection(result) {
  if (!result) return WAITING;
  const { theta_change: values, depth_m } = result.columns;
  if (!values.some(Number.isFinite)) return "This pass has no values.";
  const y = depth_m.slice(0, depthCount(result)).map((bottom_m) => bottom_m - depth_m[0] / 2);
  const most = Math.max(quantile(values, 0.99, Math.abs), 0.02);
  const image = { values, x: atDepth(result, 0).position_m, y, range: [-most, most], map: "change" };
  return { x: POSITION, y: DEPTH, image: { ...image, label: "Change of θ (m³/m³)" }, note: caption(result) };
}

function storageAlong(result) {
  if (!result) return WAITING;
  if (!result.columns.storage_change_mm.some(Number.isFinite)) return "This pass has no values.";
  const marks = shownDepths(result).map((row, index) => {
    const columns = atDepth(result, row);
    const [y, low, high] = STORAGE.map((name) => columns[name]);
    return { x: columns.position_m, y, low, high, colour: seriesColour(index), label: `Above ${columns.depth_m[0]} m` };
  });
  return { x: POSITION, y: GAINED, marks, note: `${caption(result)}, with 95% intervals` };
}

function similarity(result) {
  if (!result) return WAITING;
  const { image: counts, unit, position_m: x, depth_m: y } = result.arrays;
  if (!x.length) return "This pass has no values.";
  const values = Float32Array.from(counts, (count) => count * unit[0]);
  const image = { values, x, y, range: [-0.5, 1], map: "cividis", smooth: true, label: "Similarity (ratio)" };
  return { x: POSITION, y: DEPTH, image, note: caption(result) };
}

function map(result, profiles) {
  const image = result && mapImage(result.columns, result.columns.storage_change_mm, GAINED.label, GAINED.least);
  if (!image) return null;
  const note = `above ${result.columns.depth_m[0]} m, ${caption(result)}`;
  return { ...PLAN_AXES, image, marks: lineMarks(profiles, { colour: "soft", width: 1 }), note };
}
