// Filters and scales traces for display. None of this changes the results.

import { extent, indexOn, mean, quantile, series } from "../numbers.js";

export const DEFAULT_DISPLAY = Object.freeze({
  gain: 1,
  clip: 0.97,
  map: "grey",
  background: false,
  difference: false,
});

/** Returns an image for plot.js. With a `baseline`, it is the change since then, on the section's own colour scale. */
export function traceImage(section, x, display = DEFAULT_DISPLAY, baseline = null) {
  const { length, dt_ns } = section;
  const { onset, period } = pulseOf(section);
  const values = dewowed(section, period);
  const before = baseline?.length === length && aligned(baseline, section, period);
  const gain = series(length, (sample) => Math.max((sample - onset) / period + 1, 1) ** display.gain);
  const amplified = (traces) => {
    if (display.background) removeBackground(traces, length);
    for (let start = 0; start < traces.length; start += length) {
      for (let at = 0; at < length; at++) traces[start + at] *= gain[at];
    }
    return traces;
  };
  const limit = quantile(amplified(values), display.clip, Math.abs) || 1;
  if (before) amplified(before).forEach((value, at) => (values[at] -= value));
  const y = series(length, (sample) => sample * dt_ns);
  return { values, x, y, range: [-limit, limit], map: display.map, smooth: "y" };
}

/** Returns the first arrival's place and its period, in samples, from the strongest of a few traces. */
function pulseOf({ samples, length }) {
  const traces = samples.length / length;
  const some = [0, 0.25, 0.5, 0.75, 1].map((share) => traceOf(samples, length, Math.round(share * (traces - 1))));
  const size = (trace) => extent(trace).reduce((low, high) => high - low);
  const trace = some.reduce((best, one) => (size(one) > size(best) ? one : best));
  const [low, high] = extent(trace);
  const [trough, peak] = [trace.indexOf(low), trace.indexOf(high)];
  return {
    onset: Math.max(Math.min(trough, peak), 0),
    period: Math.min(Math.max(2 * Math.abs(peak - trough), 4), length / 4),
  };
}

/** Subtracts a running mean over two periods. */
function dewowed({ samples, length }, period) {
  const out = new Float32Array(samples.length);
  const sums = new Float64Array(length + 1);
  const half = Math.ceil(period);
  for (let start = 0; start < samples.length; start += length) {
    for (let at = 0; at < length; at++) sums[at + 1] = sums[at] + samples[start + at];
    for (let at = 0; at < length; at++) {
      const from = Math.max(at - half, 0);
      const to = Math.min(at + half + 1, length);
      out[start + at] = samples[start + at] - (sums[to] - sums[from]) / (to - from);
    }
  }
  return out;
}

function meanTrace(values, length) {
  return series(length, (sample) => mean(series(values.length / length, (trace) => values[trace * length + sample])));
}

function removeBackground(values, length) {
  const background = meanTrace(values, length);
  for (let at = 0; at < values.length; at++) values[at] -= background[at % length];
}

/** Returns the baseline at the section's positions, shifted so that time zero's drift doesn't appear as a change. */
function aligned(baseline, section, period) {
  const { length } = section;
  const values = dewowed(baseline, period);
  const lag = firstLobe(meanTrace(values, length)) - firstLobe(meanTrace(dewowed(section, period), length)) || 0;
  const [whole, part] = [Math.floor(lag), lag - Math.floor(lag)];
  const out = new Float32Array(section.samples.length);
  section.position_m.forEach((position_m, column) => {
    const trace = traceOf(values, length, Math.round(indexOn(baseline.position_m, position_m)));
    for (let at = 0; at < length; at++) {
      out[column * length + at] = (1 - part) * (trace[at + whole] ?? 0) + part * (trace[at + whole + 1] ?? 0);
    }
  });
  return out;
}

/** Returns the top of the first strong lobe, in fractions of a sample. */
function firstLobe(trace) {
  const sizes = trace.map(Math.abs);
  const threshold = 0.3 * extent(sizes)[1];
  const top = sizes.findIndex((size, at) => size > threshold && size >= sizes[at + 1]);
  const [before, at, after] = [sizes[top - 1], sizes[top], sizes[top + 1]];
  return top + (0.5 * (before - after)) / (before - 2 * at + after);
}

function traceOf(samples, length, index) {
  return samples.subarray(index * length, (index + 1) * length);
}
