// The top bar: the state, the main commands, the emergency stop and the theme. Each button keeps one place and one job.

import { byId, setText } from "../dom.js";
import { words } from "../format.js";
import { emergencyStop, command } from "./commands.js";
import { once } from "./presses.js";
import { ask } from "./question.js";

export class Header {
  constructor(link) {
    this.link = link;
    byId("emergency-stop").onclick = () => emergencyStop(link);
    for (const name of ["pause", "resume"]) byId(name).onclick = () => once(byId(name), () => command(link, `/${name}`));
    byId("stop").onclick = () => this.#stop();
    const root = document.documentElement;
    root.dataset.theme =
      localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
    byId("theme").onclick = () => {
      root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
      localStorage.setItem("theme", root.dataset.theme);
      link.changed();
    };
  }

  refresh() {
    const { status, stale } = this.link;
    document.body.classList.toggle("stale", stale);
    if (!status) return;
    const { state, run, site, resume_opens: opens } = status;
    setText(byId("state"), words(state));
    byId("state").dataset.state = state;
    document.title = `${stale ? "no connection" : words(state)} · ${site} · wetfront`;
    const resumable = state === "pausing" || state === "paused";
    byId("pause").disabled = state !== "running";
    byId("resume").disabled = !resumable;
    byId("resume").classList.toggle("primary", resumable);
    byId("stop").disabled = !run?.phase && state !== "moving";
    const opened = opens.length > 1 ? `${opens.length} outputs` : opens[0];
    setText(byId("resume-opens"), resumable && opened ? `opens ${opened}` : "");
  }

  #stop() {
    const { link } = this;
    const { run } = link.status;
    if (!run?.phase) return once(byId("stop"), () => command(link, "/stop-move"));
    ask(link, {
      text: `End the run “${run.name}”? It can't be resumed afterwards.`,
      no: "Keep going",
      yes: "End the run for good",
      action: () => command(link, "/stop"),
      applies: (now) => now.run?.id === run.id && Boolean(now.run.phase),
    });
  }
}
