// The hydraulics method: the forecast ahead of the measured storage, the parameters and their curves.
// The panels of the method that measures the water follow.

import { rowsOf } from "../data/results.js";
import { seriesColour } from "../draw/colours.js";
import { cursor, DEPTH, historyImage, THETA_AXIS, timeOf, WAITING } from "../draw/scenes.js";
import { brief, clockTime, duration, elapsedAxis, listed, THETA, words } from "../format.js";
import { tablePanel } from "./table.js";
import * as timeShift from "./time-shift.js";
import * as timelapse from "./timelapse.js";

export const { picks, compared } = timelapse;

const FIT = ["stretch", "time_s", "measured_mm", "modelled_mm"];
const ESTIMATES = ["stretch", "layer", "time_s", "parameter", "value", "low", "high"];
const log = Math.log10;
const same = (value) => value;

const water = (view) => (view.results.analysis.settings.measure === "time-shift" ? timeShift : timelapse);

export function headline(view) {
  const measured = water(view).headline(view);
  const [fit] = rowsOf(view.results.last("hydraulic_fit", view.line, view.cycle));
  return measured && [measured[0], listed(measured[1], fit && outlook(fit))];
}

export function panels(view) {
  const last = (table) => view.results.last(table, view.line, view.cycle);
  const fits = () => view.results.history("hydraulic_fit", view.line, FIT);
  const chart = (title, read, scene) => ({ title, kind: "chart", read, scene });
  const estimate = (parameter, label, scale) =>
    chart(
      `${label.split(" (")[0]} against time`,
      () => [view.results.history("hydraulic_parameters", view.line, ESTIMATES), view.cycle],
      (history, cycle) => parameterHistory(history, cycle, parameter, label, scale),
    );
  return [
    chart("Storage and its forecast", () => [fits(), last("forecast"), last("hydraulic_fit"), view.cycle], storageAhead),
    chart("Drainage forecast", () => [fits(), last("forecast"), last("hydraulic_fit")], drainageAhead),
    { title: "Hydraulic parameters", kind: "table", read: () => [last("hydraulic_parameters")], scene: parameterTable },
    estimate("alpha_per_m", "α (1/m)", same),
    estimate("n", "n (no unit)", same),
    estimate("ks_mm_min", "log₁₀ Ks (mm/min)", log),
    chart(
      "Retention curve",
      () => [last("retention_curve")],
      (result) => curves(result, "suction_m", log, ["theta", "theta_low", "theta_high"], same, "log₁₀ suction (m)", THETA),
    ),
    chart(
      "Conductivity curve",
      () => [last("conductivity_curve")],
      (result) => {
        const names = ["conductivity_mm_min", "conductivity_low_mm_min", "conductivity_high_mm_min"];
        return curves(result, "theta", same, names, (k) => Math.max(log(k), -6), THETA, "log₁₀ K (mm/min)");
      },
    ),
    {
      title: "Modelled θ against depth and time",
      read: () => [view.results.history("modelled_theta", view.line, ["stretch", "time_s", "depth_m", "theta"]), view.cycle],
      scene: (history, cycle) =>
        historyImage(history.map(firstStretch), { along: "depth_m", name: "theta", ...THETA_AXIS, cycle, axis: DEPTH }),
    },
    tablePanel(view, "forecast_scores", {
      title: "Earlier forecasts of this pass",
      columns: ["profile", "stretch", "forecast_cycle", "forecast_mm", "measured_mm", "error_mm", "flags"],
    }),
    ...water(view).panels(view),
  ];
}

function outlook({ flags, time_s, breakthrough_s, breakthrough_low_s, breakthrough_high_s }) {
  if (flags) return `no hydraulic fit: ${words(flags).replaceAll(";", ", ")}`;
  if (!Number.isFinite(breakthrough_s)) return "no breakthrough within the forecast";
  if (breakthrough_s <= time_s) return `breakthrough was at ${clockTime(breakthrough_s)}`;
  const latest = Number.isFinite(breakthrough_high_s) ? `to ${clockTime(breakthrough_high_s)}` : "or later";
  return `breakthrough expected in ${duration(breakthrough_s - time_s)} (${clockTime(breakthrough_low_s)} ${latest})`;
}

/** Returns the rows of each stretch and layer, with a colour and a name that is empty where there is only one. */
function groups(rows) {
  const found = new Map();
  for (const row of rows) {
    const name = listed(`stretch ${row.stretch}`, row.layer && `layer ${row.layer}`);
    found.set(name, [...(found.get(name) ?? []), row]);
  }
  return [...found].map(([name, own], index) => ({
    rows: own,
    colour: seriesColour(index),
    label: (text) => listed(text, found.size > 1 && name),
    column: (key, scale = same) => own.map((row) => scale(row[key])),
  }));
}

function forecastBands(forecast, time, stem) {
  return groups(rowsOf(forecast).filter((row) => !row.flags)).map(({ column, colour, label }) => {
    const [y, low, high] = ["", "_low", "_high"].map((end) => column(`${stem}${end}_mm`));
    return { x: column("time_s", time.of), y, low, high, colour, dash: true, label: label("Forecast, with 95% interval") };
  });
}

const axisOf = (history, forecast) => elapsedAxis([...history.map(timeOf), ...(forecast?.columns.time_s ?? [])]);

function storageAhead(history, forecast, fit, cycle) {
  if (!history.length || !fit) return WAITING;
  const time = axisOf(history, forecast);
  const measured = groups(rowsOf(history)).map(({ column, colour, label }) => ({
    x: column("time_s", time.of),
    y: column("measured_mm"),
    colour,
    label: label("Measured"),
  }));
  const marks = [...measured, ...forecastBands(forecast, time, "storage_change"), ...cursor(history, time, cycle)];
  const rows = rowsOf(fit);
  const note = rows.find((row) => row.note)?.note ?? `RMS misfit ${brief(Math.max(...rows.map((row) => row.misfit)))} σ`;
  return { x: time, y: { label: "Storage change (mm)", least: 5 }, marks, note };
}

function drainageAhead(history, forecast, fit) {
  if (!history.length || !fit) return WAITING;
  const time = axisOf(history, forecast);
  const bands = forecastBands(forecast, time, "drained");
  if (!bands.length) return `There is no forecast: ${words(forecast?.columns.flags[0] ?? "")}.`;
  const rows = rowsOf(fit);
  const expected = rows.filter((row) => row.breakthrough_s > row.time_s);
  const marks = [...bands, ...expected.map((row) => ({ atX: time.of(row.breakthrough_s), colour: "orange" }))];
  return { x: time, y: { label: "Drained (mm)", least: 5 }, marks, note: outlook(rows[0]) };
}

function parameterHistory(history, cycle, parameter, label, scale) {
  const rows = rowsOf(history).filter((row) => row.parameter === parameter);
  if (!rows.some((row) => Number.isFinite(row.value))) return history.length ? "The fit is withheld." : WAITING;
  const time = elapsedAxis(history.map(timeOf));
  const marks = groups(rows).map(({ column, colour, label: name }) => {
    const [y, low, high] = ["value", "low", "high"].map((key) => column(key, scale));
    return { x: column("time_s", time.of), y, low, high, colour, label: name("Estimate, with 95% interval") };
  });
  return { x: time, y: { label }, marks: [...marks, ...cursor(history, time, cycle)] };
}

function curves(result, across, xScale, names, yScale, xLabel, yLabel) {
  if (!result) return WAITING;
  const marks = groups(rowsOf(result)).flatMap(({ rows, column, colour, label }) => {
    const [x, [y, low, high]] = [column(across, xScale), names.map((name) => column(name, yScale))];
    const visited = y.map((value, row) => (rows[row].flags ? NaN : value));
    return [
      { x, y, low, high, colour, label: label("Estimate, with 95% band") },
      { x, y: visited, colour, points: 2.5, label: label("Visited") },
    ];
  });
  return marks.length ? { x: { label: xLabel }, y: { label: yLabel }, marks } : "The fit is withheld.";
}

const firstStretches = new WeakMap();

function firstStretch(result) {
  if (!firstStretches.has(result)) {
    const own = ([name, values]) => [name, values.filter((_, row) => result.columns.stretch[row] === 1)];
    firstStretches.set(result, { ...result, columns: Object.fromEntries(Object.entries(result.columns).map(own)) });
  }
  return firstStretches.get(result);
}

/** The stretch and the layer are shown only where there are several, so that the intervals fit in the panel. */
function parameterTable(result) {
  const rows = rowsOf(result);
  const parts = ["stretch", "layer"].filter((name) => rows.some((row) => row[name] > 1));
  const headings = [...parts, "parameter", "value", "low", "high", "flags"];
  const cells = rows.map((row) => headings.map((name) => row[name]));
  return rows.length ? { headings, rows: cells, note: `${rows[0].profile}, cycle ${rows[0].cycle}` } : null;
}
