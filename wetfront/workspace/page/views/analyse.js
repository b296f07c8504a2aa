// Analyse: choose a method and its settings, and run it. The form is kept between visits.

import { get, post } from "../../../dashboard/data/api.js";
import { Cache } from "../../../dashboard/data/cache.js";
import { button, card, el, field, rebuild, select, setText } from "../../../dashboard/dom.js";
import { dateTime, plural } from "../../../dashboard/format.js";
import { attempt, showRefusal } from "../../../dashboard/views/commands.js";
import { describeValue, settingsForm } from "../../../dashboard/views/settings.js";
import { upload } from "../files.js";
import { summaryOf } from "./files.js";

const FIRST_METHOD = "time-shift"; // it needs no reflector
/** A view that shows is refreshed every second, so after this long the user has been elsewhere. */
const AWAY_MS = 5000;

export class View {
  #methods = el("div.stack.methods", { role: "radiogroup", "aria-label": "Method" });
  #title = el("h2");
  #survey = el("div.stack");
  #offer = el("p.problem.info");
  #fields = el("div");
  #tables = el("div.stack");
  #start = button("Run", () => this.#run(), ".primary.run-method");
  #progress = el("progress", { max: 1 });
  #state = el("span", { role: "status" });
  /** Counts the changes that the fields must be built again for. */
  #rewrites = 0;
  /** By setting, what was left out of its uploaded table. */
  #warnings = {};
  #starting = false;
  #refreshed_ms = 0;
  /** The {run, id} of the version that was asked for here, until it is finished. */
  #awaited = null;
  #finished = null;
  #problemsBefore = 0;
  #editedSinceRun = false;

  constructor(app) {
    this.app = app;
    this.known = new Cache(16, app.changed);
    /** The chosen `method`; and by method its `settings`, and the time of the offer that it has `taken`. */
    this.form = { method: FIRST_METHOD, settings: {}, taken: {}, ...app.saved("analysis") };
    const reset = button("Reset the settings", () => confirm("Go back to this method's defaults?") && this.#reset());
    this.tablesCard = card("Tables (optional)", this.#tables);
    const run = el("div.row", this.#start, this.#state, el("span.fill", this.#progress), reset);
    this.node = el(
      "div.split.analyse",
      el("aside.stack", card("Method", this.#methods)),
      el(
        "div.stack",
        card("Survey", this.#survey),
        el("section.card", { "aria-label": "Settings" }, this.#title, this.#offer, this.#fields),
        this.tablesCard,
        el("section.card.run-bar", run),
      ),
    );
  }

  refresh() {
    this.#refreshSurvey();
    this.#refreshProgress();
    const methods = this.known.get("methods", async () => (await get("/method-choices")).methods);
    if (methods && !methods.some(({ name }) => name === this.form.method)) this.form.method = FIRST_METHOD;
    const { method } = this.form;
    rebuild(this.#methods, methods ?? null, () => methods?.map((one) => this.#choice(one)) ?? "Loading…");
    this.schema = this.known.get({ method }, async () => (await get(`/methods/${method}`)).settings);
    setText(this.#title, `Settings of ${method}`);
    this.#start.disabled = !this.schema || this.#starting || Boolean(this.#awaited);
    const offered = this.schema ? this.#takeOffer() : [];
    rebuild(this.#fields, [method, Boolean(this.schema), this.#rewrites], () => {
      return (
        this.schema && settingsForm(this.schema, this.#values, (name, value) => this.#set({ [name]: value }), offered)
      );
    });
    if (this.schema) this.#refreshTables();
  }

  get #values() {
    return this.form.settings[this.form.method] ?? {};
  }

  #set(values) {
    this.form.settings[this.form.method] = { ...this.#values, ...values };
    this.#save();
  }

  #save() {
    this.#editedSinceRun = true;
    this.app.save("analysis", this.form);
    this.app.changed();
  }

  #reset() {
    delete this.form.settings[this.form.method];
    this.#rewrites += 1;
    this.#save();
  }

  #choice({ name, summary }) {
    const onchange = () => {
      this.form.method = name;
      this.#save();
    };
    const radio = el("input", {
      type: "radio",
      name: "method",
      ariaLabel: name,
      checked: name === this.form.method,
      onchange,
    });
    return el("label", radio, el("span", el("b", name), el("div.soft", summary)));
  }

  /** Takes the settings that another view has offered, once for each method, and returns their names. */
  #takeOffer() {
    const { label, settings = {}, time_s } = this.app.saved("offered") ?? {};
    const { method, taken } = this.form;
    const { properties } = this.schema;
    const names = Object.keys(settings).filter((name) => name in properties);
    if (names.length && taken[method] !== time_s) {
      taken[method] = time_s;
      this.#rewrites += 1;
      this.#set(Object.fromEntries(names.map((name) => [name, settings[name]])));
    }
    const kept = names
      .filter((name) => settings[name] !== null && this.#values[name] === settings[name])
      .map((name) => properties[name].label);
    const unused = label && !names.length ? `${method} has no setting for ${label}.` : "";
    setText(this.#offer, kept.length ? `From ${label}: ${kept.join(", ")}.` : unused);
    return names.filter((name) => settings[name] !== null); // a null only clears a rival setting
  }

  #refreshSurvey() {
    const { app } = this;
    if (app.status.kind === "data") {
      const runs = (app.runs ?? []).map(({ id, name, started_s }) => [id, `${name}, ${dateTime(started_s)}`]);
      const choose = (run) => (app.chosen = { run });
      rebuild(this.#survey, [runs, this.#storedRun], () =>
        el("div.row", field("Run", select(runs, this.#storedRun, choose))),
      );
      return;
    }
    app.index.refresh();
    const { rows, findings } = app.index.value ?? {};
    if (!rows) return;
    rebuild(this.#survey, [summaryOf(rows), findings], () => [
      el("p", `${summaryOf(rows)}. `, el("a", { href: "#files" }, "Correct the index")),
      findings.map(({ level, message }) => el(`p.problem${level === "warning" ? ".warning" : ""}`, `${message}.`)),
    ]);
  }

  get #storedRun() {
    return this.app.chosen.run ?? this.app.status.run?.id;
  }

  #refreshTables() {
    const { schema } = this;
    const { method } = this.form;
    const files = Object.entries(schema.properties).filter(([, property]) => property.from_file);
    const states = files.map(
      ([name, property]) => this.#values[name] && describeValue(schema, property, this.#values[name]),
    );
    const readings = this.app.status.kind !== "data" && this.known.get("readings", () => get("/readings"));
    this.tablesCard.hidden = !files.length && !readings;
    rebuild(this.#tables, [method, states, readings, this.#warnings], () => [
      readings && this.#readingsInput(readings),
      files.map(([name, { label, description }], at) =>
        tableInput(label, description, states[at], async (file) => {
          const { value, warnings = [] } = file ? await upload(`/method-choices/${method}/files/${name}`, file) : {};
          this.form.settings[method] = { ...this.form.settings[method], [name]: value };
          this.#warnings[name] = warnings;
          this.#rewrites += 1;
          this.#save();
        }),
      ),
      [...(readings?.warnings ?? []), ...files.flatMap(([name]) => this.#warnings[name] ?? [])].map((text) =>
        el("p.problem.warning", text),
      ),
    ]);
  }

  #readingsInput({ name, readings, sensors }) {
    const state = name && `${name}: ${plural(readings, "reading")} of ${plural(sensors, "sensor")}`;
    return tableInput("Probes", "Soil probes' readings: a table, or a logger's file", state, async (file) => {
      await (file ? upload("/readings", file) : post("/readings"));
      this.known.expire((query) => query === "readings");
      this.app.changed();
    });
  }

  async #run() {
    const { app, schema } = this;
    const { method } = this.form;
    const given = JSON.parse(JSON.stringify(this.#values)); // without those that are undefined
    // A new version inherits what it doesn't name, so each default is asked for by name.
    const settings = Object.fromEntries(Object.keys(schema.properties).map((name) => [name, given[name] ?? null]));
    this.#starting = true;
    this.#editedSinceRun = false;
    this.#problemsBefore = app.status.problems.length;
    app.changed();
    await attempt(async () => {
      await app.index.settled();
      const asked = { revision: app.index.value?.revision, method, settings: given };
      const run = app.status.kind === "data" ? this.#storedRun : (await post("/index/run", asked)).run;
      const { analysis } = await post(`/runs/${run}/analyses`, { method, settings });
      this.#awaited = app.version = { run, id: analysis };
      await app.check();
    });
    this.#starting = false;
    app.changed();
  }

  /** The results open by themselves only if the user has stayed to watch. */
  #refreshProgress() {
    const { app } = this;
    const watched = performance.now() - this.#refreshed_ms < AWAY_MS && !this.#editedSinceRun;
    this.#refreshed_ms = performance.now();
    const awaited = this.#awaited;
    const { problems } = app.status;
    if (awaited && problems.length > this.#problemsBefore) {
      this.#awaited = null;
      showRefusal(problems.at(-1));
    } else if (awaited && app.versions(awaited.run)?.find(({ id }) => id === awaited.id)?.share_done === 1) {
      [this.#finished, this.#awaited] = [awaited, null];
      if (watched) location.hash = `#review/${awaited.run}`;
    }
    const busy = this.#starting || Boolean(this.#awaited);
    const { text = "Starting", share } = app.status.work ?? {};
    const done = this.#finished && [
      "Finished: ",
      el("a", { href: `#review/${this.#finished.run}` }, "see the results"),
    ];
    rebuild(this.#state, [busy && text, this.#finished], () => (busy ? `${text}…` : done));
    this.#progress.hidden = !busy;
    if (share) this.#progress.value = share;
    else this.#progress.removeAttribute("value");
  }
}

/** `take(file)` gets null when the table is removed. */
function tableInput(label, help, state, take) {
  const input = el("input", {
    type: "file",
    hidden: true,
    ariaLabel: `${label} file`,
    accept: ".csv,.tsv,.txt,.dat,.xlsx",
  });
  input.onchange = () => attempt(() => take(input.files[0])).then(() => (input.value = ""));
  const choose = Object.assign(
    button("Choose a file…", () => input.click()),
    { ariaLabel: `Choose a file: ${label}` },
  );
  const remove = state && button("Remove", () => attempt(() => take(null)));
  return el(
    "div.row.table-input",
    el("b", label),
    input,
    choose,
    remove,
    el(state ? "span" : "span.soft", state || help),
  );
}
