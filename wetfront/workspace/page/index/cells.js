// The index's columns, and their values as typed text. Times are UTC.

export const KINDS = [
  ["cop", "line"],
  ["cmp", "CMP"],
  ["warr", "WARR"],
  ["zop", "ZOP"],
  ["vrp", "VRP"],
];

const number = (name, label, more) => ({ name, label, type: "number", ...more });
const rare = (name, label) => number(name, label, { optional: true, rare: true });

export const COLUMNS = [
  { name: "profile", label: "Profile", type: "text" },
  { name: "kind", label: "Kind", type: "kind" },
  number("cycle", "Cycle", { whole: true }),
  { name: "time_s", label: "Time (UTC)", type: "time" },
  number("x0_m", "Start x (m)"),
  number("y0_m", "Start y (m)"),
  number("x1_m", "End x (m)"),
  number("y1_m", "End y (m)"),
  number("offset_m", "Offset (m)", { optional: true }),
  rare("z0_m", "Start z (m)"),
  rare("z1_m", "End z (m)"),
  rare("antenna_height_m", "Antenna height (m)"),
  rare("antenna_mhz", "Antenna (MHz)"),
  rare("azimuth_deg", "Antenna azimuth (°)"),
  rare("step_m", "Step (m)"),
  rare("dt_ns", "Sample interval (ns)"),
  rare("tx_x_m", "Transmitter x (m)"),
  rare("tx_y_m", "Transmitter y (m)"),
  rare("tx_z_m", "Transmitter z (m)"),
  rare("rx_x_m", "Receiver x (m)"),
  rare("rx_y_m", "Receiver y (m)"),
];

export const rounded = (value) => Number(value.toFixed(6));

export function cellText({ type }, value) {
  return type === "time" ? timeText(value) : String(value ?? "");
}

/** Returns the value that a text stands for, or throws an error that says what is expected. */
export function cellValue({ label, type, optional, whole }, typed, old) {
  const text = typed.trim();
  if (!text && optional) return null;
  if (!text) throw new Error(`${label} can't be empty.`);
  if (type === "time") return readTime(text, old);
  if (type === "kind") return readKind(text);
  if (type === "text") return text;
  const value = readNumber(label, text);
  if (whole && !(Number.isInteger(value) && value >= 0)) throw new Error(`${label} is a whole number, from 0.`);
  return value;
}

/** A decimal comma is taken, unless it could as well separate thousands. */
export function readNumber(label, typed) {
  const text = typed.trim().replace("−", "-");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text))
    throw new Error(`${label}: write ${text} with a point, or with no comma.`);
  const value = /^[-+\d.,e]+$/i.test(text) ? Number(text.replace(",", ".")) : NaN;
  if (!Number.isFinite(value)) throw new Error(`${label}: “${text}” isn't a number.`);
  return value;
}

export const timeText = (time_s) => new Date(time_s * 1000).toISOString().slice(0, 19).replace("T", " ");

/** A time of day alone keeps the date of `old_s`. */
export function readTime(text, old_s) {
  const parts = text.trim().match(/^(?:(\d{4}-\d\d-\d\d)[ T]+)?(\d?\d):(\d\d)(:\d\d(?:\.\d+)?)? ?(Z|[-+]\d\d:\d\d)?$/);
  const [, date = timeText(old_s).slice(0, 10), hours, minutes, seconds = ":00", zone = "Z"] = parts ?? [];
  const time_ms = Date.parse(`${date}T${hours?.padStart(2, "0")}:${minutes}${seconds}${zone}`);
  // A browser takes 31 June for 1 July.
  if (Number.isNaN(time_ms) || timeText(Date.parse(date) / 1000).slice(0, 10) !== date)
    throw new Error(`“${text}” isn't a time like 2025-06-11 08:30, or 08:30 for the same day.`);
  return time_ms / 1000;
}

function readKind(text) {
  const found = KINDS.find((names) => names.some((name) => name.toLowerCase() === text.toLowerCase()));
  if (!found) throw new Error(`A kind is one of ${KINDS.map(([, label]) => label).join(", ")}.`);
  return found[0];
}
