// Numbers, times and values in words.

const whole = (n) => n.toLocaleString("en-US");
const amount = (n) => n.toLocaleString("en-US", { maximumFractionDigits: 2 });
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const shortened = (text, most) =>
  [...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text;

// `padded` keeps trailing zeros, so that a table's figures line up.
function number(value, digits = 5, padded = false) {
  if (Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (size === 0 || size === Infinity) return String(value);
  if (size >= 1e6 || size < 1e-3)
    return value.toExponential(digits - 1).replace(padded ? /e\+?/ : /\.?0*e\+?/, "e");
  const text = value.toPrecision(Math.max(digits, String(Math.round(size)).length));
  return padded ? text : String(Number(text));
}

// Reads a number with a decimal point or comma. Returns { value }, { problem }, or {} if the text is empty.
function typedNumber(typed) {
  const text = typed.trim().replaceAll("−", "-");
  if (text === "") return {};
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text))
    return {
      problem: `${text} has two readings: write ${text.replace(",", "")} or ${Number(text.replace(",", "."))}.`,
    };
  const value = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text) && Number(text.replace(",", "."));
  if (Number.isFinite(value)) return { value };
  return { problem: `“${shortened(text, 20)}” is not a number such as 2.5 or 1e6.` };
}

function valueText(column, value, { extraDigits = 0, padded = false } = {}) {
  if (column.choices) return column.choices[value] ?? "–";
  if (column.whole && Number.isInteger(value)) return String(value);
  return number(value, column.digits + extraDigits, padded);
}

// A design's value, or the server's words for it, such as a choice that the spec no longer has.
const cellText = (column, design, options) =>
  design.texts[column.index] ?? valueText(column, design.values[column.index], options);

// An estimate's standard error. An exact value has none.
const errorText = (error) => error > 0 && ` ± ${number(error, 2)}`;

function percentText(part) {
  const size = 100 * Math.abs(part);
  return `${size >= 100 && size < 1e6 ? whole(Math.round(size)) : number(size, size < 10 ? 2 : 3)}%`;
}

const signedText = (part) => `${part > 0 ? "+" : part < 0 ? "−" : ""}${percentText(part)}`;
const gainStyle = (gain) => (gain > 0 ? "good" : gain < 0 ? "bad" : "");
const gainText = (gain) =>
  gain === 0 ? "the same" : `${percentText(gain)} ${gain > 0 ? "better" : "worse"}`;

const roleText = (role) =>
  ({ output: "other values", yield: "yield", case: "deciding cases" })[role] ?? `${role}s`;

// A column's name with its unit. Only the name is shortened.
const labelText = ({ name, unit }, most = Infinity) =>
  shortened(name, most) + (unit ? ` [${shortened(unit, most)}]` : "");

// What is wanted of an output.
function goalText(column) {
  if (column.role === "variable") return "";
  const [low, high] = [column.min, column.max].map((limit) => Number.isFinite(limit) && number(limit, 8));
  const limits = low && high ? `${low} to ${high}` : low ? `≥ ${low}` : high && `≤ ${high}`;
  return compact([column.goal, limits]).join(", ");
}

const dateText = (seconds) =>
  new Date(1000 * seconds).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

function duration(seconds) {
  const units = [
    [172800, 86400, "days"],
    [5400, 3600, "h"],
    [90, 60, "min"],
    [-Infinity, 1, "s"],
  ];
  const [, size, unit] = units.find(([least]) => seconds >= least);
  const count = Math.max(seconds, 0) / size;
  return `${size > 60 && count < 10 ? count.toFixed(1) : whole(Math.round(count))} ${unit}`;
}

// Counts by kind, as in "3 completed, 1 failed".
const countsText = (counts) =>
  Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([kind, count]) => `${whole(count)} ${kind}`)
    .join(", ");

// Returns an amount and its unit.
function rateText(perSecond) {
  const units = [
    [1, "second"],
    [60, "minute"],
    [3600, "hour"],
    [86400, "day"],
  ];
  const [size, unit] = units.find(([seconds]) => perSecond * seconds >= 1) ?? units.at(-1);
  return [(perSecond * size).toLocaleString("en-US", { maximumSignificantDigits: 3 }), `per ${unit}`];
}
