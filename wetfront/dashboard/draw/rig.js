// The rig from above, with a plan's profiles and the antennas.

import { isGather } from "../data/survey.js";
import { extent } from "../numbers.js";
import { padded } from "./plot.js";

const MAX_NAMED = 40;
const SKIPPED = { label: "Skipped", colour: "soft", dash: true, width: 1.5 };

/** Returns [[least x, greatest x], [least y, greatest y]] that the antennas can reach, or null without a gantry. */
export function reachOf({ axes, tx_m, rx_m }) {
  if (!Object.keys(axes).length) return null;
  const ends = (antenna, origin, index, end) =>
    Object.values(axes).reduce(
      (sum, axis) => sum + (axis.moves.includes(`${antenna}.${"xy"[index]}`) ? axis[end] : 0),
      origin[index],
    );
  return [0, 1].map((index) =>
    extent(["min_m", "max_m"].flatMap((end) => [ends("tx", tx_m, index, end), ends("rx", rx_m, index, end)])),
  );
}

/** With `closeUp`, the view fits the profiles and the antennas rather than the whole rig. */
export function rigScene(rig, profiles, { gantry, current, closeUp, named, skipped = [] } = {}) {
  const reach = reachOf(rig);
  const placed = profiles.filter((profile) => profile.tx_m);
  if (!reach && !placed.length) return "The plan gives no positions.";
  const marks = placed.map((profile) => ({
    ...profileMark(profile, profile.name === current, named && placed.length <= MAX_NAMED),
    ...(skipped.includes(profile.name) && SKIPPED),
  }));
  marks.sort((one, other) => other.width - one.width);
  if (gantry?.homed) {
    const dot = ([x, y], label, colour) => ({ x: [x], y: [y], label, colour, points: 5 });
    marks.push(dot(gantry.tx_m, "Transmitter", "red"), dot(gantry.rx_m, "Receiver", "green"));
  }
  const spans = ["x", "y"].map((name, axis) =>
    extent(...marks.map((mark) => mark[name]), closeUp && placed.length ? [] : reach?.[axis]),
  );
  if (reach) {
    const [[x0, x1], [y0, y1]] = reach;
    const outline = { x: [x0, x1, x1, x0, x0], y: [y0, y0, y1, y1, y0], colour: "soft" };
    const bridge = gantry?.homed
      ? [{ x: [gantry.tx_m[0], gantry.rx_m[0]], y: [y0, y1], colour: "line", width: 9 }]
      : [];
    marks.unshift(
      { ...outline, fill: 0.08 },
      { ...outline, width: 1 },
      ...(gantry?.tx_m?.[0] === gantry?.rx_m?.[0] ? bridge : []),
    );
  }
  const [x, y] = spans.map((span, axis) => ({ label: `${"XY"[axis]} (m)`, range: padded(padded(span, 0.5)) }));
  return { x, y, equal: true, marks, note: gantry && !gantry.homed ? "not homed" : (current ?? "") };
}

/** The common-offset lines, as marks on a map. */
export function lineMarks(profiles, style) {
  const lines = profiles.filter(({ kind, tx_m }) => kind === "cop" && tx_m);
  return lines.map((line) => ({ ...profileMark(line), label: undefined, ...style }));
}

function profileMark(profile, isCurrent, named) {
  const { tx_m, rx_m, kind, name } = profile;
  const middle = (end) => tx_m[end].map((value, axis) => (value + rx_m[end][axis]) / 2);
  const ends = kind === "cop" ? [middle(0), middle(1)] : [tx_m[1], rx_m[1]];
  const [label, colour, width] = isGather(profile)
    ? ["Gather", "orange", 5]
    : [kind === "cop" ? "Line" : "Wells", "blue", 2];
  const [x, y] = [0, 1].map((axis) => ends.map((end) => end[axis]));
  return { x, y, label, colour, width: width + (isCurrent ? 2 : 0), text: named ? name : undefined };
}
