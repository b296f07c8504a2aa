// The recipe's steps, each with its settings, and with what it did or why it failed.

import { button, checkbox, el, field, numberInput, options, rebuild, select, setText } from "../../../dashboard/dom.js";
import { capital } from "../../../dashboard/format.js";

export class StepList {
  #list = el("ol.steps");
  #outcomes = new Map();
  #open = null;

  /** `added(kind)` is told of each new step. */
  constructor(recipe, added) {
    this.recipe = recipe;
    const add = ({ target }) => {
      this.#open = recipe.add(target.value);
      added(target.value);
      target.value = "";
    };
    const kinds = options([["", "Add a step…"], ...recipe.forms.map(({ kind, title }) => [kind, title])]);
    this.undo = button("Undo", () => recipe.undo());
    const adder = el("select.grow", { ariaLabel: "Add a step", onchange: add }, kinds);
    this.node = el("div.stack", this.#list, el("div.row", adder, this.undo));
  }

  /** `reply` is the server's answer for the steps `asked`, which may since have been changed. */
  refresh(reply, asked = []) {
    const { recipe } = this;
    rebuild(this.#list, [recipe.layout, recipe.steps.indexOf(this.#open)], () => {
      this.#outcomes.clear();
      return recipe.steps.length ? recipe.steps.map((step, at) => this.#item(step, at)) : el("li.soft", "No steps.");
    });
    this.undo.disabled = !recipe.canUndo;
    for (const [step, node] of this.#outcomes) {
      const at = asked.indexOf(step);
      const failed = Boolean(reply?.problem) && !reply.unread && at === reply.history.length;
      const text = failed ? this.#inPageWords(step, reply.problem) : (reply?.history[at] ?? "");
      setText(node, step.off ? "Switched off" : capital(text));
      node.className = failed ? "problem" : "soft";
    }
  }

  #item(step, at) {
    const { recipe } = this;
    const { steps } = recipe;
    const { title, help } = recipe.form(step.kind);
    const open = step === this.#open;
    const toggle = () => {
      this.#open = open ? null : step;
      recipe.app.changed();
    };
    const tool = (sign, action, change, disabled = false) => {
      const words = { title: action, ariaLabel: `${action}: ${title}` };
      return el("button.tool", { ...words, disabled, onclick: () => recipe.rearrange(change) }, sign);
    };
    const move = (sign, action, to) => {
      const fixed = !steps[to] || [step, steps[to]].some(({ kind }) => kind === "slices");
      return tool(sign, action, () => steps.splice(to, 0, ...steps.splice(at, 1)), fixed);
    };
    const use = ({ target }) => recipe.rearrange(() => (step.off = !target.checked));
    this.#outcomes.set(step, el("p.soft"));
    return el(
      "li",
      { "aria-label": title },
      el(
        "div.beside",
        el("input", { type: "checkbox", checked: !step.off, ariaLabel: `Use: ${title}`, onchange: use }),
        el("button.name", { name: `step-${at}`, "aria-expanded": open, onclick: toggle }, title),
        move("↑", "Move up", at - 1),
        move("↓", "Move down", at + 1),
        tool("✕", "Remove", () => steps.splice(at, 1)),
      ),
      open && [el("p.soft", help), recipe.fields(step).map((one) => this.#setting(step, one))],
      this.#outcomes.get(step),
    );
  }

  #setting(step, { name, label, unit, help, type, choices, default: usual }) {
    const value = step.settings[name];
    const set = (changed) => this.recipe.set(step, name, changed);
    const text = unit ? `${label} (${unit})` : label;
    const inputs = {
      number: () => field(text, numberInput(value, set, { placeholder: usual ?? "" })),
      choice: () => field(text, select(choices, value ?? usual, set)),
      switch: () => checkbox(text, value ?? usual, set),
      list: () => field(text, listInput(value, set), ".stacked"),
      pairs: () => field(text, pairsInput(value, set), ".stacked"),
    };
    return el("div.step-setting", inputs[type](), el("p.soft", help));
  }

  /** The server names settings and steps as a recipe's file does. */
  #inPageWords(step, problem) {
    const labels = new Map(this.recipe.form(step.kind).fields.map(({ name, label }) => [name, `“${label}”`]));
    return problem
      .replace(/^step \d+ \(.*?\): /, "")
      .replace(/`([\w-]+)`/g, (whole, kind) => `“${this.recipe.form(kind)?.title ?? kind}”`)
      .replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => labels.get(name) ?? name);
  }
}

/** What isn't a number is sent as it was typed, so that the server's refusal shows it. */
function numbersIn(text) {
  const words = text.split(/\s*[;\t]\s*|,\s+|\s+/).filter(Boolean);
  const parts = words.length === 1 ? words[0].split(",").filter(Boolean) : words;
  return parts.map((word) => (Number.isFinite(Number(word)) ? Number(word) : word));
}

function listInput(values, set) {
  const oninput = ({ target }) => set(numbersIn(target.value));
  return el("input", { value: values?.join(" ") ?? "", placeholder: "numbers with spaces between", oninput });
}

function pairsInput(pairs, set) {
  const oninput = ({ target }) => set(target.value.split("\n").map(numbersIn).filter(({ length }) => length));
  const value = pairs?.map((pair) => pair.join(" ")).join("\n") ?? "";
  return el("textarea", { rows: 4, value, placeholder: "one pair a line", oninput });
}
