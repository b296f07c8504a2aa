// One plan, as a form or as TOML, checked by the daemon as it is typed.

import { get, post } from "../data/api.js";
import { Cache } from "../data/cache.js";
import { keepDraft, loadDraft } from "../data/drafts.js";
import { button, card, el, field, form, rebuild, row, select, setText, showFacts } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { rigScene } from "../draw/rig.js";
import { count, duration, megabytes } from "../format.js";
import { attempt, send, showRefusal } from "./commands.js";
import { newProfile, PlanForm } from "./plan-form.js";
import { ignoreEarlyPresses, once } from "./presses.js";
import { ask } from "./question.js";

const TYPING_MS = 200;
const RETRY_MS = 2000;

export class PlanEditor {
  /** The daemon's check of the latest edit, or null while it is awaited. */
  #preview = null;
  #profiles = [];
  #edits = 0;
  #choices = 0;
  #timer;
  #asText = false;
  #text = el("textarea", {
    hidden: true,
    rows: 27,
    spellcheck: false,
    "aria-label": "Plan in TOML",
    oninput: () => this.#typed("text"),
  });
  #error = el("p.problem", { role: "status", "aria-label": "Error in the plan" });
  #warnings = el("ul.problem.warning", { "aria-label": "Warnings about the plan" });
  #costs = el("dl.facts", { "aria-label": "Costs" });
  #saved = el("span");
  #notIdle = el("span.soft", "A run can start when the daemon is idle.");
  #tabs = el("div.row");
  #hint = el("p.soft", { hidden: true }, "A change in the form rewrites the text, without its comments.");

  /** `exclusively(task)` runs a task once the rig has finished this page's other commands. */
  constructor(link, exclusively) {
    this.link = link;
    this.lists = new Cache(2, link.changed);
    const schemas = {};
    const schema = async (name) => (schemas[name] ??= (await get(`/methods/${name}`)).settings);
    this.form = new PlanForm(link.rig.rig, { names: [], schema }, () => this.#typed("form"));
    this.start = button("Start the run", () => this.#start(exclusively), ".primary");
    this.drawing = new Panel({
      title: "The plan on the rig",
      read: () => [this.#profiles, JSON.stringify(link.status.gantry)],
      scene: (profiles) => rigScene(link.rig.rig, profiles, { gantry: link.status.gantry, named: true }),
    });
    this.name = el("input", {
      size: 10,
      required: true,
      placeholder: "File name",
      "aria-label": "File name",
      maxLength: 64,
    });
    this.save = el("button", "Save");
    this.start.disabled = this.save.disabled = true;
    this.node = card(
      "Plan",
      row(
        this.#tabs,
        this.#saved,
        form(() => this.#save(this.name.value), this.name, this.save),
      ),
      this.form.node,
      this.#text,
      this.#hint,
    );
    this.outcome = el(
      "section.card",
      { "aria-label": "Check" },
      this.drawing.node,
      el("div.preview", this.#error, this.#warnings, this.#costs),
      el("div.beside", this.start, this.#notIdle),
    );
  }

  refresh() {
    const plans = this.lists.get("plans", async () => (await get("/plans")).plans);
    const methods = this.lists.get("methods", async () => (await get("/methods")).methods);
    if (!plans || !methods) return;
    this.form.methods.names = methods;
    if (!this.#edits) this.#begin(plans);
    const choices = [["", "Open…"], ["/new", "A new plan"], ...plans];
    rebuild(this.#saved, [plans, this.#choices], () =>
      field(
        "Plans",
        select(choices, "", (name) => this.#askToOpen(name)),
      ),
    );
    const tab = (text, asText) =>
      el("button", { "aria-pressed": asText === this.#asText, onclick: () => this.#switch(asText) }, text);
    rebuild(this.#tabs, this.#asText, () => [tab("Form", false), tab("Text", true)]);
    this.#text.hidden = !this.#asText;
    this.form.node.hidden = this.#asText;
    this.form.node.inert = this.source === "text" && !this.#preview?.document; // it would undo what was typed
    this.#hint.hidden = this.#asText || !this.#text.value.includes("#");
    this.#showPreview();
    this.drawing.refresh();
  }

  /** A pending check still runs, since it stores the last edit in the draft. */
  close() {
    this.drawing.close();
  }

  #showPreview() {
    const { state, disk_free_mb } = this.link.status;
    this.start.disabled = !this.#preview?.estimate || state !== "idle" || this.link.stale;
    this.save.disabled = !this.#preview?.profiles;
    this.#notIdle.hidden = state === "idle";
    if (!this.#preview) return;
    const { error, estimate } = this.#preview;
    const tooLarge = estimate?.disk_mb > disk_free_mb ? [`only ${megabytes(disk_free_mb)} of disk is free`] : [];
    setText(this.#error, error ?? "");
    const warnings = [...(estimate?.warnings ?? []), ...tooLarge];
    rebuild(this.#warnings, warnings, () => warnings.map((text) => el("li", text)));
    const both = (each, all, show) => `${show(each)} a cycle${all === null ? "" : `, ${show(all)} in all`}`;
    const costs = estimate && [
      ["Cycle time", estimate.cycle_time_s && `${estimate.cycle_time_s.toFixed(1)} s`],
      ["Whole run", estimate.duration_s && duration(estimate.duration_s)],
      ["Traces", both(estimate.traces_per_cycle, estimate.traces, count)],
      ["Disk", both(estimate.disk_per_cycle_mb, estimate.disk_mb, megabytes)],
    ];
    showFacts(this.#costs, costs ?? []);
  }

  #switch(asText) {
    this.#asText = asText;
    this.link.changed();
  }

  #begin(plans) {
    this.#edits = 1;
    const draft = localStorage.getItem(this.#draftKey);
    if (draft) this.#take(draft);
    else this.#open(plans[0] ?? "/new");
  }

  get #draftKey() {
    return `plan of ${this.link.status.site}`;
  }

  /** Whether the plan has edits that no saved plan holds. It is kept with the draft, so it survives a reload. */
  get #unsaved() {
    return loadDraft(`${this.#draftKey} is unsaved`) ?? false;
  }

  set #unsaved(value) {
    keepDraft(`${this.#draftKey} is unsaved`, value || null);
  }

  #typed(source) {
    this.#unsaved = true;
    this.#edited(source);
  }

  #askToOpen(name) {
    this.#choices += 1; // the list goes back to "Open…"
    if (!this.#unsaved) return this.#open(name);
    ask(this.link, {
      text: `The plan in the editor isn't saved. Replace it with ${name === "/new" ? "a new plan" : `“${name}”`}?`,
      no: "Keep it",
      yes: "Discard my edits",
      action: () => this.#open(name),
      applies: () => this.node.isConnected,
    });
  }

  async #open(name) {
    const load = async () => this.#take((await get(`/plans/${encodeURIComponent(name)}`)).text);
    if (name !== "/new" && !(await attempt(load))) return;
    this.#unsaved = false;
    this.name.value = name === "/new" ? "" : name;
    if (name !== "/new") return;
    const profiles = ["cmp", "cop"].map((kind) => newProfile(kind, this.link.rig.rig));
    this.form.show({ name: "survey", schedule: { cycles: 20 }, profiles, analysis: { method: "timelapse" } });
    this.#edited("form");
  }

  #take(text) {
    this.#text.value = text;
    this.#edited("text");
  }

  #edited(source, delay_ms = TYPING_MS) {
    this.source = source;
    this.#preview = null;
    this.start.disabled = this.save.disabled = true;
    this.#edits += 1;
    if (source === "text") localStorage.setItem(this.#draftKey, this.#text.value);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#check(source), delay_ms);
    this.link.changed();
  }

  async #check(source) {
    const edits = this.#edits;
    const preview = await post("/plans/preview", source === "form" ? this.form.plan : this.#text.value).catch(
      (error) => error,
    );
    if (edits !== this.#edits) return;
    if (preview instanceof Error) {
      setText(this.#error, `The plan couldn't be checked. ${preview.message}`);
      if (!preview.refused && this.node.isConnected) this.#edited(source, RETRY_MS);
      return;
    }
    this.#preview = preview;
    this.#profiles = preview.profiles ?? this.#profiles;
    if (source === "form" && preview.text) localStorage.setItem(this.#draftKey, (this.#text.value = preview.text));
    else if (source === "text" && preview.document) this.form.show(preview.document);
    else if (source === "text") this.#asText = true;
    this.link.changed();
  }

  async #save(name, overwrite = false) {
    const [route, edits] = [`/plans/${encodeURIComponent(name)}?overwrite=${overwrite}`, this.#edits];
    let exists = false;
    const onRefusal = ({ status }) => (exists = status === 409);
    if (await send(this.link, route, this.#text.value, { method: "PUT", onRefusal })) {
      this.#unsaved &&= edits !== this.#edits;
      this.lists.expire();
    }
    this.link.changed();
    if (!exists) return;
    showRefusal("");
    ask(this.link, {
      text: `A different plan is already saved as “${name}”. Replace it?`,
      no: "Keep it",
      yes: "Replace the plan",
      action: () => this.#save(name, true),
      applies: () => this.node.isConnected && edits === this.#edits,
    });
  }

  #start(inTurn) {
    const { link } = this;
    const { run } = link.status;
    const start = async () => {
      if (!(await send(link, "/runs", this.#text.value, { inTurn }))) return;
      ignoreEarlyPresses(document.querySelector("main")); // Live's controls are about to be under the pointer
      location.hash = "live";
    };
    if (run?.state !== "interrupted") return once(this.start, start);
    ask(link, {
      text: `The run “${run.name}” was interrupted. After a new run it can't be resumed.`,
      no: "Keep it",
      yes: "Start a new run",
      action: start,
      applies: (now) => this.node.isConnected && !this.start.disabled && now.run?.id === run.id,
    });
  }
}
