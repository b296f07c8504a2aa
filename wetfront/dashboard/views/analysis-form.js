// Asks for a new version of a run's results: a method and its settings, with a list of what will change.

import { get } from "../data/api.js";
import { Cache } from "../data/cache.js";
import { keepDraft, loadDraft } from "../data/drafts.js";
import { button, el, field, rebuild, select, setText } from "../dom.js";
import { describeValue, settingsForm } from "./settings.js";

const FIRST_METHOD = "time-shift"; // it needs no reflector

export class AnalysisForm {
  #key;
  /** The chosen `method`, if any, and by method the settings that were `edited`, with null for a default. */
  #draft;
  #resets = 0;
  #base = null;
  #schema;
  #chooser = el("div");
  #fields = el("div");
  #changes = el("ul.changes", { "aria-label": "What will change" });

  /** `submit()` is called when the user asks for the version. */
  constructor(survey, submit) {
    this.changed = survey.link.changed;
    this.methods = new Cache(4, this.changed);
    this.#key = `settings of ${survey.id}`;
    this.#draft = loadDraft(this.#key) ?? { edited: {} };
    this.submit = button("Analyse", submit, ".primary");
    this.reset = button("Reset", () => this.clear());
    this.node = el("div.stack", this.#chooser, this.#fields, el("div.row", this.submit, this.reset), this.#changes);
  }

  get method() {
    return this.#draft.method ?? this.#base?.method ?? FIRST_METHOD;
  }

  /** The settings that differ from those of the version in view. */
  get settings() {
    const differs = ([name, value]) => this.#text(name, value, true) !== this.#text(name, this.#inherited[name], true);
    return this.#schema ? Object.fromEntries(Object.entries(this.#edited).filter(differs)) : {};
  }

  /** Whether the form holds a choice that hasn't been sent. */
  get isEdited() {
    return this.method !== (this.#base?.method ?? FIRST_METHOD) || Object.keys(this.settings).length > 0;
  }

  /** Every setting that the new version would have, apart from the defaults. */
  get values() {
    return { ...this.#inherited, ...this.#edited };
  }

  /** Sets values from outside the form, as if they had been typed. Null restores a default. */
  set(values, method = this.method) {
    this.#draft.method = method;
    this.#resets += 1;
    this.#edit(values);
  }

  clear() {
    this.#draft = { edited: {} };
    this.#resets += 1;
    keepDraft(this.#key, null);
    this.changed();
  }

  /** `base` is the version in view, or null. `picks` describes the unsent picks, which go with the same method. */
  refresh(base, picks) {
    this.#base = base;
    const { method } = this;
    const names = this.methods.get("names", async () => (await get("/methods")).methods);
    const schema = this.methods.get({ method }, async () => (await get(`/methods/${method}`)).settings);
    this.#schema = schema;
    this.submit.disabled = !schema;
    if (!names) return;
    const choose = (chosen) => this.set({}, chosen);
    rebuild(this.#chooser, [names, method], () => field("Method", select(names, method, choose), ".stacked"));
    const edit = (name, value) => this.#edit({ [name]: value ?? null });
    rebuild(this.#fields, [method, base?.id, Boolean(schema), this.#resets], () => {
      return schema && settingsForm(schema, this.values, edit);
    });
    setText(this.submit, base ? "Reprocess with these" : "Analyse");
    this.reset.disabled = !this.isEdited;
    const changes = base && schema ? this.#describe(picks) : [];
    rebuild(this.#changes, changes, () => changes.map((text) => el("li", text)));
  }

  get #inherited() {
    return this.#base?.method === this.method ? this.#base.settings : {};
  }

  get #edited() {
    return this.#draft.edited[this.method] ?? {};
  }

  #edit(values) {
    this.#draft.edited[this.method] = { ...this.#edited, ...values };
    keepDraft(this.#key, this.#draft);
    this.changed();
  }

  /** With `exact`, lists and tables are given whole, so that any two values that differ have different texts. */
  #text(name, value, exact = false) {
    const property = this.#schema.properties[name];
    if (!property) return "";
    const known = value ?? property.default;
    const lists = [known, known?.coefficients, known?.pairs].filter((one) => one?.length && Array.isArray(one));
    const whole = exact ? JSON.stringify(property.from_file ? known : lists) : "";
    return describeValue(this.#schema, property, known) + whole;
  }

  #describe(picks) {
    const { method } = this;
    const sameMethod = method === this.#base.method;
    const changes = Object.entries(this.settings).map(([name, value]) => {
      const [before, after] = [this.#inherited[name], value].map((one) => this.#text(name, one));
      return `${this.#schema.properties[name].label}: ${before} → ${after}`;
    });
    if (!sameMethod) changes.unshift(`Method: ${this.#base.method} → ${method}`);
    if (sameMethod && picks) changes.push(`Corrected: ${picks}`);
    return changes.length ? changes : ["Nothing differs from the version in view."];
  }
}
