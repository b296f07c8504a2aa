// Arithmetic on arrays in which NaN means "not measured".

const MAX_SAMPLED = 4001;

export const series = (length, value) => Float64Array.from({ length }, (_, index) => value(index));
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function mean(values = []) {
  let sum = 0;
  let known = 0;
  for (const value of values) {
    if (Number.isFinite(value)) {
      sum += value;
      known += 1;
    }
  }
  return sum / known;
}

/** Returns [least, greatest] over all the arrays, which is [Infinity, -Infinity] if nothing is known. */
export function extent(...arrays) {
  let low = Infinity;
  let high = -Infinity;
  for (const values of arrays) {
    for (const value of values ?? []) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}

/** Estimated from a few thousand of the values, so that it costs the same for any image. */
export function quantiles(values, shares, of = (value) => value) {
  const some = new Float32Array(Math.min(values.length, MAX_SAMPLED));
  let known = 0;
  for (let at = 0; at < some.length; at++) {
    const value = of(values[Math.floor((at * values.length) / some.length)]);
    if (Number.isFinite(value)) some[known++] = value;
  }
  const sorted = some.subarray(0, known).sort();
  return shares.map((share) => sorted[Math.round(share * (known - 1))] ?? NaN);
}

export const quantile = (values, share, of) => quantiles(values, [share], of)[0];

export function nearest(values, wanted) {
  let best = 0;
  for (let index = 1; index < values.length; index++) {
    if (!(Math.abs(values[best] - wanted) <= Math.abs(values[index] - wanted))) best = index;
  }
  return best;
}

/** Returns where a value lies on a rising axis, as a fractional index within it. */
export function indexOn(axis, value) {
  let low = 0;
  let high = axis.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (axis[middle] <= value) low = middle;
    else high = middle;
  }
  return low + clamp((value - axis[low]) / (axis[high] - axis[low]) || 0, 0, high - low);
}

/** Returns the outer edges of the cells that are centred on a rising axis. */
export function edges(axis) {
  const last = axis.length - 1;
  if (last < 1) return [axis[0] - 0.5, axis[0] + 0.5];
  return [1.5 * axis[0] - 0.5 * axis[1], 1.5 * axis[last] - 0.5 * axis[last - 1]];
}
