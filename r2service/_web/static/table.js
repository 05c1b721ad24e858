// The selected designs as a sortable table, and as a CSV file.

const TABLE = { rowsAtOnce: 40, mostColumns: 60 };

function download(designs, name) {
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
  #order = { index: null, sign: 1 }; // at first, the order in which the designs came; index -1 is the id
  #rows = [];

  constructor(selection, name) {
    this.selection = selection;
    // Rows are made as they are scrolled to: thousands at once would make brushing lag.
    this.#node.onscroll = () => {
      if (this.#node.scrollHeight - this.#node.scrollTop < 2 * this.#node.clientHeight)
        this.#append(TABLE.rowsAtOnce);
    };
    byId("download").onclick = () => download(this.#rows, `${name}-selection`);
    selection.subscribe((what) => {
      if (what === "pick") this.#showPicked();
      if (what === "columns") this.#order = { index: null, sign: 1 };
      const noted = what === "pick" ? this.#noted : selection.designs.some(({ note }) => note);
      if (what === "columns" || noted !== this.#noted) this.#build(noted);
      if (what !== "look" && what !== "pick") this.#draw(what === "data");
    });
  }

  #build(noted) {
    this.#noted = noted;
    const head = (column) => {
      const { index, role, name: title } = column;
      const onclick = () => this.#sortBy(index);
      const button = html("button", { class: "sort", title, onclick }, labelText(column));
      return [index, html("th", { scope: "col", class: role }, button)];
    };
    this.#heads = new Map([{ index: -1, name: "id" }, ...this.#columns].map(head));
    const note = noted && html("th", { scope: "col", class: "note" }, "note");
    const heads = html("thead", {}, html("tr", {}, [...this.#heads.values()], note));
    fill(this.#node, html("table", {}, heads, this.#body));
  }

  get #columns() {
    return this.selection.listed.slice(0, TABLE.mostColumns);
  }

  #sortBy(index) {
    const bestFirst = this.selection.columns[index]?.goal === "maximize" ? -1 : 1;
    this.#order = { index, sign: this.#order.index === index ? -this.#order.sign : bestFirst };
    for (const head of this.#heads.values()) head.removeAttribute("aria-sort");
    this.#heads.get(index).ariaSort = this.#order.sign > 0 ? "ascending" : "descending";
    this.#draw(false);
  }

  #draw(keepPlace) {
    const { kept, designs, limits, listed, baseline } = this.selection;
    const { index, sign } = this.#order;
    const key = (design) => (index < 0 ? design.id : design.values[index]);
    const order = (a, b) => Number.isNaN(key(a)) - Number.isNaN(key(b)) || sign * (key(a) - key(b));
    this.#rows = index === null ? kept : [...kept].sort(order);
    const [made, place] = keepPlace ? [this.#body.rows.length, this.#node.scrollTop] : [0, 0];
    fill(this.#body);
    this.#append(Math.max(made, TABLE.rowsAtOnce));
    this.#node.scrollTop = place;
    fill(byId("count"), limits.size > 0 && `${whole(kept.length)} of `, counted(designs.length, "design"));
    byId("download").disabled = kept.length === 0;
    const left = listed.length - this.#columns.length;
    refill(
      byId("table-note"),
      baseline && `Percentages compare with the baseline, design ${baseline.id}. `,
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
        design.held.includes(column.index) && "held",
      ];
      return html(
        "td",
        {
          class: present(style).join(" "),
          title: column.choices || Number.isNaN(value) ? cellText(column, design) : value,
        },
        cellText(column, design, { padded: true }),
        errorText(design.errors[column.index]),
        Number.isFinite(gain) && [" ", html("span", { class: `gain ${gainStyle(gain)}` }, gainText(gain))],
      );
    });
    const star = [
      design === selection.marked && html("span", { class: "star", title: selection.markedAs }, "★ "),
      design === selection.baseline && html("span", { class: "base", title: "baseline" }, "■ "),
    ];
    const onclick = () => selection.pick(design);
    const onkeydown = ({ key }) => key === "Enter" && onclick();
    return html(
      "tr",
      { "data-id": design.id, tabindex: 0, onclick, onkeydown },
      html("td", {}, star, String(design.id)),
      cells,
      this.#noted && html("td", { class: "note first", title: design.note }, design.note),
    );
  }

  #showPicked() {
    for (const row of this.#body.rows)
      row.setAttribute("aria-current", Number(row.dataset.id) === this.selection.picked.id);
  }
}
