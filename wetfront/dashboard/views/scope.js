// The live trace, for choosing the window and the stacks. Nothing is stored.

import { post } from "../data/api.js";
import { button, el, field, numberInput, setText } from "../dom.js";
import { Panel } from "../draw/panel.js";
import { listed } from "../format.js";
import { extent, mean, quantile, series } from "../numbers.js";
import { RADAR } from "./plan-form.js";

const PAUSE_MS = 120;

export class Scope {
  #on = false;
  #looping = false;
  #trace = null;
  #changes = {};

  constructor(link, planForm, exclusively) {
    Object.assign(this, { link, planForm, exclusively });
    this.panel = new Panel({ title: "Scope", kind: "chart", read: () => [this.#trace, this.#on], scene });
    this.toggle = button("Start the scope", () => this.#switch(!this.#on), ".steady");
    this.inputs = Object.keys(RADAR).map((key) => [key, numberInput(null, (value) => (this.#changes[key] = value))]);
    const fields = this.inputs.map(([key, input]) => field(RADAR[key][0], input, ".stacked"));
    this.keep = button("Use in the plan", () => planForm.set(["radar"], this.#settings(), true));
    this.node = el(
      "section.card",
      { "aria-label": "Radar scope" },
      this.panel.node,
      el("div.row.ends", fields, this.toggle, this.keep),
    );
  }

  refresh() {
    const { state } = this.link.status;
    this.#on &&= state === "idle" || state === "moving";
    this.toggle.disabled = state !== "idle" && !this.#on;
    this.keep.disabled = !this.planForm.plan || this.planForm.node.inert; // it would undo a text that has an error
    setText(this.toggle, this.#on ? "Stop the scope" : "Start the scope");
    for (const [key, input] of this.inputs) input.placeholder = this.planForm.plan?.radar?.[key] ?? RADAR[key][1];
    this.panel.refresh();
  }

  close() {
    this.#on = false;
    this.panel.close();
  }

  /** An empty field means the plan's value. */
  #settings() {
    const given = Object.entries(this.#changes).filter(([, value]) => value !== undefined);
    return { ...this.planForm.plan?.radar, ...Object.fromEntries(given) };
  }

  async #switch(on) {
    this.#on = on;
    this.link.changed();
    if (this.#looping) return;
    this.#looping = true;
    while (this.#on) {
      await this.exclusively(() => this.#takeTrace());
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
    this.#looping = false;
  }

  async #takeTrace() {
    if (!this.#on || this.link.stale || this.link.status.state !== "idle") return;
    try {
      const trace = await post("/scope", this.#settings());
      this.#trace = { ...trace, before: this.#trace?.samples };
    } catch (error) {
      this.#trace = { problem: error.message };
      await new Promise((resolve) => setTimeout(resolve, 10 * PAUSE_MS));
    }
    this.link.changed();
  }
}

function scene(trace, on) {
  if (!trace?.samples) return trace?.problem ?? "Start the scope to see the radar's trace.";
  const { samples, before, dt_ns } = trace;
  const level = mean(samples);
  const peak = Math.max(...extent(samples).map((value) => Math.abs(value - level)));
  // Two traces from one place differ by √2 times the noise, and a normal error's median size is 0.6745 σ.
  const differences = before?.length === samples.length ? samples.map((value, at) => value - before[at]) : [];
  const noise = quantile(differences, 0.5, Math.abs) / 0.6745 / Math.SQRT2;
  const note = listed(
    !on && "stopped",
    `${samples.length} samples`,
    noise > 0 && `peak ${(20 * Math.log10(peak / noise)).toFixed(0)} dB above the noise`,
  );
  const scale = peak >= 1000 ? 1000 : 1;
  const marks = [
    {
      x: series(samples.length, (at) => at * dt_ns),
      y: samples.map((value) => value / scale),
      colour: on ? "blue" : "soft",
      width: 1.2,
    },
  ];
  const label = `Amplitude (${scale > 1 ? "1000 " : ""}radar units)`;
  return { x: { label: "Time (ns)" }, y: { label }, marks, note };
}
