// The user's settings, kept in the page's address so that a reload or a link shows the same.
//
// Columns and choices go by name and designs by id, so the settings also outlast updates of data and spec:
//   ?x=mass&colour=alloy&log=gap&max.mass=20&is.alloy=steel&is.alloy=wood&sort=mass&design=12&compare=3

const AXES = ["x", "y", "z", "colour"];
const SETTING = /^(x|y|z|colour|3d|log|linear|roles|sort|order|design|compare)$|^(min|max|is)\./;

// A setting that is missing or malformed is left to its default.
function readSettings() {
  const query = new URLSearchParams(location.search);
  const id = (name) => (/^\d{1,15}$/.test(query.get(name)) ? Number(query.get(name)) : null);
  const limits = new Map(); // a column's key → [low, high], or the Set of the choices that are kept
  for (const [name, text] of query) {
    const [, kind, key] = name.match(/^(min|max|is)\.(.+)/) ?? [];
    if (kind === "is") limits.set(key, new Set(query.getAll(name).filter(Boolean)));
    else if (kind) {
      const range = Array.isArray(limits.get(key)) ? limits.get(key) : [-Infinity, Infinity];
      const end = kind === "min" ? 0 : 1;
      limits.set(key, range.with(end, typedNumber(text).value ?? range[end]));
    }
  }
  const scales = ["linear", "log"].flatMap((name) => query.getAll(name).map((key) => [key, name === "log"]));
  return {
    axes: Object.fromEntries(AXES.map((axis) => [axis, query.get(axis)])), // column keys; "" is no colour
    threeD: query.has("3d"),
    log: new Map(scales), // a column's key → whether its scale is logarithmic
    roles: query.get("roles")?.split(",") ?? null, // of the columns that have a parallel axis
    limits,
    sort: query.has("sort") ? { key: query.get("sort"), descending: query.has("order", "down") } : null,
    design: id("design"),
    compare: id("compare"),
  };
}

function writeSettings({ axes, threeD, log, roles, limits, sort, design, compare }) {
  const limitPairs = ([key, limit]) => {
    if (limit instanceof Set) return (limit.size ? [...limit] : [""]).map((choice) => [`is.${key}`, choice]);
    const ends = [`min.${key}`, `max.${key}`].map((name, end) => [name, limit[end]]);
    return ends.filter(([, value]) => Number.isFinite(value));
  };
  const pairs = [
    ...[...new URLSearchParams(location.search)].filter(([name]) => !SETTING.test(name)),
    ...Object.entries({ ...axes, "3d": threeD ? 1 : null, roles, design, compare }),
    ...[...log].map(([key, on]) => [on ? "log" : "linear", key]),
    ...[...limits].flatMap(limitPairs),
    ...Object.entries({ sort: sort?.key ?? null, order: sort?.descending ? "down" : null }),
  ];
  const query = String(new URLSearchParams(pairs.filter(([, value]) => value !== null)));
  try {
    if (query !== location.search.slice(1)) history.replaceState(null, "", `?${query}`);
  } catch {
    // A report in a sandbox, such as a mail program's preview, may not change its address.
  }
}
