// The waveguide: a gather's dispersion, and the wet layer that explains it.

import { rowsOf } from "../data/results.js";
import { isGather } from "../data/survey.js";
import { caption, flagsText, THETA_AXIS, timeChart, WAITING } from "../draw/scenes.js";
import { fixed, listed } from "../format.js";
import { tablePanel } from "./table.js";

const FREQUENCY = { label: "Frequency (MHz)" };
const HISTORY = ["time_s", "thickness_m", "thickness_low_m", "thickness_high_m", "layer_theta", "lower_theta"];

export const hasResults = isGather;
export const compared = {
  table: "waveguide_curve",
  along: "frequency_mhz",
  name: "model_velocity_m_ns",
  x: FREQUENCY,
  y: { label: "Phase velocity (m/ns)" },
  points: true,
};

export function headline(view) {
  const [row] = rowsOf(view.results.last("waveguide", view.line, view.cycle));
  if (!row) return null;
  const theta = `θ ${fixed(row.layer_theta, 3)} in it and ${fixed(row.lower_theta, 3)} below`;
  return [`Layer ${fixed(row.thickness_m, 2)} m`, listed(`cycle ${row.cycle}`, theta, flagsText(row))];
}

export function panels(view) {
  const last = (table, arrays) => view.results.last(table, view.line, view.cycle, arrays);
  const inTime = (title, axis, curves) => ({
    title,
    kind: "chart",
    read: () => [view.results.history("waveguide", view.line, [...HISTORY, "flags"]), view.cycle],
    scene: (history, cycle) => timeChart(history, axis, curves, cycle, view.line),
  });
  return [
    {
      title: "Dispersion",
      size: "tall",
      read: () => [last("waveguide_image", true), last("waveguide_curve")],
      scene: dispersion,
    },
    inTime("The layer's thickness", { label: "Thickness (m)", least: 0.05 }, [
      {
        name: "thickness_m",
        low: "thickness_low_m",
        high: "thickness_high_m",
        colour: "blue",
        label: "Best fit, with the range of similar fits",
      },
    ]),
    inTime("θ against time", THETA_AXIS, [
      { name: "layer_theta", colour: "blue", label: "In the layer" },
      { name: "lower_theta", colour: "orange", label: "Below it" },
    ]),
    tablePanel(view, "waveguide_alternatives", { title: "Layers that fit about as well", size: "wide" }),
  ];
}

function dispersion(result, curve) {
  if (!result) return WAITING;
  const { coherence: values, frequency_mhz: x, slowness_ns_m: y } = result.arrays;
  const picked = curve?.cycle === result.cycle ? rowsOf(curve) : [];
  const slowness = (rows, name) => ({ x: rows.map((row) => row.frequency_mhz), y: rows.map((row) => 1 / row[name]) });
  const model = [...new Set(picked.map(({ mode }) => mode))].map((mode) => {
    return {
      ...slowness(
        picked.filter((row) => row.mode === mode),
        "model_velocity_m_ns",
      ),
      colour: "green",
      label: "Best layer",
    };
  });
  const marks = [{ ...slowness(picked, "velocity_m_ns"), colour: "red", points: 2.5, label: "Picks" }, ...model];
  const image = { values, x, y, range: [0, 1], map: "cividis", label: "Coherence (0 to 1)", smooth: true };
  return { x: FREQUENCY, y: { label: "Slowness (ns/m)" }, image, marks, note: caption(result) };
}
