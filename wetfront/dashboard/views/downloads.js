// Tables, figures and the report, of the version in view. Each file is named after the run and the version.

import { getFile } from "../data/api.js";
import { button, card, el, fill, rebuild, row, select } from "../dom.js";
import { attempt } from "./commands.js";

export class Downloads {
  #tables = el("div.row");
  #report = el("div.row.reserved", { role: "status" });
  #urls = {};
  /** The downloads that wait for their version to be processed. */
  #waiting = [];

  constructor(board) {
    this.board = board;
    const figures = this.#button("Figures", () => "figures.zip", save);
    // A tab that opened by itself, seconds after the click, would be blocked as a pop-up.
    const links = (href, download) => [
      el("a.button.primary", { href, target: "_blank" }, "Open the report"),
      el("a.button", { href, download }, "Save it"),
    ];
    const offer = (url, name, version) => version === this.version && fill(this.#report, links(url, name));
    const report = this.#button("Make the report", () => "report.html", offer);
    this.node = card("Download", this.#tables, row(figures, report), this.#report);
  }

  refresh() {
    const names = (this.board.tables ?? [])
      .filter(({ columns }) => Object.keys(columns).length)
      .map(({ name }) => `${name}.csv`);
    rebuild(this.#tables, names, () => {
      const chooser = Object.assign(select(names), { ariaLabel: "Table", className: "grow" });
      return names.length > 0 && [chooser, this.#button("Download", () => `tables/${chooser.value}`, save)];
    });
    const version = this.board.results?.analysis.id;
    if (version !== this.version) fill(this.#report);
    this.version = version;
    for (const { id, proceed } of this.#waiting.splice(0)) {
      if (this.#isReady(id)) proceed();
      else this.#waiting.push({ id, proceed });
    }
  }

  close() {
    Object.values(this.#urls).forEach(URL.revokeObjectURL);
  }

  /** The plan's own version of a run that goes on is downloaded as far as it has got. */
  #isReady(id) {
    const { analyses, link, id: run } = this.board.survey;
    const { share_done = 1, source } = analyses?.find((one) => one.id === id) ?? {};
    return share_done === 1 || (source === "plan" && link.status.run?.id === run && Boolean(link.status.run.phase));
  }

  /** The page does the waiting, so that no connection is held that the emergency stop might need. */
  #button(text, route, use) {
    const control = button(text, async () => {
      const { survey, results } = this.board;
      const { id, file_stem = `${survey.overview.name}_${survey.id.slice(0, 8)}` } = results?.analysis ?? {};
      const wanted = route();
      const say = (textContent, disabled = true) => Object.assign(control, { textContent, disabled });
      control.style.width = `${control.getBoundingClientRect().width}px`; // so that its neighbour stays put
      if (!this.#isReady(id)) {
        say("Waiting…");
        await new Promise((proceed) => this.#waiting.push({ id, proceed }));
      }
      say("Making…");
      const name = `${file_stem}_${wanted.split("/").at(-1)}`;
      await attempt(async () => use(await this.#fetch(text, wanted, id), name, id));
      say(text, false);
    });
    return control;
  }

  /** Only the last file of each kind is kept. */
  async #fetch(kind, route, analysis) {
    const file = await getFile(`/runs/${this.board.survey.id}/${route}`, { analysis });
    URL.revokeObjectURL(this.#urls[kind]);
    return (this.#urls[kind] = URL.createObjectURL(file));
  }
}

export function save(href, download) {
  el("a", { href, download }).click();
}
