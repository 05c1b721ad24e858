// The designs and columns on the page, with the user's settings applied to them.

// Turns a table from the server into designs. A value that is missing is NaN.
function designsOf(table) {
  if (!table) return [];
  const [header, ...lines] = table.csv ?? [];
  const numbers = (row) => row?.map((value) => value ?? NaN) ?? [];
  const designs = table.ids.map((id, row) => ({
    id,
    values: numbers(table.values[row]),
    errors: numbers(table.errors?.[row]), // these two are by objective, and those are the first columns
    gains: numbers(table.gains?.[row]),
    note: table.notes[row],
    marks: table.marks?.[row] ?? [], // pairs of a kind, such as "withdrawn", and its reason
    offFront: table.offFront?.[row], // why the design is not on the front
    header,
    line: lines[row],
    penalties: [],
    inactive: [], // the variables whose `when` is false
    texts: {},
  }));
  for (const list of ["penalties", "inactive"])
    for (const [row, column] of table[list]) designs[row][list].push(column);
  for (const [row, column, text] of table.texts) designs[row].texts[column] = text;
  return designs;
}

// What the settings call a column. A comparison may have the same name as an output.
const columnKey = ({ name, comparison }) => (comparison ? `constraint ${name}` : name);

class DesignSelection {
  settings = readSettings();
  columns = [];
  notices = []; // on settings that no longer apply
  #listeners = [];

  constructor(source) {
    this.source = source;
  }

  // Browsers refuse to change the address as often as a drag changes a limit.
  save = debounced(() => writeSettings(this.settings), 200);

  // A listener is told what changed: "columns" (and all else), "data", "limits", "pick" or "look".
  subscribe(listener) {
    this.#listeners.push(listener);
  }

  changed(what) {
    const { limits } = this;
    this.kept = this.designs.filter((design) =>
      limits.every(([column, limit]) => meets(design, column, limit)),
    );
    for (const listener of this.#listeners) listener(what);
    this.save();
  }

  // `requested` are tables of the chosen designs that the results lack. Returns what has changed.
  load(
    { columns, designs: shown, baseline, setAside, revision, version, conditions, yields, hasDetails },
    requested,
  ) {
    const [before, revised] = [this.columns, revision !== this.revision];
    const designs = designsOf(shown);
    Object.assign(this, { designs, revision, kind: shown.kind, among: shown.among, others: shown.others });
    Object.assign(this, { version, conditions, yields, hasDetails });
    this.setAside = designsOf(setAside);
    this.requested = requested.flatMap(designsOf);
    const [own] = designsOf(baseline);
    this.baseline = designs.find(({ id }) => id === own?.id) ?? own;
    this.marked = this.find(shown.marked);
    this.knee = this.find(shown.knee);
    const scaled = compact([designs, this.baseline]);
    const roles = new Set(columns.filter((c) => c.role !== "variable" && !c.comparison).map((c) => c.name));
    this.columns = columns.map((column, i) => {
      const values = scaled.filter((d) => !d.penalties.includes(i)).map((d) => d.values[i]);
      // Tables and menus leave out a variable's second column, a comparison that every design meets, and
      // the builds that passed while there are none.
      const listed = column.comparison
        ? designs.some((d) => d.values[i] > 0)
        : column.measured
          ? values.some(Number.isFinite)
          : column.role !== "variable" || !roles.has(column.name);
      const key = columnKey(column);
      return withRange({ ...column, listed, key }, i, values, this.settings.log.get(key));
    });
    this.objectives = this.columns.filter(({ role }) => role === "objective");
    this.variables = this.columns.filter(({ role }) => role === "variable");
    // A variable that is also an objective or is constrained has two columns, and is limited by the first.
    const variables = new Map(this.variables.map((column) => [column.key, column]));
    for (const column of this.columns) column.variable = variables.get(column.key);
    // The column of the case that decides each objective and constraint.
    const deciding = new Map(this.columns.map((column) => [column.decides, column]));
    for (const column of this.columns)
      if (["objective", "constraint"].includes(column.role)) column.deciding = deciding.get(column.name);
    this.#dropLostSettings();
    return revised || before.some(({ listed }, i) => listed !== this.columns[i].listed) ? "columns" : "data";
  }

  #dropLostSettings() {
    const { settings, notices } = this;
    for (const [key, limit] of settings.limits) {
      const column = this.column(key);
      if (column && Boolean(column.choices) === limit instanceof Set) continue;
      settings.limits.delete(key);
      const why = column ? "it holds another kind of value now" : "the spec has no such column";
      notices.push(`The limit on ${shortened(key, 100)} was lifted: ${why}.`);
    }
    for (const name of ["design", "compare"]) {
      if (settings[name] === null || this.find(settings[name])) continue;
      notices.push(`Design ${settings[name]} is not among this page's results.`);
      settings[name] = null;
    }
  }

  find(id) {
    return compact([this.designs, this.baseline, this.setAside, this.requested]).find((d) => d.id === id);
  }

  column(key) {
    return this.columns.find((column) => column.key === key);
  }

  get listed() {
    return this.columns.filter(({ listed }) => listed);
  }

  // Pairs of a column and its limit.
  get limits() {
    return [...this.settings.limits].map(([key, limit]) => [this.column(key), limit]);
  }

  get picked() {
    return this.find(this.settings.design) ?? this.marked;
  }

  // The design with which the chosen one is compared.
  get pinned() {
    return this.find(this.settings.compare);
  }

  get markedAs() {
    return { front: "suggested compromise", best: "best so far", closest: "closest to feasible" }[this.kind];
  }

  // A study has no best design, and so no star.
  get starred() {
    return this.markedAs && this.marked;
  }

  // What a study shows against its variables.
  get responses() {
    const own = ({ role, name, comparison }) =>
      ["constraint", "output"].includes(role) && !comparison && !this.variables.some((v) => v.name === name);
    return this.columns.filter(own).sort((a, b) => Boolean(a.formula) - Boolean(b.formula));
  }

  // Returns the column on "x", "y", "z" or "colour". There may be none for the colour.
  axis(name) {
    const key = this.settings.axes[name];
    if (name === "colour" && key === "") return undefined;
    if (this.column(key)?.listed) return this.column(key);
    const [first, second, third] =
      this.kind === "study" ? [this.responses[0] ?? this.variables[0]] : this.objectives;
    const variable =
      this.variables.find(({ listed, low, high }) => listed && (low < high || this.kind !== "study")) ??
      first;
    return { x: second ? first : variable, y: second ?? first, z: third ?? variable, colour: third }[name];
  }

  setAxis(name, key) {
    this.settings.axes[name] = key;
    this.changed("look");
  }

  setLog(column, log) {
    this.settings.log.set(column.key, log);
    column.log = log;
    this.changed("look");
  }

  // Without a design, the page follows the star.
  pick(design) {
    this.settings.design = design?.id ?? null;
    this.changed("pick");
  }

  pin(design) {
    this.settings.compare = design?.id ?? null;
    this.changed("pick");
  }

  // Takes pairs of a column and its limit, or null to lift it.
  limit(...pairs) {
    for (const [{ key }, limit] of pairs) {
      if (limit) this.settings.limits.set(key, limit);
      else this.settings.limits.delete(key);
    }
    this.changed("limits");
  }
}

// A design that does not use a variable meets no limit on it, whatever value it holds there.
function meets({ values, inactive }, { index, choices, variable }, limit) {
  if (inactive.includes(variable?.index)) return false;
  if (choices) return limit.has(choices[values[index]]);
  return values[index] >= limit[0] && values[index] <= limit[1];
}

// The limit between two ends of a drag. It is rounded to what its boxes show, so that those figures filter.
function draggedLimit(column, ends) {
  const [low, high] = [...ends].sort((a, b) => a - b);
  if (column.choices) return new Set(column.choices.filter((_, i) => i >= low && i <= high));
  if (column.whole) return [Math.ceil(low), Math.floor(high)];
  return [low, high].map((end) => Number(number(end, column.digits)));
}

function violates({ role, comparison, min, max }, value) {
  if (comparison) return value > 0;
  return role !== "variable" && (value < (min ?? -Infinity) || value > (max ?? Infinity));
}
