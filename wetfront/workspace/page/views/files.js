// Files: the index, drawn in plan and checked, with the tools that correct it.

import { getFile } from "../../../dashboard/data/api.js";
import { button, card, el, rebuild, setText } from "../../../dashboard/dom.js";
import { Panel } from "../../../dashboard/draw/panel.js";
import { capital, plural } from "../../../dashboard/format.js";
import { attempt } from "../../../dashboard/views/commands.js";
import { saveFile } from "../files.js";
import { COLUMNS } from "../index/cells.js";
import { nearestRow, planScene } from "../index/plan.js";
import { IndexTable } from "../index/table.js";
import { IndexTools } from "../index/tools.js";

export class View {
  #summary = el("h2");
  #origin = el("span.soft.fill", { role: "status" });
  #checks = el("ul.stack.checks");
  #notes = el("ul.notes");
  #notesCard = card("Notes from reading the files", this.#notes);

  constructor(app) {
    const { index } = app;
    Object.assign(this, { index, table: new IndexTable(index), tools: new IndexTools(index) });
    this.plan = new Panel({
      title: "Plan",
      read: () => [index.value?.rows, index.selected],
      scene: planScene,
      click: (point) => this.#selectProfile(nearestRow(index.value.rows, point).profile),
    });
    this.undo = button("Undo", () => index.change("undo"));
    const again = button("Read the files again", () =>
      index.change("reread", () => ({ drafting: index.value.drafting })),
    );
    const download = button("Download index.csv", () =>
      attempt(async () => saveFile(await index.settled().then(() => getFile("/index.csv")), "index.csv")),
    );
    download.title = "For the command line: save it in the opened folder";
    const heading = el("div.row", this.#summary, this.#origin, this.undo, again, download);
    this.node = el(
      "div.split.index-view",
      el("aside.stack", this.plan.node, card("To check", this.#checks), this.#notesCard),
      el(
        "div.stack",
        card("Correct many rows", this.tools.node),
        el("section.card", { "aria-label": "Index" }, heading, this.table.node),
      ),
    );
  }

  refresh() {
    const { index } = this;
    index.refresh();
    if (!index.value) return;
    const { rows, findings, notes, own_index, can_undo } = index.value;
    for (const part of [this.plan, this.table, this.tools]) part.refresh();
    setText(this.#summary, summaryOf(rows));
    const saved = rows.some(({ corrected }) => corrected.length) ? " Your corrections are saved." : "";
    setText(
      this.#origin,
      index.saving ? "Saving…" : `${own_index ? `From ${own_index}` : "Drafted from the files"}.${saved}`,
    );
    this.undo.disabled = !can_undo;
    rebuild(this.#checks, findings, () => [
      findings.map((finding) => this.#finding(finding)),
      !findings.length && el("li", "Nothing looks wrong. Compare the plan and the times with your field notes."),
      el("li", el("a.button", { href: "#analyse" }, "Next: choose a method")),
    ]);
    this.#notesCard.hidden = !notes.length;
    rebuild(this.#notes, notes, () =>
      notes.map((note) => el(note.startsWith("left out") ? "li.error" : "li", inThePagesWords(note))),
    );
  }

  #finding({ level, message, tool, rows }) {
    const select = button(`Select ${plural(rows.length, "row")}`, () => {
      this.#select(rows);
      this.tools.choose(tool);
    });
    return el(`li.problem${level === "warning" ? ".warning" : ""}`, `${capital(message)}. `, select);
  }

  #selectProfile(name) {
    this.#select(this.index.value.rows.filter(({ profile }) => profile === name).map(({ row }) => row));
  }

  #select(places) {
    this.index.select(places);
    this.table.show(places[0]);
  }
}

/** The notes are written for the command line, so its options are dropped, and columns get the table's headings. */
function inThePagesWords(note) {
  const heading = (name) => COLUMNS.find((column) => column.name === name)?.label.replace(/ \(.*/, "") ?? name;
  return note
    .replace(/give --pattern '(.*)'/, "enter the pattern $1 under File names")
    .replace(/(, or give|, which is the) --.*/, "")
    .replace(/;[^;]* --.*/, "")
    .replace(/\b\w+_m\b(?!\.\w)/g, heading);
}

export function summaryOf(rows) {
  const used = rows.filter(({ use }) => use);
  const distinct = (key) => new Set(used.map((row) => row[key])).size;
  const counts = [
    plural(used.length, "row"),
    plural(distinct("profile"), "profile"),
    plural(distinct("cycle"), "cycle"),
  ];
  return counts.join(", ") + (used.length < rows.length ? `; ${rows.length - used.length} left out` : "");
}
