// The selected designs as a sortable table, and as a CSV file.

const TABLE = { rowsAtOnce: 40, mostColumns: 60 };

function download(selection, designs, name) {
  const text = [selection.header, ...designs.map(({ line }) => line), ""].join("\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  html("a", { href, download: `${name.replace(/^[.-]|[^\p{L}\p{N}_.-]+/gu, "_")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

class DesignTable {
  #node = byId("table");
  #body = html("tbody");
  #heads = [];
  #order = { index: null, sign: 1 }; // at first, the order in which the designs came; index -1 is the id
  #rows = [];

  constructor(selection, name) {
    this.selection = selection;
    const columns = [{ index: -1, name: "id" }, ...this.#columns];
    this.#heads = columns.map(({ index, name: title, role }) => {
      const button = html("button", { class: "sort", title, onclick: () => this.#sortBy(index) }, title);
      return html("th", { scope: "col", class: role }, button);
    });
    fill(this.#node, html("table", {}, html("thead", {}, html("tr", {}, this.#heads)), this.#body));
    const left = selection.columns.length - this.#columns.length;
    fill(
      byId("table-note"),
      left > 0 && `The CSV and the chosen design have ${counted(left, "more column")}.`,
    );
    // Rows are made as they are scrolled to: thousands at once would make brushing lag.
    this.#node.onscroll = () => {
      if (this.#node.scrollHeight - this.#node.scrollTop < 2 * this.#node.clientHeight)
        this.#append(TABLE.rowsAtOnce);
    };
    byId("download").onclick = () => download(selection, this.#rows, `${name}-selection`);
    selection.subscribe((what) => {
      if (what === "pick") this.#showPicked();
      else if (what !== "look") this.#draw(what === "data");
    });
  }

  get #columns() {
    return this.selection.columns.slice(0, TABLE.mostColumns);
  }

  #sortBy(index) {
    const bestFirst = this.selection.columns[index]?.goal === "maximize" ? -1 : 1;
    this.#order = { index, sign: this.#order.index === index ? -this.#order.sign : bestFirst };
    for (const head of this.#heads) head.removeAttribute("aria-sort");
    this.#heads[index + 1].setAttribute("aria-sort", this.#order.sign > 0 ? "ascending" : "descending");
    this.#draw(false);
  }

  #draw(keepPlace) {
    const { kept, designs, limits } = this.selection;
    const { index, sign } = this.#order;
    const key = (design) => (index < 0 ? design.id : design.values[index]);
    this.#rows = index === null ? kept : [...kept].sort((a, b) => sign * (key(a) - key(b)));
    const [made, place] = keepPlace ? [this.#body.rows.length, this.#node.scrollTop] : [0, 0];
    fill(this.#body);
    this.#append(Math.max(made, TABLE.rowsAtOnce));
    this.#node.scrollTop = place;
    fill(byId("count"), limits.size > 0 && `${whole(kept.length)} of `, counted(designs.length, "design"));
    byId("download").disabled = kept.length === 0;
  }

  #append(count) {
    const made = this.#body.rows.length;
    this.#body.append(...this.#rows.slice(made, made + count).map((design) => this.#row(design)));
    this.#showPicked();
  }

  #row(design) {
    const { selection } = this;
    const cells = this.#columns.map((column, i, all) => {
      const value = design.values[i];
      const style = [column.role !== all[i - 1]?.role && "first", violates(column, value) && "bad"];
      return html(
        "td",
        { class: present(style).join(" "), title: column.choices?.[value] ?? value },
        valueText(column, value, { padded: true }),
      );
    });
    const star =
      design === selection.marked && html("span", { class: "star", title: selection.markedAs }, "★ ");
    const onclick = () => selection.pick(design);
    const onkeydown = ({ key }) => key === "Enter" && onclick();
    return html(
      "tr",
      { "data-id": design.id, tabindex: 0, onclick, onkeydown },
      html("td", {}, star, String(design.id)),
      cells,
    );
  }

  #showPicked() {
    for (const row of this.#body.rows)
      row.setAttribute("aria-current", Number(row.dataset.id) === this.selection.picked.id);
  }
}
