// What the user has chosen: limits on columns, and one design or two. It outlasts updates of data and spec.

// Turns a table from the server into designs. A value that is missing is NaN.
function unpacked(table) {
  if (!table) return [];
  const [header, ...lines] = table.csv;
  const numbers = (row) => row?.map((value) => value ?? NaN) ?? [];
  const designs = table.ids.map((id, row) => ({
    id,
    values: numbers(table.values[row]),
    errors: numbers(table.errors?.[row]), // these two are by objective, and those are the first columns
    gains: numbers(table.gains?.[row]),
    note: table.notes[row],
    marks: table.marks?.[row] ?? [], // pairs of "outside", "incomplete" or "withdrawn", and why
    header,
    line: lines[row],
    penalties: [],
    held: [], // the variables whose `when` is false
    gone: {},
  }));
  for (const list of ["penalties", "held"])
    for (const [row, column] of table[list]) designs[row][list].push(column);
  for (const [row, column, choice] of table.gone) designs[row].gone[column] = choice;
  return designs;
}

// Columns of two revisions are the same if this is. Their values then mean the same.
const columnKey = ({ name, role, choices }) => JSON.stringify([name, role === "variable", choices ?? null]);

class DesignSelection {
  limits = new Map(); // a column's index → [low, high]
  colour = null; // the index of the column that colours points and lines
  pinned = null; // the design with which the chosen one is compared
  columns = [];
  #logarithmic = new Map(); // by a column's key, where the user has said
  #clicked = null;
  #listeners = [];

  // A listener is told what changed: "columns" (and all else), "data", "limits", "pick" or "look".
  subscribe(listener) {
    this.#listeners.push(listener);
  }

  changed(what) {
    const ranges = [...this.limits];
    this.kept = this.designs.filter(({ values }) =>
      ranges.every(([i, [low, high]]) => values[i] >= low && values[i] <= high),
    );
    for (const listener of this.#listeners) listener(what);
  }

  // Returns what has changed, for `changed`.
  load({ columns, designs: shown, baseline, aside, revision }) {
    const [before, revised] = [this.columns, revision !== this.revision];
    const designs = unpacked(shown);
    Object.assign(this, { designs, revision, kind: shown.kind, among: shown.among, others: shown.others });
    this.aside = unpacked(aside);
    const [own] = unpacked(baseline);
    this.baseline = designs.find(({ id }) => id === own?.id) ?? own;
    this.marked = this.find(shown.marked);
    const scaled = present([designs, this.baseline]);
    const roles = new Set(columns.filter((c) => c.role !== "variable" && !c.comparison).map((c) => c.name));
    this.columns = columns.map((column, i) => {
      const values = scaled.filter((d) => !d.penalties.includes(i)).map((d) => d.values[i]);
      // Tables and menus leave out a variable's second column, and a comparison that every design meets.
      const listed = column.comparison
        ? designs.some((d) => d.values[i] > 0)
        : column.role !== "variable" || !roles.has(column.name);
      return measured({ ...column, listed }, i, values, this.#logarithmic.get(columnKey(column)));
    });
    this.objectives = this.columns.filter(({ role }) => role === "objective");
    this.variables = this.columns.filter(({ role }) => role === "variable");
    // A design that has left the front stays chosen: the user may be copying its values.
    const again = (design) => design && (this.find(design.id) ?? (revised ? null : design));
    [this.#clicked, this.pinned] = [this.#clicked, this.pinned].map(again);

    if (!revised && before.every(({ listed }, i) => listed === this.columns[i].listed)) return "data";
    const places = new Map(this.columns.filter((c) => c.listed).map((c) => [columnKey(c), c.index]));
    this.moved = before.map((column) => places.get(columnKey(column))); // from old indices to new
    const limits = [...this.limits].map(([i, range]) => [this.moved[i], range]);
    this.limits = new Map(limits.filter(([i]) => i !== undefined));
    return "columns";
  }

  find(id) {
    return present([this.designs, this.baseline, this.aside]).find((design) => design.id === id);
  }

  get listed() {
    return this.columns.filter(({ listed }) => listed);
  }

  get picked() {
    return this.#clicked ?? this.marked;
  }

  get markedAs() {
    return { front: "suggested compromise", best: "best so far", closest: "closest to feasible" }[this.kind];
  }

  setLog(column, log) {
    this.#logarithmic.set(columnKey(column), log);
    column.log = log;
    this.changed("look");
  }

  pick(design) {
    this.#clicked = design;
    this.changed("pick");
  }

  pin(design) {
    this.pinned = design;
    this.changed("pick");
  }

  // Takes pairs of a column's index and a range, or null to lift its limit.
  limit(...pairs) {
    for (const [index, range] of pairs) {
      if (range) this.limits.set(index, range);
      else this.limits.delete(index);
    }
    this.changed("limits");
  }
}

// A dragged range, rounded to what its boxes display: what the user reads is then what filters.
function roundedRange(column, ends) {
  const [low, high] = [...ends].sort((a, b) => a - b);
  if (column.choices || column.whole) return [Math.ceil(low), Math.floor(high)];
  return [low, high].map((end) => Number(number(end, column.digits)));
}

function violates({ role, comparison, min, max }, value) {
  if (comparison) return value > 0;
  return role !== "variable" && (value < (min ?? -Infinity) || value > (max ?? Infinity));
}
