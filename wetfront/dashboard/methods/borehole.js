// Boreholes: θ against depth and time, the water stored, and recharge.

import { rowsOf } from "../data/results.js";
import {
  caption,
  DEPTH,
  flagsText,
  errorBand,
  flaggedMarks,
  historyImage,
  THETA_AXIS,
  timeChart,
  WAITING,
} from "../draw/scenes.js";
import { fixed, listed } from "../format.js";
import { tablePanel } from "./table.js";

// `recharge_mm` has left the profile, and `least_recharge_mm` is still in it, so neither is labelled as recharge.
const TERMS = [
  { name: "storage_change_mm", label: "Stored", colour: "blue" },
  { name: "rain_mm", label: "Rain", colour: "sky", dash: true },
  { name: "evapotranspiration_mm", label: "Evapotranspiration", colour: "orange", dash: true },
  { name: "recharge_mm", label: "Drained", caveat: "assumed 0", colour: "red" },
  { name: "least_recharge_mm", label: "Most stored below the roots", colour: "green" },
];

/** An air shot is named in the settings, or is taken above the ground. */
export function hasResults({ kind, name, rx_m }, { air_profile, surface_z_m }) {
  const lifted = rx_m?.every(([, , z_m]) => z_m > (surface_z_m ?? 0));
  return (kind === "zop" || kind === "vrp") && name !== air_profile && !lifted;
}

export const compared = {
  table: "borehole",
  along: "depth_m",
  name: "theta",
  x: { label: DEPTH.label },
  y: THETA_AXIS,
};

export function headline(view) {
  const [row] = rowsOf(view.results.last("borehole_balance", view.line, view.cycle));
  if (!row) return null;
  const wetted = Number.isFinite(row.wetted_depth_m) && `wetted to ${fixed(row.wetted_depth_m, 2)} m`;
  return [
    `${row.storage_change_mm > 0 ? "+" : ""}${fixed(row.storage_change_mm, 0)} mm`,
    listed(`stored from the baseline to cycle ${row.cycle}`, wetted, flagsText(row)),
  ];
}

export function panels(view) {
  const history = () => view.results.history("borehole", view.line, ["time_s", "depth_m", "theta", "theta_change"]);
  const image = (title, options) => ({
    title,
    read: () => [history(), view.cycle],
    scene: (results, cycle) =>
      historyImage(results, { along: "depth_m", axis: DEPTH, cycle, ...THETA_AXIS, ...options }),
  });
  return [
    {
      title: "θ against depth",
      size: "tall",
      read: () => [view.results.last("borehole", view.line, view.cycle)],
      scene: profile,
    },
    image("θ in depth and time", { name: "theta" }),
    image("Change since the baseline", { name: "theta_change", label: "Δθ (m³/m³)", signed: true }),
    {
      title: "Water balance",
      size: "wide",
      kind: "chart",
      read: () => [
        view.results.history("borehole_balance", view.line, ["time_s", "flags", ...TERMS.map(({ name }) => name)]),
        view.cycle,
      ],
      scene: (results, cycle) => timeChart(results, { label: "Water (mm)", least: 2 }, termsOf(results), cycle, view.line),
    },
    tablePanel(view, "borehole_air", {
      title: "Air shots",
      columns: ["profile", "time_zero_ns", "scatter_ns", "flags"],
    }),
  ];
}

function termsOf(results) {
  const assumed = results.some(({ columns }) => columns.flags[0]?.includes("no_drainage_assumed"));
  return TERMS.map(({ caveat, ...term }) => ({ ...term, label: listed(term.label, assumed && caveat) }));
}

function profile(result) {
  if (!result) return WAITING;
  const { depth_m: y, theta: x, theta_error, theta_change, flags } = result.columns;
  const edges = Object.values(errorBand(x, theta_error)).map((edge) => ({
    x: edge,
    y,
    colour: "sky",
    width: 0.8,
    label: "± 1 standard error",
  }));
  const measured = { x, y, colour: "blue", width: 2.4, label: "Measured" };
  const baseline = {
    x: x.map((theta, row) => theta - theta_change[row]),
    y,
    colour: "soft",
    dash: true,
    label: "Baseline",
  };
  return {
    x: THETA_AXIS,
    y: DEPTH,
    marks: [...edges, baseline, measured, ...flaggedMarks(x, y, flags)],
    note: caption(result),
  };
}
