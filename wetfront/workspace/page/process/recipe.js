// The recipe as it is being edited: a list of {kind, settings, off}, in which the time slices, if any, come last.

const FIRST_STEPS = ["dewow", "gain"];
const NEEDS = { migrate: ["time-zero"], "to-depth": ["time-zero"], topography: ["time-zero", "to-depth"] };
const USUAL_VELOCITY_M_NS = 0.1;
const MOST_UNDOS = 50;

export class EditedRecipe {
  /** Counts the changes after which the fields must be built again. Typing isn't one. */
  layout = 0;
  #before = [];

  constructor(app, forms) {
    Object.assign(this, { app, forms });
    const saved = app.saved("recipe") ?? FIRST_STEPS.map((kind) => ({ kind, settings: {} }));
    this.steps = saved.filter(({ kind }) => this.form(kind));
  }

  get active() {
    return this.steps.filter(({ off }) => !off);
  }

  get canUndo() {
    return this.#before.length > 0;
  }

  /** {steps, slices} as the server takes them. Settings of a method that isn't chosen are kept here, and left out there. */
  get body() {
    const sent = (step) => Object.fromEntries(this.fields(step).map(({ name }) => [name, step.settings[name]]));
    const slices = this.active.find(({ kind }) => kind === "slices");
    const steps = this.active.filter((step) => step !== slices).map((step) => ({ kind: step.kind, ...sent(step) }));
    return { steps, slices: slices && sent(slices) };
  }

  form(kind) {
    return this.forms.find((form) => form.kind === kind);
  }

  fields({ kind, settings }) {
    const { fields } = this.form(kind);
    const chosen = settings.method ?? fields.find(({ name }) => name === "method")?.default;
    return fields.filter(({ method }) => !method || method === chosen);
  }

  /** Puts the step where it usually goes, with any that it needs, and returns it. */
  add(kind) {
    const has = (wanted) => this.steps.find((step) => step.kind === wanted);
    const rank = (one) => this.forms.indexOf(this.form(one));
    if (kind === "slices" && has(kind)) return has(kind);
    let added;
    this.rearrange(() => {
      for (const one of [...(NEEDS[kind] ?? []).filter((needed) => !has(needed)), kind]) {
        const needsVelocity = one === "migrate" || (one === "to-depth" && !has("migrate"));
        added = { kind: one, settings: needsVelocity ? { velocity_m_ns: this.#velocity() } : {} };
        const later = this.steps.findIndex((step) => rank(step.kind) > rank(one));
        this.steps.splice(later < 0 ? this.steps.length : later, 0, added);
      }
    });
    return added;
  }

  /** Takes a recipe as its file holds it. */
  load({ steps, slices }) {
    const all = [...steps, ...(slices ? [{ kind: "slices", ...slices }] : [])];
    this.rearrange(() => (this.steps = all.map(({ kind, ...settings }) => ({ kind, settings }))));
  }

  set(step, name, value) {
    step.settings[name] = value;
    if (name === "method") this.layout += 1;
    this.#save();
  }

  /** Adds, removes, moves or switches steps, in a way that can be undone. */
  rearrange(change) {
    this.#before = [...this.#before.slice(-MOST_UNDOS), structuredClone(this.steps)];
    change();
    this.layout += 1;
    this.#save();
  }

  undo() {
    this.steps = this.#before.pop();
    this.layout += 1;
    this.#save();
  }

  /** That of another step, or the one measured in the Velocity view. */
  #velocity() {
    const known = [...this.steps, this.app.saved("offered")].map((one) => one?.settings.velocity_m_ns);
    return known.find(Number.isFinite) ?? USUAL_VELOCITY_M_NS;
  }

  #save() {
    this.app.save("recipe", this.steps);
    this.app.changed();
  }
}
