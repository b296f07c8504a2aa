// A form for a method's settings, made from the schema that GET /methods/NAME gives. Any method gets one.

import { el, field, fill, numberInput, select } from "../dom.js";
import { plural } from "../format.js";

/** A relation refuses these parameters unless it uses them. Its others are kept when another relation is chosen. */
const EXCLUSIVE_PARAMETERS = ["exponent", "coefficients", "pairs"];
const MAX_LISTED = 6;

/**
 * Returns the form: the main settings and those named in `alsoFirst`, then the rest under "More settings".
 * `change(name, value)` gets undefined for a setting that goes back to its default.
 */
export function settingsForm(schema, values, change, alsoFirst = []) {
  const first = [...new Set([...schema.main, ...alsoFirst])].filter((name) => name in schema.properties);
  const rest = Object.keys(schema.properties).filter((name) => !first.includes(name));
  const fields = (names) =>
    el(
      "div.settings",
      names.map((name) => settingField(schema, schema.properties[name], values[name], (value) => change(name, value))),
    );
  return el("div.stack", fields(first), rest.length > 0 && el("details", el("summary", "More settings"), fields(rest)));
}

/** Returns a setting's value as people read it, with its unit. */
export function describeValue(schema, property, value) {
  if (value == null || (typeof value === "object" && !Object.keys(value).length)) return "not set";
  if (property.from_file) return plural(Object.values(value).length, "row");
  const model = modelOf(schema, property);
  if (model?.choices) {
    const relation = relationFrom(value);
    const { label, fields = [] } = model.choices[relation.name] ?? { label: relation.name };
    return [label, ...describeFields(schema, model, relation, fields)].join(", ");
  }
  if (model?.properties) return describeFields(schema, model, value, Object.keys(model.properties)).join(", ");
  if (typeof value === "boolean") return value ? "on" : "off";
  const items = itemsOf(value);
  const text = listText(items.slice(0, MAX_LISTED)) + (items.length > MAX_LISTED ? ", …" : "");
  return `${text} ${property.unit}`.trim();
}

/** Replaces each command-line option in a text by the label that its setting has in the form. */
export function withLabels(schema, text) {
  const labelOf = (option) => Object.values(schema.properties).find((one) => one.option === option)?.label;
  return text.replace(/--[a-z][a-z-]*[a-z]/g, (option) => (labelOf(option) ? `“${labelOf(option)}”` : option));
}

/** What isn't a number stays text, so that the server can say what is wrong with it. */
export function numberList(text) {
  const parts = text.split(/[\s,;]+/).filter(Boolean);
  return parts.map((part) => (Number.isFinite(Number(part)) ? Number(part) : part));
}

function settingField(schema, property, value, change) {
  const model = !property.from_file && modelOf(schema, property);
  if (model?.choices) return relationFields(schema, model, property, value, change);
  if (model?.properties) return nestedFields(schema, model, property, value, change);
  return labelled(property, control(schema, property, value, change));
}

function labelled({ label, unit }, input, help = input.ariaDescription) {
  return el("div.setting", field(unit ? `${label} (${unit})` : label, input, ".stacked"), help && el("p.soft", help));
}

function control(schema, property, value, change) {
  const { type, enum: choices, items, prefixItems, additionalProperties } =
    modelOf(schema, property) ?? property.anyOf?.[0] ?? property;
  const itemType = (items ?? prefixItems?.[0])?.type;
  const placeholder = listText(property.default);
  const text = (read) => {
    const oninput = ({ target }) => change(target.value.trim() ? read(target.value.trim()) : undefined);
    return el("input", { value: listText(value), placeholder, oninput });
  };
  const choice = (options, read) => {
    const unset = property.default == null ? [["", "not set"]] : [];
    const chosen = String(value ?? property.default ?? "");
    return select([...unset, ...options], chosen, (one) => change(one ? read(one) : undefined));
  };
  let input;
  if (property.from_file) input = el("output.soft", `From a file: ${describeValue(schema, property, value)}`);
  else if (choices) input = choice(choices.map(String), (one) => choices.find((each) => String(each) === one));
  else if (type === "boolean") input = choice([["true", "on"], ["false", "off"]], JSON.parse);
  else if (type === "number" || type === "integer") input = numberInput(value, change, { placeholder });
  else if (type === "string") input = text(String);
  else if (itemType === "number" || itemType === "integer") input = text(numberList);
  else if (itemType === "array") input = text(pairList);
  else if (additionalProperties?.type === "number")
    input = Object.assign(text((typed) => Object.fromEntries(pairList(typed))), { placeholder: "name=1, other=2" });
  else input = Object.assign(text(jsonOrText), { value: value == null ? "" : JSON.stringify(value) });
  return Object.assign(input, { ariaDescription: property.description ?? null });
}

/** A list of the relations, and under it the parameters that the chosen one uses. */
function relationFields(schema, model, property, value, change) {
  const relation = { ...relationFrom(value ?? property.default ?? {}) };
  relation.name ??= model.properties.name.default;
  const parameters = el("div.settings.parameters", { role: "group", "aria-label": "The relation's parameters" });
  const used = () => model.choices[relation.name]?.fields ?? [];
  const report = () => {
    const isGiven = ([name, one]) => name !== "name" && one != null && one !== model.properties[name]?.default;
    const isAllowed = ([name]) => used().includes(name) || !EXCLUSIVE_PARAMETERS.includes(name);
    const kept = Object.entries(relation).filter(isGiven).filter(isAllowed);
    change(kept.length ? { name: relation.name, ...Object.fromEntries(kept) } : relation.name);
  };
  const showParameters = () => {
    const parameter = (name) =>
      settingField(schema, model.properties[name], relation[name], (one) => {
        relation[name] = one;
        report();
      });
    fill(parameters, used().map(parameter));
  };
  const choose = (name) => {
    relation.name = name;
    showParameters();
    report();
  };
  showParameters();
  const choices = Object.entries(model.choices).map(([name, { label }]) => [name, label]);
  const help = property.description?.split(":")[0]; // the rest is the command line's spelling
  return [labelled(property, select(choices, relation.name, choose), help), parameters];
}

function nestedFields(schema, model, property, value, change) {
  const nested = { ...value };
  const fields = Object.entries(model.properties).map(([name, inner]) =>
    settingField(schema, inner, nested[name], (one) => {
      nested[name] = one;
      change({ ...nested });
    }),
  );
  return el("details.parameters", el("summary", property.label), el("div.settings", fields));
}

function describeFields(schema, model, value, names) {
  const shown = names.map((name) => [model.properties[name], value[name] ?? model.properties[name].default]);
  return shown
    .filter(([, one]) => one != null)
    .map(([property, one]) => `${property.label.toLowerCase()} ${describeValue(schema, property, one)}`);
}

function modelOf(schema, property) {
  const { $ref } = property.anyOf?.[0] ?? property;
  return $ref && schema.$defs[$ref.split("/").at(-1)];
}

/** A plan may give a relation as text: `crim:porosity=0.38`, `polynomial:a0,a1` or `fit:4=0.05,16=0.29`. */
function relationFrom(value) {
  if (typeof value !== "string") return value;
  const [head, rest = ""] = value.split(":");
  const name = head.trim().toLowerCase().replace("é", "e").replace(/[_–]/, "-");
  if (name === "polynomial") return { name, coefficients: numberList(rest) };
  return name === "fit" ? { name, pairs: pairList(rest) } : { ...Object.fromEntries(pairList(rest)), name };
}

/** Reads `4=0.05, 16=0.29`. */
function pairList(text) {
  const pairs = text.split(/[,;]/).filter((pair) => pair.trim());
  return pairs.map((pair) => numberList(pair.replace("=", " ")));
}

/** A table by names counts as a list of pairs. */
function itemsOf(value) {
  return value?.constructor === Object ? Object.entries(value) : [value ?? []].flat();
}

function listText(value) {
  return itemsOf(value)
    .map((item) => (Array.isArray(item) ? item.join("=") : item))
    .join(", ");
}

function jsonOrText(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
