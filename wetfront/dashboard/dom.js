// Builds the page. Children that aren't nodes become text, so no name or note is ever read as markup.

/** `el("p.soft", {title: "…", onclick}, "text", node)`. A key with a hyphen is an attribute, any other a property. */
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(children.shift())) {
      if (value == null) continue;
      if (key.includes("-")) node.setAttribute(key, value);
      else node[key] = value;
    }
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

const built = new WeakMap();
let left = null;
const nameOf = (control) => control.name || control.ariaLabel;

/** Rebuilds a node's children only when `key` has changed, so that focus and half-typed text survive. */
export function rebuild(node, key, build) {
  const text = JSON.stringify(key);
  if (built.get(node) === text) return;
  built.set(node, text);
  const focused = document.activeElement;
  const hadFocus = node.contains(focused) || (focused === document.body && node === left);
  fill(node, build());
  if (!hadFocus) return;
  left = node; // if it is empty for now, as between two prompts, it gets the focus back with its next children
  const controls = [...node.querySelectorAll("button:enabled, a[aria-current], select")];
  const namesake = controls.find((control) => nameOf(control) && nameOf(control) === nameOf(focused));
  (namesake ?? controls[0])?.focus({ preventScroll: true });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const byId = (id) => document.getElementById(id);
export const button = (text, onclick, style = "") => el(`button${style}`, { type: "button", onclick }, text);
export const card = (title, ...children) => el("section.card", { "aria-label": title }, el("h2", title), children);
export const row = (...children) => el("div.row", children);

export function field(text, control, style = "") {
  control.setAttribute("aria-label", text);
  return el(`label${style}`, el("span", text), control);
}

/** Choices are values, or [value, text] pairs. */
export function options(choices, value) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  return pairs.map(([one, text]) => el("option", { value: one, selected: one === value }, text));
}

export function select(choices, value, choose) {
  return el("select", { onchange: (event) => choose?.(event.target.value) }, options(choices, value));
}

/** `change` gets undefined for an empty field. */
export function numberInput(value, change, properties = {}) {
  const oninput = ({ target }) => change?.(Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : undefined);
  return el("input", { type: "number", step: "any", value: value ?? "", oninput, ...properties });
}

export function checkbox(text, checked, change) {
  return el(
    "label",
    el("input", { type: "checkbox", checked, onchange: (event) => change?.(event.target.checked) }),
    text,
  );
}

export function form(submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target);
  };
  return el("form.row", { onsubmit }, children);
}

/** Shows [name, value] pairs in a `dl`, leaving out those with no value. */
export function showFacts(list, facts) {
  const known = facts.filter(([, value]) => value);
  rebuild(list, known, () => known.map(([name, value]) => [el("dt", name), el("dd", value)]));
}

export function table(headings, rows) {
  const line = (tag, cells) => el("tr", ...cells.map((cell) => el(tag, cell)));
  return el("table", el("thead", line("th", headings)), el("tbody", ...rows.map((cells) => line("td", cells))));
}
