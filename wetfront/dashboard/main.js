// Opens the view that the address names, and redraws it when something has changed.

import { Link } from "./data/link.js";
import { WaitingFile } from "./views/files.js";
import { Header } from "./views/header.js";
import { View as Live } from "./views/live.js";
import { Notices } from "./views/notices.js";
import { View as Review } from "./views/review.js";
import { View as Setup } from "./views/setup.js";
import { Trouble } from "./views/trouble.js";

const VIEWS = { live: Live, setup: Setup, review: Review };
const MIN_REDRAW_GAP_MS = 70;

let scheduled = false;
let drawn_ms = 0;
let view = null;
let shown = null;

const link = new Link(changed);
const aboveEveryView = [Header, Trouble, Notices, WaitingFile].map((Part) => new Part(link));
addEventListener("hashchange", changed);

/** Schedules one redraw, however many messages arrive before it. A hidden tab draws nothing. */
function changed() {
  if (scheduled) return;
  scheduled = true;
  setTimeout(() => requestAnimationFrame(refresh), drawn_ms + MIN_REDRAW_GAP_MS - performance.now());
}

function refresh() {
  scheduled = false;
  for (const part of aboveEveryView) part.refresh();
  if (link.status && link.rig) {
    const [name, detail] = location.hash.slice(1).split("/");
    open(Object.hasOwn(VIEWS, name) ? name : "live");
    view.refresh(detail);
  }
  drawn_ms = performance.now();
}

function open(name) {
  if (name === shown) return;
  view?.close();
  [view, shown] = [new VIEWS[name](link), name];
  document.querySelector("main").replaceChildren(view.node);
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
}
