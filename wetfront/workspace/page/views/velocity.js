// Velocity: fits on a gather or a diffraction that the user steers, and the button that hands one to a method.

import { get, getFile } from "../../../dashboard/data/api.js";
import { Cache } from "../../../dashboard/data/cache.js";
import { button, card, checkbox, el, field, numberInput, rebuild, row, select, table } from "../../../dashboard/dom.js";
import { brief, capital, fixed } from "../../../dashboard/format.js";
import { attempt } from "../../../dashboard/views/commands.js";
import { settingsForm } from "../../../dashboard/views/settings.js";
import { saveFile } from "../files.js";
import { PassChooser } from "../pass-chooser.js";
import { DiffractionEditor } from "../velocity/diffraction.js";
import { EVENTS, GatherEditor } from "../velocity/gather.js";

const MODES = [
  ["gather", "a gather (CMP or WARR)"],
  ["diffraction", "a line with a diffraction"],
];
const SHARED_FIELDS = [
  ["time_zero_ns", "Time zero (ns)"],
  ["pulse_mhz", "Pulse (MHz)"],
  ["model_error_percent", "Model error (%)"],
];
const MODEL_ERROR_PERCENT = 3;
const MOST_UNDONE = 50;
/** The server's messages name the command line's options, which are fields here. */
const FIELD_OF_FLAG = { step: "Step", "first-offset": "First offset", "time-zero": "Time zero", "pulse-mhz": "Pulse" };

export class View {
  #mode = el("div");
  #tools = el("div.stack");
  #fields = el("div.velocity-fields");
  #relation = el("div");
  #panels = el("div.velocity-panels");
  #results = el("div.stack");
  #undo = button("Undo", () => this.#takeBack());
  #undone = [];
  /** Counts the changes that the fields didn't make themselves, after which they are built again. */
  #rewrites = 0;

  constructor(app) {
    this.app = app;
    this.chooser = new PassChooser(app, { kinds: ["cop", "cmp", "warr"] });
    this.cache = new Cache(12, app.changed);
    /** The `relation`, and for each pass its `mode` and each mode's options. */
    this.saved = { passes: {}, ...app.saved("velocity") };
    this.editors = { gather: new GatherEditor(this), diffraction: new DiffractionEditor(this) };
    const clear = button("Clear", () => this.change(this.editor.cleared));
    const whole = button("Show all", () => this.editor.showAll());
    const downloads = ["png", "svg", "pdf"].map((format) => button(format.toUpperCase(), () => this.#download(format)));
    this.controls = [
      card("Fit", this.#tools, row(this.#undo, clear, whole)),
      card("Settings", this.#fields, this.#relation),
      card("Figure", row(downloads)),
    ];
    this.work = el("div.stack", this.#panels, card("Velocities", this.#results));
    this.node = el("div.split.velocity", el("aside.stack", card("Pass", this.chooser.node, this.#mode), this.controls), this.work);
  }

  get editor() {
    return this.editors[this.mode];
  }

  /** What the user has set for this pass and mode. It is replaced, and never changed in place. */
  get options() {
    return this.#kept[this.mode] ?? {};
  }

  get mode() {
    return this.#kept.mode ?? (this.chooser.pass.kind === "cop" ? "diffraction" : "gather");
  }

  get #key() {
    const { run, profile, cycle } = this.chooser.query;
    return JSON.stringify([run, profile, cycle]);
  }

  get #kept() {
    return this.saved.passes[this.#key] ?? {};
  }

  /** `typed` is true for a change that a field shows already. */
  change(values, typed = false) {
    this.#undone = [...this.#undone.slice(-MOST_UNDONE), this.options];
    if (!typed) this.#rewrites += 1;
    this.#keep({ [this.mode]: { ...this.options, ...values } });
  }

  /** Returns a route's reply for these options, undefined until it has come, or {problem} if it was refused. */
  fetch(route, options, format) {
    const query = { ...this.chooser.query, options: JSON.stringify(options), format };
    const refused = (error) => (error.refused ? { problem: error.message } : Promise.reject(error));
    return this.cache.get({ route, query }, () => get(`/velocity/${route}`, query).catch(refused));
  }

  refresh() {
    this.chooser.refresh();
    for (const node of [...this.controls, this.work, this.#mode]) node.hidden = !this.chooser.query;
    if (!this.chooser.query) return;
    const shown = `${this.#key} ${this.mode}`;
    if (shown !== this.shown) {
      Object.assign(this, { shown, measured: null });
      this.#undone = [];
      this.editor.reset();
      this.#panels.replaceChildren(...this.editor.panels.map((panel) => panel.node));
    }
    const reply = this.editor.refresh();
    this.measured = reply?.measured ?? this.measured;
    this.#undo.disabled = !this.#undone.length;
    rebuild(this.#mode, shown, () => field("Treat as", select(MODES, this.mode, (mode) => this.#keep({ mode }))));
    rebuild(this.#tools, [shown, this.#rewrites, this.editor.tool], () => this.#toolControls());
    rebuild(this.#fields, [shown, this.#rewrites], () => [...this.editor.fields, ...SHARED_FIELDS].map(this.#field));
    for (const input of this.#fields.querySelectorAll("input"))
      input.placeholder = brief({ model_error_percent: MODEL_ERROR_PERCENT, ...this.measured }[input.name]);
    this.#refreshRelation();
    this.#results.inert = !reply; // so that the last pass's velocity can't be taken for this one's
    if (reply) rebuild(this.#results, [shown, reply.estimates, reply.problem, reply.notes], () => this.#resultsOf(reply));
  }

  #keep(values) {
    this.saved.passes[this.#key] = { ...this.#kept, ...values };
    this.app.save("velocity", this.saved);
    this.app.changed();
  }

  #takeBack() {
    this.#rewrites += 1;
    this.#keep({ [this.mode]: this.#undone.pop() });
  }

  #toolControls() {
    const { editor } = this;
    const choose = (tool) => {
      editor.tool = tool;
      this.app.changed();
    };
    const choices = Object.entries(editor.tools).map(([name, { label }]) => [name, label]);
    return [
      field("Pointer", select(choices, editor.tool, choose)),
      el("p.soft", `${editor.tools[editor.tool].help} The wheel zooms.`),
      editor.controls(),
      checkbox("Snap to the nearest event", this.options.snap ?? true, (snap) => this.change({ snap }, true)),
    ];
  }

  #field = ([name, label]) => {
    const input = numberInput(this.options[name], null, { name });
    input.onchange = () => {
      const value = Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : undefined;
      this.change(this.editor.withField(name, value, this.measured), true);
    };
    return field(label, input, ".stacked");
  };

  #refreshRelation() {
    const schema = this.cache.get("schema", async () => (await get("/methods/groundwave")).settings);
    if (!schema) return;
    const choose = (_, relation) => {
      this.saved.relation = relation;
      this.#keep({});
    };
    const relationOnly = { ...schema, main: ["relation"], properties: { relation: schema.properties.relation } };
    rebuild(this.#relation, true, () => settingsForm(relationOnly, this.saved, choose));
  }

  #resultsOf({ estimates = [], notes = [], problem }) {
    const inFields = (text) => capital(text.replace(/--([a-z-]+)/g, (flag, name) => FIELD_OF_FLAG[name] ?? flag));
    const rows = estimates.map((one) => [
      EVENTS[one.kind].label + (one.by_hand ? ", by hand" : ""),
      fixed(one.time_ns, 1),
      withError(one.velocity_m_ns, one.velocity_error_m_ns, 4),
      withError(one.theta, one.theta_error, 3),
      withError(one.depth_m, one.depth_error_m, one.depth_m < 1 ? 3 : 2),
      one.methods.length ? this.#useButton(one) : "",
      capital(one.warnings.join("; ")),
    ]);
    const headings = ["Event", "Time (ns)", "Velocity (m/ns)", "θ (m³/m³)", "Depth (m)", "", "Warnings"];
    return [
      problem && el("p.problem.warning", { role: "alert" }, inFields(problem)),
      rows.length ? el("div.scroll", table(headings, rows)) : !problem && el("p", this.editor.nothingYet),
      notes.map((note) => el("p.problem.info", `${inFields(note)}.`)),
      rows.length > 0 &&
        el("p.soft", "± is one standard error. An echo gives the mean above it, and the ground wave only the topsoil's."),
    ];
  }

  #useButton({ kind, velocity_m_ns, velocity_error_m_ns, settings, methods }) {
    const { profile, cycle } = this.chooser.pass;
    const value = `${withError(velocity_m_ns, velocity_error_m_ns, 4)} m/ns`;
    const use = () => {
      this.app.offerSettings(`the ${EVENTS[kind].label.toLowerCase()} of ${profile}, cycle ${cycle} (${value})`, settings);
      location.hash = "#analyse";
    };
    return Object.assign(button("Use in a method", use), { title: `For ${methods.join(", ")}` });
  }

  #download(format) {
    const { mode, editor } = this;
    const { profile, cycle } = this.chooser.pass;
    const figure = JSON.stringify({ format, dpi: 300, limits: editor.limits });
    const query = { ...this.chooser.query, options: JSON.stringify(editor.request), figure };
    attempt(async () => saveFile(await getFile(`/velocity/${mode}/figure`, query), `velocity_${profile}_${cycle}.${format}`));
  }
}

function withError(value, error, digits) {
  return value === null ? "" : `${fixed(value, digits)} ± ${fixed(error, digits)}`;
}
