// Shows the view that the address names. A view lives as long as the page, so changing tabs loses nothing.

import { byId, el, rebuild, setText } from "../../dashboard/dom.js";
import { showRefusal } from "../../dashboard/views/commands.js";
import { App } from "./app.js";
import { View as Analyse } from "./views/analyse.js";
import { View as Figures } from "./views/figures.js";
import { View as Files } from "./views/files.js";
import { View as Process } from "./views/process.js";
import { View as Results } from "./views/results.js";
import { View as Velocity } from "./views/velocity.js";

/** In the order of their tabs. A view with `needsIndex` is left out for a data folder. */
const VIEWS = [
  { name: "files", label: "Files", View: Files, needsIndex: true },
  { name: "process", label: "Process", View: Process },
  { name: "velocity", label: "Velocity", View: Velocity },
  { name: "analyse", label: "Analyse", View: Analyse },
  { name: "review", label: "Results", View: Results },
  { name: "figures", label: "Figures", View: Figures },
];

const views = new Map();
let scheduled = false;

const app = new App(changed);
addEventListener("hashchange", changed);
byId("dismiss").onclick = () => showRefusal("");
const { dataset } = document.documentElement;
dataset.theme =
  localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
byId("theme").onclick = () => {
  localStorage.setItem("theme", (dataset.theme = dataset.theme === "dark" ? "light" : "dark"));
  changed();
};

function changed() {
  if (!scheduled) requestAnimationFrame(refresh);
  scheduled = true;
}

function refresh() {
  scheduled = false;
  byId("connection").hidden = !app.stale;
  if (!app.ready) return;
  const { name, path, kind, work } = app.status;
  document.title = `${name} · wetfront`;
  setText(byId("opened"), name);
  byId("opened").title = path;
  showWork(work);
  const offered = VIEWS.filter(({ needsIndex }) => !needsIndex || kind !== "data");
  const [wanted, detail] = location.hash.slice(1).split("/");
  const first = { file: "process", data: "review" }[kind] ?? "files";
  const shown = [wanted, first].map((one) => offered.find((view) => view.name === one)).find(Boolean) ?? offered[0];
  rebuild(document.querySelector("nav"), shown.name, () =>
    offered.map((one) => el("a", { href: `#${one.name}`, "aria-current": one === shown ? "page" : null }, one.label)),
  );
  if (!views.has(shown)) views.set(shown, new shown.View(app));
  const view = views.get(shown);
  if (!view.node.isConnected) {
    document.querySelector("main").replaceChildren(view.node);
    scrollTo(0, 0);
  }
  view.refresh(detail);
}

function showWork(work) {
  const [text, bar] = byId("work").children;
  byId("work").hidden = !work;
  if (!work) return;
  setText(text, work.text);
  if (work.share) bar.value = work.share;
  else bar.removeAttribute("value");
}
