// Detections that are linked from line to line, as pipes or as flow paths: in plan, in three dimensions, and in section.

import { rowsOf } from "../data/results.js";
import { listed, plural } from "../format.js";
import { clamp, extent } from "../numbers.js";
import { colourAt, SERIES_COLOURS, seriesColour } from "./colours.js";
import { lineMarks } from "./rig.js";
import { depthSection, PLAN_AXES, WAITING } from "./scenes.js";

const TURN = 0.15;

/** `table` names the detections, and is the stem of `_links` and `_image`. `group` and `depth` are two of its columns. */
export function networkPanels(view, { table, group, depth, noun, imageTitle }) {
  let angles = { turn: -0.6, tilt: 0.5 };
  const read = () => [
    view.results.cycle(table, view.cycle),
    view.results.cycle(`${table}_links`, view.cycle),
    view.survey.overview.profiles,
  ];
  const network =
    (draw) =>
    (found, links, profiles, ...more) => {
      if (!found.length) return WAITING;
      const points = rowsOf(found).map((row) => ({ ...row, group: row[group], place: [row.x_m, row.y_m, row[depth]] }));
      const end = (row, side) => ["x_m", "y_m", "depth_m"].map((name) => row[`${side}_${name}`]);
      const current = rowsOf(links).filter(({ cycle }) => cycle === found[0].cycle);
      const segments = current.map((row) => ({
        group: row[group],
        dash: row.kind === "bridged",
        ends: [end(row, "from"), end(row, "to")],
      }));
      const scene = draw({ points, segments, noun }, lineMarks(profiles, { colour: "line", width: 0.8 }), ...more);
      return { ...scene, note: listed(`cycle ${found[0].cycle}`, plural(points.length, "detection"), scene.note) };
    };
  const turn = (across, down) => {
    angles = { turn: angles.turn + TURN * across, tilt: clamp(angles.tilt + TURN * down, 0, Math.PI / 2) };
    view.choose({});
  };
  return [
    { title: "Plan", size: "tall", read, scene: network(plan) },
    { title: "In 3-D", size: "wide.tall", read: () => [...read(), angles], scene: network(perspective), turn },
    {
      title: imageTitle,
      read: () => [
        view.results.last(`${table}_image`, view.line, view.cycle, true),
        view.results.last(table, view.line, view.cycle),
        view.display,
      ],
      scene: (image, found, display) => section(image, found, depth, display),
    },
  ];
}

/** Counts a cycle's detections, and what they are linked into once the cycle is complete. `groups` is a table. */
export function networkHeadline({ results, cycle }, table, groups, noun) {
  const [lines, linked] = [table, groups].map((name) => results.cycle(name, cycle));
  if (!lines?.length || !linked) return null;
  const detections = plural(rowsOf(lines).length, "detection");
  const where = `${plural(lines.length, "line")} of cycle ${lines[0].cycle}`;
  if (linked[0]?.cycle !== lines[0].cycle) return [detections, `on ${where}, not linked`];
  return [plural(rowsOf(linked).length, noun), `${detections} on ${where}`];
}

function plan({ points, segments, noun }, lines) {
  const groups = [...new Set(points.map(({ group }) => group))].filter(Boolean);
  groups.sort((one, other) => String(one).localeCompare(other, "en", { numeric: true }));
  const colourOf = (group) => (groups.includes(group) ? seriesColour(groups.indexOf(group)) : "soft");
  const links = segments.map(({ ends, group, dash }) => {
    return { x: ends.map(([x]) => x), y: ends.map(([, y]) => y), colour: colourOf(group), dash, width: 2 };
  });
  const dots = points.map(({ x_m, y_m, flags, group }) => {
    const style = flags ? { colour: "soft", points: 2, label: "Flagged" } : { colour: colourOf(group), points: 3.5 };
    return { x: [x_m], y: [y_m], ...style };
  });
  const names = groups.length > SERIES_COLOURS.length ? [`A colour for each ${noun}`] : groups;
  const keys = names.map((label, index) => ({ x: [], y: [], colour: seriesColour(index), label }));
  if (segments.some(({ dash }) => dash)) keys.push({ x: [], y: [], colour: "soft", dash: true, label: "Bridged" });
  return { ...PLAN_AXES, marks: [...keys, ...lines, ...links, ...dots] };
}

/** A parallel projection, in a box whose edges give the scales. */
function perspective({ points, segments }, lines, { turn, tilt }) {
  const spans = ["x", "y"].map((name, axis) =>
    extent(
      points.map(({ place }) => place[axis]),
      ...lines.map((line) => line[name]),
    ),
  );
  if (!(spans[0][1] >= spans[0][0])) return { ...PLAN_AXES, marks: [] };
  const deepest_m = Math.ceil(10 * Math.max(0.1, extent(points.map(({ place }) => place[2]))[1])) / 10;
  const stretch = Math.max(Math.round(Math.max(...spans.map(([low, high]) => high - low)) / deepest_m / 2.5), 1);
  const [[x0, x1], [y0, y1]] = spans;
  const project = (places, style) => {
    const turned = places.map(([x, y, down]) => {
      const [east, north] = [x - (x0 + x1) / 2, y - (y0 + y1) / 2];
      const away = east * Math.sin(turn) + north * Math.cos(turn);
      return [east * Math.cos(turn) - north * Math.sin(turn), away * Math.sin(tilt) - stretch * down * Math.cos(tilt)];
    });
    return { x: turned.map(([x]) => x), y: turned.map(([, y]) => y), ...style };
  };
  const corners = [
    [x0, y0],
    [x1, y0],
    [x1, y1],
    [x0, y1],
    [x0, y0],
  ];
  const level = (down) => corners.map((corner) => [...corner, down]);
  const frame = { colour: "line", width: 1 };
  const name = (place, text) => project([place], { colour: "ink", width: 0, text });
  const shade = (down) => colourAt("water", down / deepest_m);
  const marks = [
    project(level(0), { colour: "soft", fill: 0.12 }),
    ...[0, deepest_m].map((down) => project(level(down), frame)),
    ...corners.map((corner) =>
      project(
        [
          [...corner, 0],
          [...corner, deepest_m],
        ],
        frame,
      ),
    ),
    // An outline, as one end of the colour map is invisible on a white background and the other on a dark one.
    ...segments.map(({ ends, dash }) => project(ends, { colour: "soft", dash, width: 4.6 })),
    ...points.map(({ place }) => project([place], { colour: "soft", points: 3.9 })),
    ...segments.map(({ ends, dash }) =>
      project(ends, { colour: shade((ends[0][2] + ends[1][2]) / 2), dash, width: 3 }),
    ),
    ...points.map(({ place }) => project([place], { colour: shade(place[2]), points: 3 })),
    name([(x0 + x1) / 2, y0, deepest_m], `X ${x0.toFixed(1)} to ${x1.toFixed(1)} m`),
    name([x0, (y0 + y1) / 2, 0], `Y ${y0.toFixed(1)} to ${y1.toFixed(1)} m`),
  ];
  const bar = { range: [0, deepest_m], map: "water", label: "Depth (m)", down: true };
  return {
    x: {},
    y: {},
    equal: true,
    bare: true,
    bar,
    marks,
    note: `${stretch > 1 ? `depth ×${stretch}, ` : ""}drag to turn`,
  };
}

function section(result, found, depth, display) {
  if (!result) return WAITING;
  const here = found?.cycle === result.cycle ? found.columns : {};
  const marks = [
    { x: here.position_m ?? [], y: here[depth] ?? [], colour: "orange", points: 3.5, label: "Detections" },
  ];
  const clip = 1 - (1 - display.clip) / 10; // a few small spots are all that matters
  return depthSection(result, { ...display, clip }, marks);
}
