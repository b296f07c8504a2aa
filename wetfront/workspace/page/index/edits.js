// Corrections of many rows at once. Each takes rows, in the table's order, and returns an edit for each.

import { rounded } from "./cells.js";

export const lengthOf = (row) => Math.hypot(row.x1_m - row.x0_m, row.y1_m - row.y0_m);

/** The rows go round `count` lines, cycle after cycle. */
export function asRepeats(rows, count, name, firstCycle) {
  return rows.map(({ row }, at) => ({
    row,
    profile: count === 1 ? name : `${name}${(at % count) + 1}`,
    cycle: firstCycle + Math.floor(at / count),
  }));
}

export function reversed({ row, x0_m, y0_m, x1_m, y1_m, z0_m, z1_m }) {
  return { row, x0_m: x1_m, y0_m: y1_m, x1_m: x0_m, y1_m: y0_m, ...(z0_m !== null && { z0_m: z1_m, z1_m: z0_m }) };
}

/** Whether a row runs against another one. */
export function isAgainst(row, other) {
  return (row.x1_m - row.x0_m) * (other.x1_m - other.x0_m) + (row.y1_m - row.y0_m) * (other.y1_m - other.y0_m) < 0;
}

/**
 * Lays the profiles side by side, `spacing_m` apart, along the axis "x" or "y". Without `length_m`, each keeps its own.
 * `backwards` says which passes start at the far end: "kept", "none", "lines", "cycles" or "passes".
 */
export function laidOut(rows, { x_m, y_m, axis, length_m, spacing_m, backwards }) {
  const [profiles, cycles] = ["profile", "cycle"].map((key) => [...new Set(rows.map((row) => row[key]))]);
  return rows.map((row, at) => {
    const line = profiles.indexOf(row.profile);
    const turn = { lines: line, cycles: cycles.indexOf(row.cycle), passes: at, none: 0 }[backwards];
    const isBackwards = backwards === "kept" ? isAgainst(row, rows[0]) : turn % 2 === 1;
    const along = [0, length_m ?? lengthOf(row)];
    const [[x0_m, y0_m], [x1_m, y1_m]] = (isBackwards ? along.reverse() : along).map((distance_m) => {
      const steps = [distance_m, line * spacing_m];
      const [across, up] = axis === "x" ? steps : steps.reverse();
      return [rounded(x_m + across), rounded(y_m + up)];
    });
    return { row: row.row, x0_m, y0_m, x1_m, y1_m };
  });
}

/** Cycles start `cycle_s` apart, and within a cycle the rows follow each other after `pass_s`. */
export function timed(rows, start_s, cycle_s, pass_s) {
  const first = Math.min(...rows.map(({ cycle }) => cycle));
  const taken = new Map();
  return rows.map(({ row, cycle }) => {
    const place = taken.get(cycle) ?? 0;
    taken.set(cycle, place + 1);
    return { row, time_s: start_s + (cycle - first) * cycle_s + place * pass_s };
  });
}
