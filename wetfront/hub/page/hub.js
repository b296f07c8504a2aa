// Everything that a site says goes into the page as text, never as markup.
const POLL_MS = 2000;
const LOW_DISK_MB = 1000;
const BAD_STATES = ["fault", "emergency_stop", "offline", "silent", "unknown"];
const [summary, filter, trouble, login, token, grid] = ["summary", "filter", "trouble", "login", "token", "sites"].map(
  (id) => document.getElementById(id),
);
const cards = new Map();
let sites = [];
let links = {};

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children.filter((child) => child !== null));
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const count = (number) => Number(number).toLocaleString("en");
const utc = (time_s) => (Math.abs(time_s) < 1e11 ? `${new Date(time_s * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC` : "");

function problems(status) {
  const found = Object.entries(status.devices ?? {})
    .filter(([, device]) => !device.ok)
    .map(([name, device]) => `${name}: ${device.error}`);
  if (status.cause) found.unshift(status.cause);
  if (status.run?.prompt) found.push(`waiting for a person: ${status.run.prompt.message}`);
  if (status.processor?.online === false) found.push("the processor is down");
  if (Object.keys(status.processor?.failures ?? {}).length) found.push("a run can't be analysed");
  for (const copy of [status.postgres, status.copy]) if (copy?.error) found.push(copy.error);
  if (status.disk_free_mb < LOW_DISK_MB) found.push(`only ${count(status.disk_free_mb)} MB of disk are left`);
  return found;
}

function chart({ cycles, means }) {
  const known = means.filter((mean) => mean !== null);
  if (cycles.length < 2 || !known.length) return null;
  // At least 0.02 m³/m³ high, so that noise doesn't look like an event.
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const margin = Math.max(0.02 - (most - least), 0) / 2;
  const [low, high, first, last] = [least - margin, most + margin, cycles[0], cycles.at(-1)];
  const place = (i) => `${42 + (270 * (cycles[i] - first)) / (last - first)} ${70 - (62 * (means[i] - low)) / (high - low)}`;
  const line = means.map((mean, i) => (mean === null ? "" : `${(means[i - 1] ?? null) === null ? "M" : "L"}${place(i)}h0`));
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
  return shape(
    "svg",
    { viewBox: "0 0 320 92", role: "img", "aria-label": `Water content over cycles ${first} to ${last}` },
    shape("path", { class: "axes", d: "M40 4V74H316" }),
    shape("path", { d: line.join("") }),
    label(36, 12, "end", high.toFixed(3)),
    label(36, 74, "end", low.toFixed(3)),
    label(42, 88, "start", `cycle ${first}`),
    label(316, 88, "end", `cycle ${last}`),
  );
}

function waterContent(trend) {
  const mean = trend.means.at(-1);
  const about = `mean ${trend.column} in cycle ${trend.cycles.at(-1)}, ${trend.sound_rows} of ${trend.rows} sound`;
  const value = mean === null ? ["not measured"] : [element("b", "", mean.toFixed(3)), " m³/m³"];
  return [element("p", "theta", ...value, element("small", "", about)), chart(trend)];
}

function facts(status, stored) {
  const run = status.run;
  const cycle = Number.isInteger(run?.cycle) && `${run.cycle}${run.cycles ? ` (${run.cycles} planned)` : ""}`;
  const open = Object.keys(status.outputs ?? {}).filter((name) => status.outputs[name]);
  const copied = stored && (stored.traces === null ? "no traces yet" : `${count(stored.traces)} traces`);
  const other = run && stored && run.id !== stored.id;
  return {
    Run: run ? `${run.name} (${run.state})` : stored && `${stored.name}${stored.state ? ` (${stored.state} when last copied)` : ""}`,
    Cycle: cycle && [cycle, run.profile].filter(Boolean).join(", "),
    Recorded: run && `${count(status.traces)} traces`,
    "Switched on": open.join(", "),
    Copied: stored && `${copied}${other ? ` of the earlier run ${stored.name}` : ""}`,
    "Copied up to": stored?.last_record_s && utc(stored.last_record_s),
    "Runs stored": stored && count(stored.runs),
    "Disk free": status.disk_free_mb >= 0 && `${(status.disk_free_mb / 1000).toFixed(1)} GB`,
  };
}

function card({ site, status, alerts, stored }) {
  status ??= { state: Object.values(links).some(Boolean) ? "unknown" : "not on the broker" };
  const wrong = problems(status);
  const tone = BAD_STATES.includes(status.state) ? "bad" : status.state === "running" ? "good" : "";
  const rows = Object.entries(facts(status, stored)).filter(([, value]) => value);
  const isPresent = stored?.trend && (!status.run || status.run.id === stored.id);
  return element(
    "article",
    wrong.length || tone === "bad" ? "troubled" : "",
    element("h2", "", element("span", "name", site), element("span", `state ${tone}`, status.state.replace("_", " "))),
    element("ul", "", ...wrong.map((text) => element("li", "error", text))),
    ...(isPresent ? waterContent(stored.trend) : []),
    element("dl", "", ...rows.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)])),
    element("ul", "", ...alerts.map((alert) => element("li", alert.level, `${utc(alert.time_s)}: ${alert.message}`))),
  );
}

function safeCard(entry) {
  try {
    return card(entry);
  } catch {
    // One site's malformed status must not hide the others.
    return card({ ...entry, status: { state: "unknown", cause: "its status can't be read" }, alerts: [] });
  }
}

function draw() {
  const all = sites.map((entry) => {
    // A card that says the same stays, and so does a selection of its text.
    const [fresh, old] = [safeCard(entry), cards.get(entry.site)];
    if (!old?.isEqualNode(fresh)) cards.set(entry.site, fresh);
    return cards.get(entry.site);
  });
  const shown = all.filter((_, i) => sites[i].site.toLowerCase().includes(filter.value.toLowerCase()));
  for (const child of [...grid.children]) if (!shown.includes(child)) child.remove();
  shown.forEach((one, i) => grid.children[i] === one || grid.insertBefore(one, grid.children[i] ?? null));
  const running = sites.filter((entry) => entry.status?.state === "running").length;
  const troubled = all.filter((one) => one.className).length;
  const down = Object.keys(links).filter((name) => links[name]);
  const attention = [...(troubled || !down.length ? [troubled] : []), ...down.map((name) => name.toLowerCase())].join(", ");
  const known = links["The broker"] ? "unknown" : running;
  summary.textContent =
    sites.length || down.length
      ? `Sites: ${sites.length}. Running: ${known}. Needing attention: ${attention}.`
      : "No site has been heard of yet.";
}

function warn(lines, stale) {
  trouble.textContent = lines.join("\n");
  trouble.hidden = !lines.length;
  grid.classList.toggle("stale", stale);
}

async function refresh() {
  const given = sessionStorage.getItem("token");
  try {
    const headers = given ? { Authorization: `Bearer ${given}` } : {};
    const reply = await fetch("api/v1/sites", { headers, signal: AbortSignal.timeout(10000) });
    login.hidden = reply.status !== 401;
    if (!login.hidden) return warn(given ? ["That token was refused."] : [], true);
    const content = await reply.json();
    if (!reply.ok) return warn([content.detail], true);
    sites = content.sites;
    links = { "The broker": content.broker?.error, "The database": content.postgres?.error };
    draw();
    warn(Object.entries(links).flatMap(([name, error]) => (error ? [`${name} can't be reached: ${error}`] : [])), false);
  } catch {
    warn(["The hub doesn't answer. What is shown is out of date."], true);
  }
}

login.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", token.value.trim().replace(/[^ -~]/g, "?"));
  refresh();
});
filter.addEventListener("input", draw);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
