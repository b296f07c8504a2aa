// The index as a table whose cells can be typed in. A block that is pasted from a spreadsheet fills down and across.

import { button, checkbox, el, options, rebuild, row as line } from "../../../dashboard/dom.js";
import { cellText, cellValue, COLUMNS, KINDS } from "./cells.js";
import { isAgainst, lengthOf, reversed } from "./edits.js";

const PAGE_ROWS = 100;

export class IndexTable {
  #table = el("table.index");
  #footer = el("div.row");
  #first = 0;
  #allColumns = null;
  #lastTicked = 0;
  #lines = [];
  #drawn = [];
  #all = el("input", { type: "checkbox", ariaLabel: "Select all", onchange: () => this.#selectAll() });
  node = el("div.stack", el("div.scroll.index-scroll", this.#table), this.#footer);

  constructor(index) {
    this.index = index;
  }

  get #columns() {
    return COLUMNS.filter(({ rare }) => !rare || this.#allColumns);
  }

  /** Turns to the page that has a row. */
  show(place) {
    this.#first = place - (place % PAGE_ROWS);
    this.index.app.changed();
  }

  refresh() {
    const { value, selected, saving } = this.index;
    const { rows } = value;
    this.#allColumns ??= rows.some((row) => COLUMNS.some(({ name, rare }) => rare && row[name] !== null));
    if (this.#first >= rows.length) this.#first = 0;
    const inputs = [value, selected, saving, this.#first, this.#allColumns];
    if (inputs.every((input, at) => input === this.#drawn[at])) return;
    this.#drawn = inputs;
    const page = rows.slice(this.#first, this.#first + PAGE_ROWS);
    rebuild(this.#table, [this.#first, this.#allColumns, page.map(({ file, warnings }) => [file, warnings])], () => {
      this.#lines = page.map((row) => this.#build(row));
      const headings = [this.#all, "File", "Use", ...this.#columns.map(({ label }) => label), "Way"];
      return [
        el("thead", el("tr", ...headings.map((one) => el("th", one)))),
        el("tbody", ...this.#lines.map(({ node }) => node)),
      ];
    });
    const firsts = new Map(rows.toReversed().map((row) => [row.profile, row]));
    page.forEach((row, at) => this.#update(this.#lines[at], row, firsts.get(row.profile)));
    this.#all.checked = selected.size === rows.length;
    this.#all.indeterminate = selected.size > 0 && !this.#all.checked;
    rebuild(this.#footer, [this.#first, rows.length], () => this.#buildFooter(rows.length));
  }

  #build({ row: place, file, warnings }) {
    const { index } = this;
    const name = (what) => `${what} of ${file}`;
    const tick = el("input", { type: "checkbox", ariaLabel: `Select ${file}` });
    tick.onclick = ({ shiftKey }) => this.#select(place, tick.checked, shiftKey);
    const use = el("input", { type: "checkbox", ariaLabel: `Use ${file}` });
    use.onchange = ({ target: { checked } }) => index.edit(() => [{ row: place, use: checked }]);
    const view = el(
      "a",
      { href: "#process", title: [file, ...warnings].join("\n"), onclick: () => this.#view(place) },
      file,
    );
    const cells = this.#columns.map((column) => this.#cell(column, place, name(column.label)));
    const way = button("", () => index.edit((rows) => [reversed(rows[place])]));
    Object.assign(way, { ariaLabel: `Reverse ${file}`, title: "Swap the start and the end" });
    const node = el(
      "tr",
      el("td", tick),
      el(`td.file${warnings.length ? ".warned" : ""}`, view),
      ...[use, ...cells, way].map((one) => el("td", one)),
    );
    return { node, tick, use, cells, way };
  }

  #cell(column, place, ariaLabel) {
    const cell =
      column.type === "kind" ? el("select", options(KINDS)) : el(`input.${column.type}`, { spellcheck: false });
    cell.ariaLabel = ariaLabel;
    cell.oninput = () => (cell.dataset.typed = "true");
    cell.onchange = async () => {
      const text = cell.value;
      const saved = await this.#write([[text]], place, column);
      if (cell.value !== text) return;
      cell.ariaInvalid = saved ? null : "true"; // a refused text stays, to be mended
      if (saved) this.#release(cell);
    };
    cell.onpaste = (event) => {
      const text = event.clipboardData.getData("text").replace(/\r?\n$/, "");
      if (!/[\t\n]/.test(text)) return;
      event.preventDefault();
      const block = text.split(/\r?\n/).map((one) => one.split("\t"));
      this.#write(block, place, column).then(() => this.#release(cell));
    };
    cell.onkeydown = ({ key }) => {
      if (key === "Escape") this.#release(cell);
      if (key === "Enter") this.#lines[place - this.#first + 1]?.cells[this.#columns.indexOf(column)].focus();
    };
    if (column.type !== "kind") cell.onfocus = () => cell.select();
    return cell;
  }

  /** Lets a cell show the index's value again. */
  #release(cell) {
    delete cell.dataset.typed;
    cell.ariaInvalid = null;
    this.#drawn = [];
    this.index.app.changed();
  }

  #write(block, place, firstColumn) {
    const columns = this.#columns.slice(this.#columns.indexOf(firstColumn));
    return this.index.edit((rows) => {
      if (place + block.length > rows.length || block.some((texts) => texts.length > columns.length))
        throw new Error("The pasted block doesn't fit in the table from this cell on.");
      return block.map((texts, down) => {
        const row = rows[place + down];
        const cell = (text, at) => [columns[at].name, cellValue(columns[at], text, row[columns[at].name])];
        return { row: row.row, ...Object.fromEntries(texts.map(cell)) };
      });
    });
  }

  #update({ node, tick, use, cells, way }, row, first) {
    tick.checked = this.index.selected.has(row.row);
    if (!this.index.saving) use.checked = row.use;
    node.classList.toggle("selected", tick.checked);
    node.classList.toggle("unused", !row.use);
    this.#columns.forEach((column, at) => {
      const text = cellText(column, row[column.name]);
      if (!cells[at].dataset.typed && cells[at].value !== text) cells[at].value = text;
      cells[at].classList.toggle("long", column.type === "number" && text.length > 6); // such as a map's coordinates
      cells[at].classList.toggle("corrected", row.corrected.includes(column.name));
    });
    way.hidden = row.kind !== "cop" || !lengthOf(row);
    way.textContent = way.hidden ? "" : arrowOf(row);
    way.classList.toggle("against", isAgainst(row, first));
  }

  #select(place, ticked, wholeRange) {
    const [low, high] = [place, wholeRange ? this.#lastTicked : place].sort((one, other) => one - other);
    const selected = new Set(this.index.selected);
    for (let at = low; at <= high; at++) selected[ticked ? "add" : "delete"](at);
    this.#lastTicked = place;
    this.index.select(selected);
  }

  #selectAll() {
    this.index.select(this.index.selected.size ? [] : this.index.value.rows.keys());
  }

  #view(place) {
    const { profile, cycle } = this.index.value.rows[place];
    this.index.app.chosen = { profile, cycle };
  }

  #buildFooter(count) {
    const turn = (text, first) =>
      Object.assign(
        button(text, () => this.show(first)),
        { disabled: first < 0 || first >= count },
      );
    const shown = `Rows ${this.#first + 1} to ${Math.min(this.#first + PAGE_ROWS, count)} of ${count}`;
    const toggle = (checked) => {
      this.#allColumns = checked;
      this.index.app.changed();
    };
    return [
      count > PAGE_ROWS &&
        line(turn("Earlier rows", this.#first - PAGE_ROWS), shown, turn("Later rows", this.#first + PAGE_ROWS)),
      checkbox("More columns", this.#allColumns, toggle),
      el(
        "span.soft",
        "Corrected cells are blue. Shift-click selects a range. Columns can be pasted from a spreadsheet.",
      ),
    ];
  }
}

function arrowOf({ x0_m, y0_m, x1_m, y1_m }) {
  return "→↗↑↖←↙↓↘".at(Math.round(Math.atan2(y1_m - y0_m, x1_m - x0_m) / (Math.PI / 4)));
}
