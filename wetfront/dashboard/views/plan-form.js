// The common keys of a plan as a form. It edits the plan's document in place, and leaves all other keys as they are.

import { button, checkbox, el, field, fill, numberInput, row, select } from "../dom.js";
import { reachOf } from "../draw/rig.js";
import { numberList, settingsForm } from "./settings.js";

export const RADAR = {
  window_ns: ["Window (ns)", 25],
  dt_ns: ["Sample interval (ns)", 0.1],
  stacks: ["Stacks", 4],
  period_s: ["Period (s)", 0.005],
};

const XY = ["X", "Y"];
const OFFSETS = ["offsets_m", "Offset", ["from", "to"]];
const WELLS = [
  ["tx_m", "Transmitter", XY],
  ["rx_m", "Receiver", XY],
  ["depths_m", "Depth", ["from", "to"]],
];
const GEOMETRY = {
  cop: [
    ["start_m", "Start", XY],
    ["end_m", "End", XY],
    ["offset_m", "Offset"],
  ],
  cmp: [["midpoint_m", "Midpoint", XY], OFFSETS],
  warr: [["fixed_m", "Fixed", XY], OFFSETS],
  zop: WELLS,
  vrp: WELLS,
};
const DEPTH_ADVICE =
  "This method needs the depth of a flat reflector, such as a tank's base. Without it, every row is flagged. " +
  "If the ground has no such reflector, choose the method time-shift, which needs none.";
const PACES = [
  ["", "back to back"],
  ["interval_s", "at an interval"],
  ["at_s", "at set delays"],
  ["on_demand", "by button"],
];

/** Returns a profile of this kind in the middle of the rig. */
export function newProfile(kind, rig, taken = []) {
  const [[x0, x1], [y0, y1]] = reachOf(rig) ?? [
    [0, 0],
    [0, 4],
  ];
  const round = (value) => Number(value.toFixed(2));
  const [x, y, half] = [(x0 + x1) / 2, (y0 + y1) / 2, Math.min((y1 - y0) / 4, 0.5)].map(round);
  const near = round(rig.min_gap_m + 0.04);
  const wells = { tx_m: [x, y0], rx_m: [x, y1], depths_m: [0.5, 3] };
  const geometry = {
    cop: { start_m: [x, round(y - half)], end_m: [x, round(y + half)], offset_m: near },
    cmp: { midpoint_m: [x, y], offsets_m: [near, round(near + 2 * half)] },
    warr: { fixed_m: [x, round(y - half)], offsets_m: [near, round(near + 2 * half)] },
  };
  let name = kind.toUpperCase();
  for (let number = 2; taken.includes(name); number++) name = `${kind.toUpperCase()} ${number}`;
  return { name, kind, ...(geometry[kind] ?? wells), step_m: 0.01 };
}

export class PlanForm {
  node = el("div.stack");
  #analysis = el("div.stack");

  /** `methods` has the methods' `names`, and `schema(name)`, which is a promise. */
  constructor(rig, methods, changed) {
    Object.assign(this, { rig, methods, changed });
  }

  show(plan) {
    this.plan = plan;
    const group = (title, ...children) => el("fieldset", el("legend", title), el("div.stack", children));
    const add = (kind) => () =>
      this.#append(
        "profiles",
        newProfile(
          kind,
          this.rig,
          this.#list("profiles").map(({ name }) => name),
        ),
      );
    const [output] = Object.keys(this.rig.outputs);
    fill(
      this.node,
      group("Schedule", this.#schedule()),
      group(
        "Profiles",
        this.#list("profiles").map((profile, index) => this.#profile(profile, index)),
        row(Object.keys(GEOMETRY).map((kind) => button(`Add a ${kind.toUpperCase()}`, add(kind)))),
      ),
      group(
        "Radar",
        row(Object.entries(RADAR).map(([key, [label, usual]]) => this.#number(label, ["radar", key], usual))),
      ),
      output &&
        group(
          "Water",
          this.#list("actions").map((action, index) => this.#action(action, index)),
          el(
            "div.row.ends",
            button("Add a switch", () => this.#append("actions", { at_s: 60, output, on: true })),
            this.#number("Maximum open time (s)", ["water", "max_open_s"]),
          ),
        ),
      group("Analysis", this.#analysis),
    );
    this.#showAnalysis();
  }

  /** Sets the value at a path of keys. Undefined removes it. */
  set(path, value, redraw = false) {
    const parent = path.slice(0, -1).reduce((inner, key, depth) => {
      if (typeof inner[key] !== "object" || !inner[key]) inner[key] = typeof path[depth + 1] === "number" ? [] : {};
      return inner[key];
    }, this.plan);
    if (value !== undefined) parent[path.at(-1)] = value;
    else if (Array.isArray(parent)) parent[path.at(-1)] = "";
    else delete parent[path.at(-1)];
    if (redraw) this.#redraw();
    this.changed();
  }

  #get(path) {
    return path.reduce((inner, key) => inner?.[key], this.plan);
  }

  #list(key) {
    return Array.isArray(this.plan[key]) ? this.plan[key] : [];
  }

  #append(key, item) {
    this.set([key], [...this.#list(key), item], true);
  }

  #remover(key, index) {
    return button("Remove", () => this.set([key], this.#list(key).toSpliced(index, 1), true));
  }

  /** Keeps the keyboard focus at the same place in the form. */
  #redraw() {
    const controls = () => [...this.node.querySelectorAll("input, select, button")];
    const place = controls().indexOf(document.activeElement);
    this.show(this.plan);
    controls()[place]?.focus();
  }

  #number(label, path, placeholder = "") {
    return field(
      label,
      numberInput(this.#get(path), (value) => this.set(path, value), { placeholder }),
      ".stacked",
    );
  }

  #text(label, path, size, read = String, empty = undefined) {
    const oninput = ({ target }) => this.set(path, target.value ? read(target.value) : empty);
    return field(label, el("input", { value: [this.#get(path) ?? []].flat().join(", "), size, oninput }), ".stacked");
  }

  #schedule() {
    const key = (name) => ["schedule", name];
    const isSet = (name) => (this.#get(key(name)) ?? false) !== false;
    // An emptied field stays in the plan, to be refused. Leaving it out would silently mean "back to back".
    const setInterval_s = (value) => this.set(key("interval_s"), value ?? "");
    const pace = PACES.map(([name]) => name).find(isSet) ?? "";
    const choose = (chosen) => {
      const { interval_s: _, at_s: __, on_demand: ___, ...rest } = this.plan.schedule ?? {};
      const first = { interval_s: 60, at_s: [0, 900, 1800], on_demand: true };
      this.set(["schedule"], chosen ? { ...rest, [chosen]: first[chosen] } : rest, true);
    };
    const afterMark = Boolean(this.#get(key("after_mark")));
    const mark = (checked) => {
      this.set(key("cycles_before_mark"), undefined);
      this.set(key("after_mark"), checked || undefined, true);
    };
    return el(
      "div.row.ends",
      this.#text("Run's name", ["name"], 18),
      this.#number("Cycles", key("cycles")),
      this.#number("Or duration (s)", key("duration_s")),
      field("Cycles start", select(PACES, pace, choose), ".stacked"),
      pace === "interval_s" &&
        field("Interval (s)", numberInput(this.#get(key("interval_s")), setInterval_s), ".stacked"),
      pace === "at_s" && this.#text("Delays (s)", key("at_s"), 18, numberList, ""),
      checkbox("Count from an event that I mark", afterMark, mark),
      afterMark && this.#number("Cycles before the mark", key("cycles_before_mark"), 0),
    );
  }

  #profile(profile, index) {
    const key = (...names) => ["profiles", index, ...names];
    const shown = (GEOMETRY[profile?.kind] ?? []).filter(([name]) => !(profile.fixed && name === "end_m"));
    const fix = (checked) => {
      const { fixed: _, end_m: __, step_m: ___, ...rest } = profile;
      const { end_m, step_m } = newProfile("cop", this.rig);
      this.set(key(), checked ? { ...rest, fixed: true } : { ...rest, end_m, step_m }, true);
    };
    const places = shown.map(([name, label, parts]) =>
      parts
        ? parts.map((part, at) => this.#number(`${label} ${part} (m)`, key(name, at)))
        : this.#number(`${label} (m)`, key(name)),
    );
    const repeat = (checked) =>
      this.set(key("grid"), checked ? { count: [2, 1], spacing_m: [0.1, 0.1] } : undefined, true);
    const grid = XY.map((axis, at) => [
      this.#number(`Copies along ${axis}`, key("grid", "count", at)),
      this.#number(`Spacing ${axis} (m)`, key("grid", "spacing_m", at)),
    ]);
    return el(
      "div.row.ends.profile",
      { role: "group", "aria-label": `Profile ${index + 1}` },
      this.#text(`${String(profile?.kind).toUpperCase()}'s name`, key("name"), 7),
      places,
      !profile?.fixed && this.#number("Step (m)", key("step_m")),
      profile?.kind === "cop" && checkbox("Fixed antennas", Boolean(profile.fixed), fix),
      checkbox("Grid", Boolean(profile?.grid), repeat),
      profile?.grid && grid,
      this.#remover("profiles", index),
    );
  }

  #action(action, index) {
    const key = (name) => ["actions", index, name];
    return el(
      "div.row.ends",
      this.#number("At (s)", key("at_s")),
      field(
        "Output",
        select(Object.keys(this.rig.outputs), action?.output, (name) => this.set(key("output"), name)),
        ".stacked",
      ),
      field(
        "Switch",
        select(["on", "off"], action?.on ? "on" : "off", (state) => this.set(key("on"), state === "on")),
        ".stacked",
      ),
      this.#remover("actions", index),
    );
  }

  async #showAnalysis() {
    const { plan } = this;
    const method = plan.analysis?.method ?? "timelapse";
    const choose = (chosen) => this.set(["analysis"], { method: chosen }, true);
    const chooser = field("Method", select([...this.methods.names, "none"], method, choose), ".stacked");
    fill(this.#analysis, chooser);
    const schema = this.methods.names.includes(method) && (await this.methods.schema(method).catch(() => null));
    if (!schema || !chooser.parentNode) return;
    const values = plan.analysis ?? {};
    const needsDepth = "reflector_depth_m" in schema.properties;
    const advice = el("p", { role: "note" }, DEPTH_ADVICE);
    const highlight = () => (advice.className = `problem ${plan.analysis?.reflector_depth_m ? "info" : "warning"}`);
    const change = (name, value) => {
      this.set(["analysis", name], value);
      highlight();
    };
    highlight();
    fill(this.#analysis, chooser, needsDepth && advice, settingsForm(schema, values, change, Object.keys(values)));
  }
}
