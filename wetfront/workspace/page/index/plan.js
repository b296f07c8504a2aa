// The index seen from above: each line with an arrow for the way that it was pulled, and each gather and well.

import { padded } from "../../../dashboard/draw/plot.js";
import { extent } from "../../../dashboard/numbers.js";
import { lengthOf } from "./edits.js";

const MOST_NAMED = 16;
/** Sizes, as shares of the survey's. */
const ARROW_SHARE = 0.05;
const LETTER_SHARE = 0.045;

export function planScene(rows, selected) {
  const used = rows.filter(({ use }) => use);
  if (!used.length) return "Every file is left out.";
  const spans = [0, 1].map((axis) => extent(used.flatMap((row) => placesOf(row).map((place) => place[axis]))));
  const size_m = Math.max(...spans.map(([low, high]) => high - low), 0.5);
  const distinct = new Map(used.map((row) => [JSON.stringify([placesOf(row), selected.has(row.row), row.kind]), row]));
  const drawn = [...distinct.values()].sort((one, other) => selected.has(one.row) - selected.has(other.row));
  const marks = drawn.flatMap((row) => marksOf(row, selected.has(row.row), ARROW_SHARE * size_m));
  const names = nameMarks(used, size_m);
  spans[0][1] += Math.max(0, ...names.map(({ text }) => (text.length + 2) * LETTER_SHARE * size_m));
  const [x, y] = spans.map((span, axis) => ({ label: `${"XY"[axis]} (m)`, range: padded(span, 0.3 * size_m) }));
  return { x, y, equal: true, marks: [...marks, ...names] };
}

/** Returns the row in use whose line or place is nearest to a point. */
export function nearestRow(rows, { x, y }) {
  const distance = (row) => {
    const [[x0, y0], [x1, y1]] = placesOf(row);
    const share = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2) || 0;
    const along = Math.min(Math.max(share, 0), 1);
    return Math.hypot(x0 + along * (x1 - x0) - x, y0 + along * (y1 - y0) - y);
  };
  return rows.filter(({ use }) => use).sort((one, other) => distance(one) - distance(other))[0];
}

function placesOf({ x0_m, y0_m, x1_m, y1_m, tx_x_m, tx_y_m, rx_x_m, rx_y_m }) {
  const wells = [tx_x_m, tx_y_m, rx_x_m, rx_y_m];
  const [a, b, c, d] = wells.includes(null) ? [x0_m, y0_m, x1_m, y1_m] : wells;
  return [
    [a, b],
    [c, d],
  ];
}

function marksOf(row, isSelected, arrow_m) {
  const [x, y] = [0, 1].map((axis) => placesOf(row).map((place) => place[axis]));
  const [label, colour] = isSelected ? ["Selected", "red"] : row.kind === "cop" ? ["Line", "blue"] : [];
  if (row.kind !== "cop" || !lengthOf(row)) {
    const [name, paint] = ["cmp", "warr"].includes(row.kind) ? ["Gather", "orange"] : ["Wells", "green"];
    return [{ x, y, points: 4.5, label: label ?? name, colour: colour ?? paint }];
  }
  const heading = Math.atan2(y[1] - y[0], x[1] - x[0]);
  const barbs = (end, turn) => [end - arrow_m * turn(heading - 0.4), end, end - arrow_m * turn(heading + 0.4)];
  return [
    { x, y, label, colour },
    { x: barbs(x[1], Math.cos), y: barbs(y[1], Math.sin), colour },
  ];
}

/** Profiles that end at about the same place share one name, so that names don't cover each other. */
function nameMarks(rows, size_m) {
  const groups = [];
  for (const row of new Map(rows.toReversed().map((one) => [one.profile, one])).values()) {
    const [x, y] = placesOf(row).sort((one, other) => other[0] - one[0] || other[1] - one[1])[0];
    const near = groups.find((group) => Math.abs(group.x - x) < 0.12 * size_m && Math.abs(group.y - y) < 0.05 * size_m);
    if (near) Object.assign(near, { name: row.profile, others: near.others + 1 });
    else groups.push({ x, y, name: row.profile, others: 0 });
  }
  const text = ({ name, others }) => name.slice(0, 12) + (others ? ` +${others}` : "");
  const mark = (group) => ({
    x: [group.x + ARROW_SHARE * size_m],
    y: [group.y],
    width: 0,
    colour: "ink",
    text: text(group),
  });
  return groups.length > MOST_NAMED ? [] : groups.map(mark);
}
