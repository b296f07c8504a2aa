// Downloads of the figure and the data in view, and the run of the recipe on all files.

import { get, post } from "../../../dashboard/data/api.js";
import { button, card, el, field, numberInput, rebuild, row, select } from "../../../dashboard/dom.js";
import { plural } from "../../../dashboard/format.js";
import { attempt } from "../../../dashboard/views/commands.js";
import { download } from "./requests.js";

const POLL_MS = 400;

export class Outputs {
  #figure = { format: "png" };
  #dataFormat = "nc";
  #progress = el("div.stack", { role: "status" });

  /** `request()` returns the body that names the recipe, the pass and the view. */
  constructor(request) {
    this.request = request;
    const figure = this.#figure;
    const size = (text, name, placeholder) => field(text, numberInput(null, (value) => (figure[name] = value), { placeholder }));
    const formats = (ariaLabel, choices, choose) => Object.assign(select(choices, null, choose), { ariaLabel });
    this.runAll = button("Run on all files", () => this.#start());
    this.node = card(
      "Save",
      row(
        busyButton("Download the figure", () => this.#download(figure.format)),
        formats("Figure's format", [["png", "PNG"], ["svg", "SVG"], ["pdf", "PDF"]], (value) => (figure.format = value)),
        size("Width (cm)", "width_cm", "22.9"),
        size("Height (cm)", "height_cm", ""),
        size("Dots an inch", "dpi", "150"),
      ),
      row(
        busyButton("Download the data", () => this.#download(this.#dataFormat)),
        formats("Data's format", [["nc", "NetCDF"], ["csv", "CSV"]], (value) => (this.#dataFormat = value)),
        this.runAll,
        el("span.soft", "Each file holds its recipe. The radar files don't change."),
      ),
      this.#progress,
    );
    this.#follow();
  }

  /** The figure shows what is zoomed to. */
  #download(format) {
    const body = this.request();
    const { x_limits, y_limits } = body.view;
    return download("download", { ...body, format, figure: { ...this.#figure, x_limits, y_limits } });
  }

  async #start() {
    const { run, steps, slices } = this.request();
    const body = { run, steps, slices, formats: [this.#dataFormat, this.#figure.format], figure: this.#figure };
    if (await attempt(() => post("/processing/all", body))) this.#follow();
  }

  async #follow() {
    const status = await get("/processing/all").catch(() => null);
    if (!status || status.running) setTimeout(() => this.#follow(), status ? POLL_MS : 10 * POLL_MS);
    if (!status) return;
    const { running, done, failed, total, failures, folder } = status;
    this.runAll.disabled = running;
    const summary = `${running ? "Processing" : "Processed"} ${done} of ${total}${failed ? `, ${failed} failed` : ""}.`;
    const stop = () => attempt(() => post("/processing/all/stop"));
    rebuild(this.#progress, status, () => [
      folder &&
        row(
          el("b", summary),
          running && [el("progress.grow", { max: total, value: done + failed }), button("Stop", stop)],
          !running && done > 0 && el("a.button", { href: "api/v1/processing/all.zip" }, "Download them as a ZIP file"),
          !running && done > 0 && el("span.soft.folder", `They are in ${folder}`),
        ),
      failed > 0 && el("ul.failures.problem.warning", { ariaLabel: plural(failed, "failure") }, failures.map((text) => el("li", text))),
    ]);
  }
}

function busyButton(text, task) {
  const control = button(text, async () => {
    control.disabled = true;
    await attempt(task);
    control.disabled = false;
  });
  return control;
}
