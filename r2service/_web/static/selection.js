// What the user has chosen: limits on columns, and one design. It outlasts updates of the data.

class DesignSelection {
  limits = new Map(); // a column's index → [low, high]
  colour = null; // the index of the column that colours points and lines
  #logarithmic = new Map(); // by column, where the user has said
  #clicked = null;
  #listeners = [];

  // A listener is told what changed: "data", "limits", "pick" or "look".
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

  load({ columns, designs: shown }) {
    const [header, ...lines] = shown.csv;
    const designs = shown.ids.map((id, row) => ({
      id,
      values: shown.values[row],
      line: lines[row],
      penalties: [],
    }));
    for (const [row, column] of shown.penalties) designs[row].penalties.push(column);
    Object.assign(this, { header, designs, kind: shown.kind, among: shown.among, others: shown.others });
    this.marked = designs.find(({ id }) => id === shown.marked);
    this.columns = columns.map((column, i) =>
      measured(
        column,
        i,
        designs.filter((d) => !d.penalties.includes(i)).map((d) => d.values[i]),
        this.#logarithmic.get(i),
      ),
    );
    this.objectives = this.columns.filter(({ role }) => role === "objective");
    // A design that has left the front stays chosen: the user may be copying its values.
    this.#clicked = designs.find(({ id }) => id === this.#clicked?.id) ?? this.#clicked;
  }

  get picked() {
    return this.#clicked ?? this.marked;
  }

  get markedAs() {
    return { front: "suggested compromise", best: "best so far", closest: "closest to feasible" }[this.kind];
  }

  setLog(column, log) {
    this.#logarithmic.set(column.index, log);
    column.log = log;
    this.changed("look");
  }

  pick(design) {
    this.#clicked = design;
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

const violates = (column, value) =>
  column.role === "constraint" && (value < (column.min ?? -Infinity) || value > (column.max ?? Infinity));
