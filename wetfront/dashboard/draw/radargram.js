// The scene of one section, with a method's picks on it.

import { isGather } from "../data/survey.js";
import { listed } from "../format.js";
import { caption } from "./scenes.js";
import { traceImage } from "./traces.js";

export const TRAVEL_TIME = { label: "Time (ns)", down: true };

/** A gather is drawn against its offset, and any other profile against the distance from its start. */
export const shiftOf = (section) => (isGather(section) ? section.first_offset_m : 0);

/** `picks` is a method's { columns: {name: [label, colour]} }, and `picked` the result that has those columns. */
export function radargramScene(section, picks, picked, display, baseline) {
  const along = (position_m) => position_m.map((value) => value + shiftOf(section));
  const x = along(section.position_m);
  const image = traceImage(section, x, display, baseline);
  const earlier = picked && picked.cycle !== section.cycle;
  const marks = picked?.columns.position_m
    ? pickMarks(picks, picked, along(picked.columns.position_m), { dash: earlier })
    : [];
  if (section.head_m !== undefined) {
    image.faded = section.time_s.map(Number.isNaN);
    marks.push({ x, y: section.first_break_ns, colour: "pink", points: 1.2, label: "First break" });
    marks.push({ atX: section.head_m + shiftOf(section), colour: "red" });
  }
  const note = listed(
    caption(section),
    baseline && `minus cycle ${baseline.cycle}`,
    earlier && `picks of ${picked.cycle}`,
  );
  const label = isGather(section) ? "Offset (m)" : section.kind === "cop" ? "Position (m)" : "Along the well (m)";
  return { x: { label }, y: TRAVEL_TIME, image, marks, note };
}

export function pickMarks(picks, { columns }, x, style = {}) {
  const present = Object.entries(picks.columns).filter(([name]) => columns[name]?.some(Number.isFinite));
  return present.map(([name, [label, colour]]) => ({ x, y: columns[name], label, colour, ...style }));
}
