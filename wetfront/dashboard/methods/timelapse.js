// The time-lapse method: θ in time and place, the wetting front, the water balance, and maps.

import { seriesColour } from "../draw/colours.js";
import { TRAVEL_TIME } from "../draw/radargram.js";
import { lineMarks } from "../draw/rig.js";
import {
  caption,
  cursor,
  depthSection,
  flaggedCycles,
  flaggedMarks,
  flagSummary,
  historyImage,
  mapImage,
  means,
  PLAN_AXES,
  POSITION,
  THETA_AXIS,
  timeChart,
  timeOf,
  WAITING,
} from "../draw/scenes.js";
import { traceImage } from "../draw/traces.js";
import { elapsedAxis, fixed, listed, THETA } from "../format.js";
import { mean, nearest } from "../numbers.js";
import { passCheckPanel } from "./table.js";

const REFLECTOR = ["Reflector", "orange"];
const FRONT = ["Front", "sky"];
const HISTORY = [
  "time_s",
  "position_m",
  "theta_bulk",
  "theta_bulk_low",
  "theta_bulk_high",
  "storage_change_mm",
  "base_ns",
  "front_ns",
  "flags",
];
const BALANCE = ["time_s", "applied_mm", "stored_mm", "stored_low_mm", "stored_high_mm", "flags"];
const MAX_PROBES = 5;

export const picks = {
  line: {
    table: "timelapse",
    columns: { base_ns: REFLECTOR, front_ns: FRONT, time_zero_ns: ["Time zero", "green"] },
    correctable: ["base_ns", "front_ns", "time_zero_ns"],
  },
  gather: {
    table: "gather_picks",
    columns: { air_ns: ["Air wave", "green"], ground_ns: ["Ground wave", "sky"], base_ns: REFLECTOR },
    correctable: ["base_ns"],
  },
};

export const compared = { table: "timelapse", along: "position_m", name: "theta_bulk", x: POSITION, y: THETA_AXIS };

export function headline(view) {
  const result = view.results.last("timelapse", view.line, view.cycle);
  if (!result) return null;
  const { columns } = result;
  const [theta, low, high, front_m] = ["theta_bulk", "theta_bulk_low", "theta_bulk_high", "front_depth_m"].map((name) =>
    mean(columns[name]),
  );
  const flagged = Array.from(columns.flags).filter(Boolean).length;
  const fronts = columns.front_flags.filter((_, row) => Number.isFinite(columns.front_depth_m[row]));
  const frontIsFlagged = 2 * fronts.filter(Boolean).length > fronts.length;
  const details = listed(
    `cycle ${result.cycle}`,
    Number.isFinite(low) && `95%: ${fixed(low, 3)} to ${fixed(high, 3)}`,
    Number.isFinite(front_m) && `front at ${fixed(front_m, 2)} m${frontIsFlagged ? " (flagged)" : ""}`,
    flagged && `${flagged} of ${columns.flags.length} traces flagged`,
  );
  return [Number.isFinite(theta) ? `θ ${fixed(theta, 3)} m³/m³` : "θ isn't known", details];
}

export function panels(view) {
  const history = () => view.results.history("timelapse", view.line, HISTORY);
  const last = (table, arrays) => view.results.last(table, view.line, view.cycle, arrays);
  const picksOf = new WeakMap(); // an image keeps its own picks while the next one loads
  const choosePlace = (position_m) => view.choose({ position_m });
  const map = (title, name, label, least) => ({
    title,
    read: () => [view.results.last("maps", "", view.cycle), view.measuredProfiles],
    scene: (result, profiles) => mapScene(result, profiles, name, label, least),
  });
  return [
    {
      title: "θ against time",
      kind: "chart",
      read: () => [
        history(),
        view.results.history("probe_comparison", view.line, ["time_s", "theta_probes"]),
        view.survey.probes,
        view.cycle,
      ],
      scene: thetaInTime,
    },
    {
      title: "θ along the line",
      kind: "chart",
      read: () => [last("timelapse"), history()],
      scene: thetaAlong,
      click: ({ x }) => choosePlace(x),
    },
    {
      title: "θ against position and time",
      read: () => [history(), view.cycle],
      scene: (results, cycle) =>
        historyImage(results, { along: "position_m", name: "theta_bulk", ...THETA_AXIS, cycle, axis: POSITION }),
      click: ({ y }) => choosePlace(y),
    },
    {
      title: "Trajectory",
      read: () => [
        view.survey.trajectory(view.line, view.position_m),
        history(),
        view.position_m,
        view.display,
        view.cycle,
      ],
      scene: trajectory,
    },
    {
      title: "Migrated section",
      read: () => {
        const [image, picked] = [last("migrated", true), last("timelapse")];
        if (image && picked?.cycle === image.cycle) picksOf.set(image, picked);
        return [image, picksOf.get(image) ?? null, view.display];
      },
      scene: migrated,
    },
    {
      title: "Water balance",
      kind: "chart",
      read: () => [view.results.history("water_balance", view.line, BALANCE), history(), view.cycle],
      scene: balance,
    },
    map("Map of θ", "theta_bulk", THETA, 0.02),
    map("Map of the water gained", "storage_change_mm", "Water gained (mm)", 5),
    map("Map of the front", "front_depth_m", "Depth (m)", 0.05),
    passCheckPanel(view),
  ];
}

function thetaInTime(history, comparison, probes, cycle) {
  if (!history.length) return WAITING;
  const time = elapsedAxis(history.map(timeOf));
  const at = (results) => results.map((result) => time.of(timeOf(result)));
  const [y, low, high] = ["theta_bulk", "theta_bulk_low", "theta_bulk_high"].map((name) => means(history, name));
  if (!y.some(Number.isFinite) && !probes.size) return "Not measured.";
  const marks = [{ x: at(history), y, low, high, colour: "blue", label: "Radar, with 95% interval" }];
  if (comparison.length)
    marks.push({
      x: at(comparison),
      y: means(comparison, "theta_probes"),
      colour: "ink",
      dash: true,
      label: "Probes' mean",
    });
  [...probes].slice(0, MAX_PROBES).forEach(([label, readings], index) => {
    const x = readings.map((reading) => time.of(reading.time_s));
    marks.push({ x, y: readings.map((reading) => reading.theta), label, colour: seriesColour(1 + index), width: 1 });
  });
  const more = probes.size > MAX_PROBES ? `; ${MAX_PROBES} of ${probes.size} probes` : "";
  const range = time.range ?? [0, Math.max(...marks[0].x)];
  return {
    x: { ...time, range },
    y: THETA_AXIS,
    marks: [...marks, ...flaggedCycles(history, marks[0]), ...cursor(history, time, cycle)],
    note: `mean of ${history[0].profile}${more}`,
  };
}

function thetaAlong(result, [first]) {
  if (!result) return WAITING;
  const {
    position_m: x,
    theta_bulk: y,
    theta_bulk_low: low,
    theta_bulk_high: high,
    theta_wetted,
    flags,
    front_flags,
  } = result.columns;
  if (!y.some(Number.isFinite) && !theta_wetted.some(Number.isFinite)) return `Not measured: ${flagSummary(flags)}.`;
  const marks = [{ x, y, low, high, colour: "blue", label: "Bulk" }];
  for (const dash of [false, true]) {
    const wetted = theta_wetted.map((theta, row) => (Boolean(front_flags[row]) === dash ? theta : NaN));
    const label = `Above the front${dash ? ", flagged" : ""}`;
    if (wetted.some(Number.isFinite)) marks.push({ x, y: wetted, colour: "green", dash, label });
  }
  if (first && first.cycle !== result.cycle) {
    marks.push({
      x: first.columns.position_m,
      y: first.columns.theta_bulk,
      colour: "soft",
      dash: true,
      label: `Cycle ${first.cycle}`,
    });
  }
  return { x: POSITION, y: THETA_AXIS, marks: [...marks, ...flaggedMarks(x, y, flags)], note: caption(result) };
}

function trajectory(all, history, position_m, display, cycle) {
  if (!all.length) return "No passes yet.";
  const {
    dt_ns,
    samples: { length },
  } = all.at(-1);
  const traces = all.filter((trace) => trace.samples.length === length).sort((one, other) => one.time_s - other.time_s);
  const samples = new Float32Array(traces.length * length);
  traces.forEach((trace, column) => samples.set(trace.samples, column * length));
  const time = elapsedAxis(traces.map((trace) => trace.time_s));
  const image = traceImage(
    { samples, length, dt_ns },
    traces.map((trace) => time.of(trace.time_s)),
    { ...display, background: false },
  );
  const rows = history.map(({ columns }) => nearest(columns.position_m, position_m));
  const pick = (name) => history.map(({ columns }, index) => columns[name][rows[index]]);
  const marks = [
    ["base_ns", REFLECTOR],
    ["front_ns", FRONT],
  ].map(([name, [label, colour]]) => {
    return { x: pick("time_s").map(time.of), y: pick(name), label, colour, points: 1.6 };
  });
  return {
    x: time,
    y: TRAVEL_TIME,
    image,
    marks: [...marks, ...cursor(history, time, cycle)],
    note: `at ${fixed(position_m, 2)} m`,
  };
}

function migrated(result, picked, display) {
  if (!result) return "No migrated image.";
  const curve = (name, [label, colour]) => ({
    x: picked.columns.position_m,
    y: picked.columns[name],
    label,
    colour,
    dash: true,
  });
  const marks = picked ? [curve("reflector_depth_m", REFLECTOR), curve("front_depth_m", FRONT)] : [];
  return depthSection(result, display, marks);
}

function balance(results, history, cycle) {
  const axis = { label: "Water (mm)", least: 2 };
  const stored = { colour: "blue", label: "Stored, by radar" };
  if (!results.length)
    return timeChart(history, axis, [{ ...stored, name: "storage_change_mm" }], cycle, "the water applied isn't known");
  const shown = results.findLast((result) => result.cycle <= (cycle ?? Infinity)) ?? results[0];
  const { applied_mm, stored_mm, flags } = shown.columns;
  const applied = flags[0].includes("not_measured") ? "Applied (nominal rate)" : "Applied";
  const curves = [
    { ...stored, name: "stored_mm", low: "stored_low_mm", high: "stored_high_mm", flag: "storage_doubtful" },
    { name: "applied_mm", colour: "orange", dash: true, label: applied },
  ];
  return timeChart(results, axis, curves, cycle, `${fixed(stored_mm[0], 1)} of ${fixed(applied_mm[0], 1)} mm applied is stored`);
}

function mapScene(result, profiles, name, label, least) {
  const image = result && mapImage(result.columns, result.columns[name], label, least);
  if (!image) return null;
  const marks = lineMarks(profiles, { colour: "ink", width: 0.7, label: "Measured lines; the rest is interpolated" });
  return { ...PLAN_AXES, image, marks, note: caption(result) };
}
