// The forms that correct many rows at once: the selected ones, or with none selected, all in use.

import { button, el, field, form, rebuild, select, setText } from "../../../dashboard/dom.js";
import { plural } from "../../../dashboard/format.js";
import { cellValue, COLUMNS, readNumber, readTime, rounded, timeText } from "./cells.js";
import { asRepeats, laidOut, lengthOf, reversed, timed } from "./edits.js";

const BACKWARDS = [
  ["kept", "as they are"],
  ["none", "all forwards"],
  ["lines", "every second line backwards"],
  ["cycles", "every second cycle backwards"],
  ["passes", "every second pass backwards"],
];

/** `fields(rows, index)` returns [name, label, first value, choices?]. `edits(rows, entered)` reads them back. */
const TOOLS = {
  Repeats: {
    linesFirst: true,
    help: "Names the lines and numbers their cycles, taking the files in the table's order.",
    fields: (rows) => [
      ["count", "Lines in a cycle", linesInACycle(rows)],
      ["name", "Name", "LINE"],
      ["cycle", "First cycle", 0],
    ],
    edits(rows, { number, text }) {
      const [count, cycle] = [number("count"), number("cycle")];
      if (!Number.isInteger(count) || count < 1) throw new Error("A cycle has a whole number of lines, from 1.");
      if (rows.length % count)
        throw new Error(
          `${rows.length} files don't make whole cycles of ${count} lines. Leave out a redone one, or select fewer.`,
        );
      return asRepeats(rows, count, text("name"), cycle);
    },
  },
  Positions: {
    linesOnly: true,
    help: "Lays the lines side by side. Give the length as measured with a tape; if it is empty, each pass keeps the length that it has.",
    fields: (rows) => [
      ["length", "Length (m)", sharedLength(rows)],
      ["spacing", "Line spacing (m)", 0],
      ["x", "First line's x (m)", 0],
      ["y", "First line's y (m)", 0],
      ["axis", "Along", "x", ["x", "y"]],
      ["backwards", "Directions", "kept", BACKWARDS],
    ],
    edits(rows, { number, text }) {
      const length_m = text("length") ? number("length") : null;
      if (length_m !== null && length_m <= 0) throw new Error("A length is more than 0.");
      const start = { x_m: number("x"), y_m: number("y"), axis: text("axis") };
      return laidOut(rows, { ...start, length_m, spacing_m: number("spacing"), backwards: text("backwards") });
    },
  },
  Times: {
    help: "Spaces the cycles evenly. For uneven times, type or paste them in the table.",
    fields: (rows) => [
      ["start", "First pass (UTC)", timeText(rows[0]?.time_s ?? 0)],
      ["cycle", "Between cycles (min)", 15],
      ["pass", "Between passes (s)", 0],
    ],
    edits: (rows, { number, text }) =>
      timed(rows, readTime(text("start"), rows[0].time_s), 60 * number("cycle"), number("pass")),
  },
  Clock: {
    help: "Shifts the times, for a radar whose clock was wrong or wasn't on UTC.",
    fields: () => [["hours", "Add (hours)", 0]],
    edits: (rows, { number }) => rows.map(({ row, time_s }) => ({ row, time_s: time_s + 3600 * number("hours") })),
  },
  "One column": {
    help: "Gives one column the same value in each row, or a number that grows by a step from row to row.",
    fields: () => [
      ["column", "Column", "offset_m", COLUMNS.map(({ name, label }) => [name, label])],
      ["value", "Value", ""],
      ["step", "Step", 0],
    ],
    edits(rows, { number, text }) {
      const column = COLUMNS.find(({ name }) => name === text("column"));
      return rows.map((row, at) => {
        const value = cellValue(column, text("value"), row[column.name]);
        return {
          row: row.row,
          [column.name]: typeof value === "number" ? rounded(value + at * number("step")) : value,
        };
      });
    },
  },
  "File names": {
    help: "Reads profiles, cycles, directions and times from names like C{cycle}_{profile}, or {profile}_{time:%Y%m%d_%H%M}. Corrected cells stay.",
    fields: (_, { drafting }) => [
      ["pattern", "Pattern", drafting.pattern ?? ""],
      ["timezone", "The radar's time zone", drafting.timezone],
    ],
    drafting: ({ text }) => ({ pattern: text("pattern") || null, timezone: text("timezone") || "UTC" }),
  },
};

export class IndexTools {
  #chosen = "Repeats";
  #tabs = el("div.row.tools");
  #form = el("div");
  #apply = el("button.primary");
  #help = el("p.soft");
  #actions = el("div.row");
  node = el("div.stack", this.#tabs, this.#form, this.#help, this.#actions);

  constructor(index) {
    this.index = index;
  }

  choose(name) {
    this.#chosen = name;
    this.index.app.changed();
  }

  refresh() {
    const { value, selected } = this.index;
    const names = Object.keys(TOOLS).filter((name) => !TOOLS[name].drafting || !value.own_index);
    const tool = TOOLS[this.#chosen];
    rebuild(this.#tabs, [names, this.#chosen], () =>
      names.map((name) =>
        el("button", { onclick: () => this.choose(name), name, "aria-pressed": name === this.#chosen }, name),
      ),
    );
    const rows = targets(tool, value.rows, selected);
    rebuild(this.#form, this.#chosen, () => this.#build(tool, rows));
    const counted = plural(rows.length, selected.size ? "selected row" : "row");
    setText(this.#apply, tool.drafting ? "Draft again" : `Apply to ${counted}`);
    this.#apply.disabled = !tool.drafting && !rows.length;
    setText(this.#help, tool.help);
    rebuild(this.#actions, selected.size, () => this.#buildActions());
  }

  #build(tool, rows) {
    const fields = tool.fields(rows, this.index.value);
    const controls = fields.map(([name, label, value, choices]) => {
      const control = choices
        ? select(choices, value)
        : el("input", { value, size: typeof value === "number" ? 6 : 17 });
      return field(label, Object.assign(control, { name }), ".stacked");
    });
    const node = form(() => this.#submit(tool, fields, new FormData(node)), controls, this.#apply);
    node.classList.add("ends");
    return node;
  }

  #submit(tool, fields, data) {
    const text = (name) => data.get(name).trim();
    const number = (name) => readNumber(fields.find(([one]) => one === name)[1], text(name));
    const { index } = this;
    const { selected } = index;
    if (tool.drafting) index.change("reread", () => ({ drafting: tool.drafting({ text }) }));
    else index.edit((rows) => tool.edits(targets(tool, rows, selected), { text, number }));
  }

  #buildActions() {
    const { index } = this;
    const each = (edit) => () => {
      const places = [...index.selected];
      index.edit((rows) => places.map((place) => edit(rows[place])));
    };
    const buttons = [
      button("Reverse", each(reversed)),
      button(
        "Leave out",
        each(({ row }) => ({ row, use: false })),
      ),
      button(
        "Use",
        each(({ row }) => ({ row, use: true })),
      ),
      button("Remove corrections", () => index.change("reset", () => ({ rows: [...index.selected] }))),
      button("Select none", () => index.select([])),
    ];
    for (const one of buttons) one.disabled = !index.selected.size;
    return [el("span.count", `${plural(index.selected.size, "row")} selected`), buttons];
  }
}

/** Gathers and wells among lines keep their own names and places. */
function targets(tool, rows, selected) {
  const wanted = rows.filter((row) => (selected.size ? selected.has(row.row) : row.use));
  const lines = wanted.filter(({ kind }) => kind === "cop");
  return tool.linesOnly || (tool.linesFirst && lines.length) ? lines : wanted;
}

/** Suggests the present grouping. Without one, the files are most often repeats of a single line. */
function linesInACycle(rows) {
  const count = new Set(rows.map(({ profile }) => profile)).size;
  return count < rows.length ? count : 1;
}

/** Suggests the median where the lengths are alike, as they are when a wheel slips. */
function sharedLength(rows) {
  const lengths = rows.map(lengthOf).sort((one, other) => one - other);
  const median = lengths[Math.floor(lengths.length / 2)];
  return median > 0 && lengths.at(-1) - lengths[0] < 0.2 * median ? Number(median.toFixed(2)) : "";
}
