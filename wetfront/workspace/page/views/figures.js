// Figures: a version's figures as they will be printed, and their download as PNG, SVG or PDF.

import { get, getFile } from "../../../dashboard/data/api.js";
import { Cache } from "../../../dashboard/data/cache.js";
import { button, card, el, field, fill, numberInput, rebuild, select, setText } from "../../../dashboard/dom.js";
import { brief, capital, words } from "../../../dashboard/format.js";
import { attempt } from "../../../dashboard/views/commands.js";
import { saveFile } from "../files.js";

const FORMATS = ["png", "svg", "pdf"];
const PRINT_DPI = 300;
const PREVIEW_PIXELS = 1600;
const TYPING_MS = 500;

export class View {
  #chooser = el("div");
  #list = el("ol.runs.figure-list");
  #size = el("div.row.ends");
  #limits = el("div.stack");
  #image = el("img", { hidden: true });
  #message = el("p", { role: "status" });
  #name = null;
  /** The request that the preview shows or is waiting for. */
  #previewed = null;
  #drawing = false;
  #typed_ms = -Infinity;

  constructor(app) {
    this.app = app;
    this.lists = new Cache(8, app.changed);
    /** The `size` of all figures, and `limits` by the figure's name. */
    this.options = { size: {}, limits: {}, ...app.saved("figures") };
    const downloads = FORMATS.map((format) => {
      const control = button(format.toUpperCase(), () => this.#download(format, control), ".primary");
      return Object.assign(control, { ariaLabel: `Download as ${format.toUpperCase()}` });
    });
    this.controls = card("Download", el("div.row", downloads), this.#size, this.#limits);
    this.preview = el("section.card.preview", { "aria-label": "Preview" }, this.#message, this.#image);
    const aside = el("aside.stack", card("Figures", this.#chooser, this.#list), this.controls);
    this.node = el("div.split.figures", aside, this.preview);
  }

  refresh() {
    const versions = this.app.allVersions;
    if (!versions) return this.#showNothing("Loading…");
    this.version = versions.find(({ id }) => id === this.app.version?.id) ?? versions[0];
    const choose = (id) => {
      this.app.version = { id, run: versions.find((one) => one.id === id).run };
      this.app.changed();
    };
    const choices = versions.map(({ id, label }) => [id, label]);
    rebuild(this.#chooser, [choices, this.version?.id], () => {
      return this.version && field("Version", select(choices, this.version.id, choose), ".stacked");
    });
    if (!this.version) return this.#showNothing("There are no results yet. Choose a method under Analyse.");
    if (this.version.share_done < 1) return this.#showNothing("This version is still being processed.");
    const { figures, problem } = this.#figuresOf(this.version) ?? { problem: "Drawing the figures…" };
    if (!figures?.length)
      return this.#showNothing(problem ?? "This version has no figures. Results says what was left out.");
    this.figure = figures.find(({ name }) => name === this.#name) ?? figures[0];
    this.controls.hidden = false;
    rebuild(this.#list, [figures, this.figure.name], () => figures.map((figure) => this.#item(figure)));
    rebuild(this.#size, this.figure, () => this.#sizeFields());
    rebuild(this.#limits, this.figure, () =>
      Object.entries(this.figure.scales).map((scale) => this.#limitFields(...scale)),
    );
    this.#refreshPreview();
  }

  #figuresOf({ run, id }) {
    const refused = (error) => (error.refused ? { problem: error.message } : Promise.reject(error));
    return this.lists.get(id, () => get(`/runs/${run}/figures`, { analysis: id }).catch(refused));
  }

  #showNothing(text) {
    setText(this.#message, text);
    rebuild(this.#list, null, () => []);
    this.#image.hidden = this.controls.hidden = true;
    this.#message.hidden = false;
    this.#previewed = null;
  }

  #item({ name, title }) {
    const onclick = (event) => {
      event.preventDefault();
      this.#name = name;
      this.app.changed();
    };
    const current = name === this.figure.name ? "true" : null;
    return el("li", el("a", { href: "#figures", title, "aria-current": current, onclick }, capital(words(name))));
  }

  #sizeFields() {
    const { size } = this.options;
    const input = (label, name, placeholder) =>
      field(
        label,
        numberInput(size[name], (value) => this.#change(() => (size[name] = value)), { placeholder }),
        ".stacked",
      );
    return [
      input("Width (cm)", "width_cm", this.figure.width_cm),
      input("Height (cm)", "height_cm", "auto"),
      input("Resolution (dpi)", "dpi", PRINT_DPI),
      input("Text (pt)", "text_pt", "auto"),
    ];
  }

  #limitFields(quantity, { label, limits }) {
    const chosen = ((this.options.limits[this.figure.name] ??= {})[quantity] ??= [null, null]);
    const input = (end, word) =>
      numberInput(chosen[end], (value) => this.#change(() => (chosen[end] = value ?? null)), {
        placeholder: brief(Number(limits[end].toPrecision(3))),
        ariaLabel: `${label} ${word}`,
      });
    return el("div.limits", el("span.soft", label), input(0, "from"), "to", input(1, "to"));
  }

  #change(apply) {
    apply();
    this.#typed_ms = performance.now();
    this.app.save("figures", this.options);
    setTimeout(this.app.changed, TYPING_MS + 10);
  }

  /** Returns the route and the query. A limit that is left empty stays as it was drawn. */
  #request(more) {
    const { figure, version } = this;
    const given = Object.entries(this.options.limits[figure.name] ?? {}).filter(
      ([quantity, ends]) => quantity in figure.scales && ends.some((end) => end !== null),
    );
    const filled = ([quantity, ends]) => [quantity, ends.map((end, at) => end ?? figure.scales[quantity].limits[at])];
    const options = JSON.stringify({ ...this.options.size, limits: Object.fromEntries(given.map(filled)), ...more });
    return [`/runs/${version.run}/figures/${encodeURIComponent(figure.name)}`, { analysis: version.id, options }];
  }

  async #refreshPreview() {
    const { figure } = this;
    const { width_cm = figure.width_cm, height_cm = 0 } = this.options.size;
    const dpi = Math.round(Math.min(Math.max((2.54 * PREVIEW_PIXELS) / Math.max(width_cm, height_cm), 20), 600));
    const request = this.#request({ format: "png", dpi });
    const key = JSON.stringify(request);
    if (key === this.#previewed) return;
    this.preview.ariaBusy = "true";
    if (this.#drawing || performance.now() - this.#typed_ms < TYPING_MS) return;
    [this.#previewed, this.#drawing] = [key, true];
    try {
      const picture = await getFile(...request);
      URL.revokeObjectURL(this.#image.src);
      Object.assign(this.#image, { src: URL.createObjectURL(picture), alt: figure.title || words(figure.name) });
      this.#message.hidden = true;
    } catch (error) {
      fill(this.#message, error.message).hidden = false;
    }
    this.#image.hidden = !this.#message.hidden;
    this.#drawing = false;
    this.preview.ariaBusy = null;
    this.app.changed();
  }

  async #download(format, control) {
    const name = `${this.version.file_stem}_${this.figure.name}.${format}`;
    const request = this.#request({ format, dpi: this.options.size.dpi ?? PRINT_DPI });
    control.disabled = true;
    await attempt(async () => saveFile(await getFile(...request), name));
    control.disabled = false;
  }
}
