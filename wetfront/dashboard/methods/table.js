// For a method with no view of its own: each of its tables, for the cycle in view.

import { rowsOf } from "../data/results.js";
import { WAITING } from "../draw/scenes.js";
import { capital, words } from "../format.js";

export function panels(view) {
  const listed = view.tables.filter(({ name, columns }) => Object.keys(columns).length && name !== "problems");
  return listed.map(({ name }, index) => tablePanel(view, name, { size: "wide", absent: index ? null : WAITING }));
}

/** `absent` is the text shown for a table with no rows; null hides the panel. */
export function tablePanel(view, table, { title = capital(words(table)), columns, size, absent = null } = {}) {
  const headings = columns ?? ["profile", ...Object.keys(view.tables.find(({ name }) => name === table).columns)];
  const scene = (results) => {
    const rows = rowsOf(results).map((row) => headings.map((name) => row[name]));
    return rows.length ? { headings, rows, note: results[0].cycle < 0 ? "" : `cycle ${results[0].cycle}` } : absent;
  };
  return { title, kind: "table", size, read: () => [view.results.cycle(table, view.cycle)], scene };
}

/** The passes that had a problem, newest first. It is hidden while there are none. */
export function passCheckPanel(view) {
  const headings = ["cycle", "profile", "note"];
  const scene = (history) => {
    const rows = rowsOf(history).filter(({ note }) => note);
    return rows.length ? { headings, rows: rows.reverse().map((row) => headings.map((name) => row[name])) } : null;
  };
  const read = () => [view.results.history("pass_checks", null, ["note"])];
  return { title: "Problems in the passes", kind: "table", size: "wide", read, scene };
}
