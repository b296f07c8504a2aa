// The fields that choose one pass: a profile and a cycle, and in a data folder a run.

import { el, field, rebuild, select } from "../../dashboard/dom.js";
import { dateTime } from "../../dashboard/format.js";

export class PassChooser {
  node = el("div.row");
  /** The chosen {profile, kind, cycle, time_s, file}. It is undefined while loading, and null if there is none. */
  pass;
  /** Every pass that may be chosen. */
  passes = [];
  /** {profile, cycle, run, revision}, for a request. It stays the same object until the choice or the index changes. */
  query;

  /** With `kinds`, only profiles of those kinds are offered. */
  constructor(app, { kinds } = {}) {
    Object.assign(this, { app, kinds });
  }

  refresh() {
    const { app, kinds } = this;
    const { chosen, status } = app;
    const runs = status.kind === "data" ? app.runs : [];
    const run = runs && (runs.find(({ id }) => id === chosen.run) ?? runs[0])?.id;
    const found = runs && app.passes(run);
    if (!found) return;
    this.passes = found.passes.filter(({ kind }) => kinds?.includes(kind) ?? true);
    const names = [...new Set(this.passes.map(({ profile }) => profile))];
    const firstLine = this.passes.find(({ kind }) => kind === "cop")?.profile;
    const profile = names.includes(chosen.profile) ? chosen.profile : (firstLine ?? names[0]);
    const repeats = this.passes.filter((pass) => pass.profile === profile);
    this.pass = repeats.find(({ cycle }) => cycle === chosen.cycle) ?? repeats[0] ?? null;
    const query = this.pass && { profile, cycle: this.pass.cycle, run, revision: status.revision };
    if (JSON.stringify(query) !== JSON.stringify(this.query)) this.query = query;
    const choose = (key, read) => (value) => {
      app.chosen = { ...app.chosen, profile, [key]: read(value) };
      app.changed();
    };
    const runChoices = runs.map(({ id, name, started_s }) => [id, `${name}, ${dateTime(started_s)}`]);
    const cycles = repeats.map(({ cycle, file, time_s }) => [cycle, `${cycle}: ${file ?? dateTime(time_s)}`]);
    rebuild(this.node, [query, runChoices, names, cycles, found.problem], () => [
      runs.length > 1 && field("Run", select(runChoices, run, choose("run", String))),
      this.pass
        ? [
            field("Profile", select(names, profile, choose("profile", String))),
            field("Cycle", select(cycles, this.pass.cycle, choose("cycle", Number))),
          ]
        : el("p.problem.warning", found.problem ?? "There is no profile of this kind."),
    ]);
  }
}
