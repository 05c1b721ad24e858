// Where a column's values lie along an axis. All plots share these scales.

const ROLES = ["objective", "constraint", "variable", "output", "yield", "case"];

// Returns the column with the range of the values shown, and the digits that tell them apart.
// `log`, if given, is the user's wish for a logarithmic scale.
function withRange(column, index, values, log = column.log) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  let [low, high] = sorted.length ? [sorted[0], sorted.at(-1)] : [0, 0];
  if (column.choices) [low, high] = [0, column.choices.length - 1];
  const narrow = high > low ? Math.floor(Math.log10(Math.max(-low, high) / (high - low))) : 0;
  return { ...column, index, low, high, log: Boolean(log) && low > 0, digits: clamp(4 + narrow, 4, 15) };
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Returns where a value lies on the column's scale: 0 at `low`, and 1 at `high`.
function share(column, value, low = column.low, high = column.high) {
  if (Number.isNaN(value)) return NaN;
  if (low === high) return value === low ? 0.5 : Math.sign(value - low) * Infinity;
  const along = column.log ? (v) => Math.log(Math.max(v, 0)) : (v) => v / 2;
  return (along(value) - along(low)) / (along(high) - along(low));
}

function valueAt({ log, low, high }, part) {
  return log ? low * (high / low) ** part : low * (1 - part) + high * part;
}

// Returns a few round values within the column's range.
function ticks(column) {
  const { low, high, choices } = column;
  if (choices) return choices.map((_, i) => i).filter((i) => i % Math.ceil(choices.length / 10) === 0);
  if (low === high) return [low];
  if (column.values?.length <= 8) return column.values.filter((value) => value >= low && value <= high);
  if (column.log && high > 100 * low) {
    const powers = steps(Math.log10(low), Math.log10(high), 1);
    return powers.map((power) => Number(`1e${power}`));
  }
  if (column.log && high > 10 * low) {
    const power = Math.floor(Math.log10(low));
    const round = [1, 2, 5, 10, 20, 50, 100, 200, 500].map((factor) => Number(`${factor}e${power}`));
    return round.filter((value) => value >= low && value <= high);
  }
  return steps(low, high, column.whole ? 1 : 0);
}

function steps(low, high, least) {
  const rough = high / 6 - low / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.ceil(low / step);
  const values = Array.from({ length: 7 }, (_, i) => Number(((first + i) * step).toPrecision(15)));
  return values.filter((value) => value <= high);
}

// Returns a function from a share of an axis to its colour.
function colourRamp() {
  const stops = themed("ramp")
    .split(/\s+/)
    .map((hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));
  const faint = themed("faint");
  return (part) => {
    if (Number.isNaN(part)) return faint;
    const place = clamp(part, 0, 1) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return `rgb(${stops[below].map((c, i) => Math.round(c + (stops[below + 1][i] - c) * (place - below)))})`;
  };
}
