// The selected designs as a sortable table, and as a CSV file.

const TABLE = { rowsAtOnce: 40, mostColumns: 60 };
const ID_COLUMN = { key: "", name: "id" };

// With curves the designs come without their lines, and `source` has them.
async function download(designs, name, { source, revision }) {
  if (!designs[0].header) {
    const ids = designs.map(({ id }) => id);
    const { tables } = await source.csv(ids, revision).catch(() => ({ tables: [] }));
    const lines = new Map(
      tables.flatMap(({ ids, csv }) => ids.map((id, row) => [id, { header: csv[0], line: csv[row + 1] }])),
    );
    designs = ids.map((id) => lines.get(id));
    const trouble = byId("no-csv");
    trouble.hidden = !designs.includes(undefined);
    if (!trouble.hidden) return trouble.scrollIntoView({ block: "nearest" });
  }
  const text = [designs[0].header, ...designs.map(({ line }) => line), ""].join("\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  html("a", { href, download: `${name.replace(/^[.-]|[^\p{L}\p{N}_.-]+/gu, "_")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

class DesignTable {
  #node = byId("table");
  #body = html("tbody");
  #heads = new Map();
  #noted = false;
  #rows = [];

  constructor(selection, name) {
    this.selection = selection;
    // Rows are made as they are scrolled to: thousands at once would make brushing lag.
    this.#node.onscroll = () => {
      if (this.#node.scrollHeight - this.#node.scrollTop < 2 * this.#node.clientHeight)
        this.#append(TABLE.rowsAtOnce);
    };
    byId("download").onclick = () => download(this.#rows, `${name}-selection`, selection);
    selection.subscribe((what) => keepingFocus(this.#node, () => this.#follow(what)));
  }

  #follow(what) {
    if (what === "pick") this.#showPicked();
    if (what === "pick" || what === "look") return;
    const noted = this.selection.designs.some(({ note }) => note);
    if (what === "columns" || noted !== this.#noted) this.#build(noted);
    this.#draw(what !== "limits");
  }

  #build(noted) {
    this.#noted = noted;
    const head = (column) => {
      const { key, role, name: title } = column;
      const onclick = () => this.#sortBy(column);
      const button = html("button", { class: "sort", title, onclick }, labelText(column));
      return [key, html("th", { scope: "col", class: role }, button)];
    };
    this.#heads = new Map([ID_COLUMN, ...this.#columns].map(head));
    const note = noted && html("th", { scope: "col", class: "note" }, "note");
    const heads = html("thead", {}, html("tr", {}, [...this.#heads.values()], note));
    fill(this.#node, html("table", {}, heads, this.#body));
  }

  get #columns() {
    const early = ({ role }) => ["objective", "yield"].includes(role);
    return this.selection.listed.sort((a, b) => early(b) - early(a)).slice(0, TABLE.mostColumns);
  }

  // The first click puts the best design first, and the next one reverses the order.
  #sortBy({ key, goal }) {
    const { settings } = this.selection;
    const descending = settings.sort?.key === key ? !settings.sort.descending : goal === "maximize";
    settings.sort = { key, descending };
    this.selection.save();
    this.#draw(false);
  }

  // Unsorted, the designs are in the server's order.
  #sorted(designs) {
    const { sort } = this.selection.settings;
    for (const [key, head] of this.#heads)
      head.ariaSort = key === sort?.key ? (sort.descending ? "descending" : "ascending") : null;
    if (!this.#heads.has(sort?.key)) return designs;
    const [column, sign] = [this.selection.column(sort.key), sort.descending ? -1 : 1];
    const value = (design) => (column ? design.values[column.index] : design.id);
    const missing = (design) => Number.isNaN(value(design));
    return designs.toSorted((a, b) => missing(a) - missing(b) || sign * (value(a) - value(b)));
  }

  #draw(keepPlace) {
    const { kept, designs, limits, listed, baseline } = this.selection;
    this.#rows = this.#sorted(kept);
    const [made, place] = keepPlace ? [this.#body.rows.length, this.#node.scrollTop] : [0, 0];
    this.#body.replaceChildren();
    this.#append(Math.max(made, TABLE.rowsAtOnce));
    this.#node.scrollTop = place;
    refill(
      byId("count"),
      limits.length > 0 && `${whole(kept.length)} of `,
      counted(designs.length, "design"),
    );
    byId("download").disabled = kept.length === 0;
    const left = listed.length - this.#columns.length;
    refill(
      byId("table-note"),
      baseline && `Percentages compare with the baseline, design ${baseline.id}. `,
      this.selection.columns.some(({ array }) => array) &&
        "An array's entries are in the CSV, and in the chosen design's curves. ",
      left > 0 && `The CSV and the chosen design have ${counted(left, "more column")}.`,
    );
  }

  #append(count) {
    const made = this.#body.rows.length;
    this.#body.append(...this.#rows.slice(made, made + count).map((design) => this.#row(design)));
    this.#showPicked();
  }

  #row(design) {
    const { selection } = this;
    const cells = this.#columns.map((column, i, all) => {
      const [value, gain] = [design.values[column.index], design.gains[column.index]];
      const style = [
        column.role !== all[i - 1]?.role && "first",
        violates(column, value) && "bad",
        design.inactive.includes(column.index) && "inactive",
      ];
      return html(
        "td",
        {
          class: compact(style).join(" "),
          title: column.choices || Number.isNaN(value) ? cellText(column, design) : value,
        },
        cellText(column, design, { padded: true }),
        errorText(design.errors[column.index]),
        Number.isFinite(gain) && [" ", html("span", { class: `gain ${gainStyle(gain)}` }, gainText(gain))],
      );
    });
    const star = [
      design === selection.starred && html("span", { class: "star", title: selection.markedAs }, "★ "),
      design === selection.knee && html("span", { class: "star", title: "knee" }, "▲ "),
      design === selection.baseline && html("span", { class: "base", title: "baseline" }, "■ "),
    ];
    const onclick = () => selection.pick(design);
    const onkeydown = (event) => {
      const { previousSibling, nextSibling } = event.currentTarget;
      const moves = { ArrowUp: () => previousSibling?.focus(), ArrowDown: () => nextSibling?.focus() };
      const action = { ...moves, Enter: onclick, " ": onclick }[event.key];
      if (action) event.preventDefault();
      action?.();
    };
    return html(
      "tr",
      { "data-id": design.id, onclick, onkeydown },
      html("td", {}, star, String(design.id)),
      cells,
      this.#noted && html("td", { class: "note first", title: design.note }, design.note),
    );
  }

  // Tab stops at one row only, so that it does not take a thousand presses to get past the table.
  #showPicked() {
    const [rows, { id }] = [[...this.#body.rows], this.selection.picked];
    const current = rows.find((row) => Number(row.dataset.id) === id);
    for (const row of rows)
      Object.assign(row, { ariaCurrent: row === current, tabIndex: row === (current ?? rows[0]) ? 0 : -1 });
  }
}
