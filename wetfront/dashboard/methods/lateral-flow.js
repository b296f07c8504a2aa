// Lateral flow: what has changed since the dry survey, linked into flow paths.

import { rowsOf } from "../data/results.js";
import { seriesColour } from "../draw/colours.js";
import { networkHeadline, networkPanels } from "../draw/networks.js";
import { POSITION, timeChart, WAITING } from "../draw/scenes.js";
import { passCheckPanel, tablePanel } from "./table.js";

const REPEATS = ["time_s", "difference_before", "difference_after", "flags"];

export const compared = {
  table: "lateral_flow",
  along: "position_m",
  name: "depth_m",
  x: POSITION,
  y: { label: "Depth (m)" },
  points: true,
};

export const headline = (view) => networkHeadline(view, "lateral_flow", "lateral_flow_paths", "flow path");

export function panels(view) {
  const counts = (title, labelOf) => ({
    title,
    kind: "chart",
    read: () => [view.results.history("lateral_flow_counts", "", ["place", "top_m", "bottom_m", "detections"])],
    scene: (history) => countScene(history, labelOf),
  });
  const curves = [
    { name: "difference_after", label: "Standardised", colour: "blue" },
    { name: "difference_before", label: "As recorded", colour: "soft", dash: true },
  ];
  return [
    ...networkPanels(view, {
      table: "lateral_flow",
      group: "path",
      depth: "depth_m",
      noun: "path",
      imageTitle: "Change, migrated",
    }),
    counts("Detections by depth", ({ top_m, bottom_m }) =>
      bottom_m ? `${top_m.toFixed(2)} to ${bottom_m.toFixed(2)} m` : `below ${top_m.toFixed(2)} m`,
    ),
    counts("Detections by place", ({ place }) => place),
    {
      title: "Difference from the dry survey",
      kind: "chart",
      read: () => [view.results.history("lateral_flow_repeats", view.line, REPEATS), view.cycle],
      scene: (history, cycle) => timeChart(history, { label: "RMS (relative)" }, curves, cycle, view.line),
    },
    passCheckPanel(view),
    tablePanel(view, "lateral_flow_paths", {
      title: "Flow paths",
      size: "wide",
      columns: ["path", "detections", "forks", "length_m", "shallowest_m", "deepest_m"],
    }),
    tablePanel(view, "lateral_flow_probes", {
      title: "Rises in the probes",
      columns: ["sensor", "jump", "distance_m", "path", "flags"],
    }),
  ];
}

function countScene(history, labelOf) {
  if (!history.length) return WAITING;
  const x = history.map(({ cycle }) => cycle);
  const total = (result, label) =>
    rowsOf(result).reduce((sum, row) => sum + (labelOf(row) === label ? row.detections : 0), 0);
  const marks = [...new Set(rowsOf(history).map(labelOf))].map((label, index, all) => {
    const width = 1.4 + (3.6 * (all.length - 1 - index)) / all.length; // equal counts would hide each other
    return { x, y: history.map((result) => total(result, label)), label, colour: seriesColour(index), width };
  });
  const range = [0, 1.1 * Math.max(4, ...marks.flatMap(({ y }) => y))];
  return { x: { label: "Cycle (number)", whole: true }, y: { label: "Detections (count)", range }, marks };
}
