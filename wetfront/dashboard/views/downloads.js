// Tables, figures and the report, of the version in view.

import { getFile } from "../data/api.js";
import { button, card, el, fill, rebuild, row, select } from "../dom.js";
import { attempt } from "./orders.js";

export class Downloads {
  #tables = el("div.row");
  #report = el("div.row.reserved", { role: "status" });
  #urls = {};

  constructor(board) {
    this.board = board;
    const figures = this.#slow("Figures", "figures.zip", (url) => save(url, "figures.zip"));
    // A tab that opened by itself, seconds after the click, would be blocked as a pop-up.
    const links = (href) => [
      el("a.button.primary", { href, target: "_blank" }, "Open the report"),
      el("a.button", { href, download: "report.html" }, "Save it"),
    ];
    const offer = (url, version) => version === this.version && fill(this.#report, links(url));
    const report = this.#slow("Make the report", "report.html", offer);
    this.node = card("Download", this.#tables, row(figures, report), this.#report);
  }

  refresh() {
    const names = (this.board.tables ?? [])
      .filter(({ columns }) => Object.keys(columns).length)
      .map(({ name }) => `${name}.csv`);
    rebuild(this.#tables, names, () => {
      const chooser = Object.assign(select(names), { ariaLabel: "Table", className: "grow" });
      const download = (name = chooser.value) =>
        attempt(async () => save(await this.#fetch("table", `tables/${name}`), name));
      return names.length > 0 && [chooser, button("Download", () => download())];
    });
    const version = this.board.results?.analysis.id;
    if (version !== this.version) fill(this.#report);
    this.version = version;
  }

  close() {
    Object.values(this.#urls).forEach(URL.revokeObjectURL);
  }

  #slow(text, file, use) {
    const control = button(text, async () => {
      control.style.width = `${control.getBoundingClientRect().width}px`; // so that its neighbour stays put
      Object.assign(control, { disabled: true, textContent: "Drawing…" });
      const { version } = this;
      await attempt(async () => use(await this.#fetch(file, file), version));
      Object.assign(control, { disabled: false, textContent: text });
    });
    return control;
  }

  /** Only the last file of each kind is kept. */
  async #fetch(kind, route) {
    const file = await getFile(`/runs/${this.board.survey.id}/${route}`, { analysis: this.board.results?.analysis.id });
    URL.revokeObjectURL(this.#urls[kind]);
    return (this.#urls[kind] = URL.createObjectURL(file));
  }
}

function save(href, download) {
  el("a", { href, download }).click();
}
