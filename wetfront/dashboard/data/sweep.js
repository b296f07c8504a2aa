// A section that is still being taken. New traces overwrite the profile's previous pass.

import { indexOn, series } from "../numbers.js";

const MAX_TRACES = 600;

/** Turns the daemon's section into the page's, in which `samples` has `length` values a trace. */
export function sectionFrom({ profile, kind, cycle, samples, dt_ns, position_m, offset_m, time_s }) {
  const first_offset_m = offset_m[0] - position_m[0];
  return { profile, kind, cycle, samples, dt_ns, position_m, time_s, first_offset_m, length: samples.shape[1] };
}

export class Sweep {
  section = null;
  traces = 0;
  #blocks = new Set();

  constructor(start, previous) {
    Object.assign(this, { start, previous });
    const { stations, step_m } = start.body;
    this.stride = Math.ceil(stations / MAX_TRACES);
    this.position_m = series(Math.ceil(stations / this.stride), (column) => column * this.stride * step_m);
    this.first_break_ns = this.position_m.map(() => NaN);
  }

  owns({ cycle, profile, attempt }) {
    return cycle === this.start.cycle && profile === this.start.profile && attempt === this.start.attempt;
  }

  addBlock({ seq, body: { arrays, axes, channel } }) {
    if (channel !== "main" || this.#blocks.has(seq)) return;
    this.#blocks.add(seq);
    this.traces += arrays.station.length;
    const section = { ...(this.section ?? this.#blank(arrays, axes.samples.step)) };
    const { length } = section;
    arrays.station.forEach((station, row) => {
      const column = Math.floor(station / this.stride);
      if (!(column >= 0 && column < this.position_m.length)) return;
      section.samples.set(arrays.samples.subarray(row * length, (row + 1) * length), column * length);
      section.time_s[column] = arrays.time_s[row];
      section.head_m = this.position_m[column];
    });
    this.section = section;
  }

  addPreview({ station, first_break_ns }) {
    station.forEach((at, row) => (this.first_break_ns[Math.floor(at / this.stride)] = first_break_ns[row] ?? NaN));
    this.section &&= { ...this.section };
  }

  /** Returns the finished section, or null if the page doesn't hold exactly what the daemon stored. */
  finish(end) {
    const whole =
      end.body.traces === this.traces && this.traces === this.start.body.stations && !this.start.body.placement;
    return whole ? { ...this.section, head_m: undefined, first_break_ns: undefined } : null;
  }

  #blank({ samples: { shape }, station, tx_m, rx_m }, dt_ns) {
    const { start, previous, position_m, first_break_ns } = this;
    const length = shape[1];
    const samples = new Float32Array(position_m.length * length).fill(NaN);
    if (previous?.length === length) {
      position_m.forEach((at_m, column) => {
        const from = Math.round(indexOn(previous.position_m, at_m)) * length;
        samples.set(previous.samples.subarray(from, from + length), column * length);
      });
    }
    const offset_m = Math.hypot(...[0, 1, 2].map((axis) => rx_m[axis] - tx_m[axis]));
    const first_offset_m = offset_m - station[0] * start.body.step_m;
    const about = { profile: start.profile, kind: start.body.kind, cycle: start.cycle, dt_ns, length, first_offset_m };
    return { ...about, samples, position_m, first_break_ns, time_s: position_m.map(() => NaN) };
  }
}
