// The limits in force, as boxes to type in: for exact figures, and for those who use no mouse.

class Limits {
  #node = byId("limits");
  #typing = false;

  constructor(selection) {
    this.selection = selection;
    selection.subscribe((what) => ["limits", "columns"].includes(what) && !this.#typing && this.#draw());
  }

  #draw() {
    const { selection } = this;
    const onchange = ({ target }) => {
      const index = Number(target.value);
      selection.limit([index, selection.limits.get(index) ?? [-Infinity, Infinity]]);
      this.#node.querySelector(`[data-column="${index}"] :is(input, select)`).focus();
    };
    const clear = () => selection.limit(...[...selection.limits.keys()].map((index) => [index, null]));
    fill(
      this.#node,
      [...selection.limits.keys()].map((index) => this.#limit(selection.columns[index])),
      columnMenu(selection.columns, { onchange, "aria-label": "Add a limit" }, "Add a limit…"),
      selection.limits.size > 1 && html("button", { class: "link", onclick: clear }, "Clear all"),
    );
  }

  #limit(column) {
    const onclick = () => this.selection.limit([column.index, null]);
    const [low, high] = [0, 1].map((end) =>
      column.choices ? this.#menu(column, end) : this.#box(column, end),
    );
    low.ariaLabel = `${column.name} from`;
    high.ariaLabel = `${column.name} to`;
    const remove = html(
      "button",
      { class: "link", "aria-label": `Remove the limit on ${column.name}`, onclick },
      "✕",
    );
    return html(
      "div",
      { class: "limit", "data-column": column.index },
      html("span", { title: column.name }, labelText(column)),
      low,
      "to",
      high,
      remove,
    );
  }

  #box(column, end) {
    const value = this.selection.limits.get(column.index)[end];
    const oninput = ({ target }) => {
      const typed = target.value.trim() === "" ? [-Infinity, Infinity][end] : Number(target.value);
      target.setAttribute("aria-invalid", Number.isNaN(typed));
      if (!Number.isNaN(typed)) this.#set(column, end, typed);
    };
    return html("input", {
      type: "text",
      placeholder: "any",
      value: Number.isFinite(value) ? number(value, 15) : "",
      oninput,
    });
  }

  #menu(column, end) {
    const onchange = ({ target }) => this.#set(column, end, target.selectedIndex);
    const menu = html(
      "select",
      { onchange },
      column.choices.map((choice) => html("option", {}, choice)),
    );
    menu.selectedIndex = clamp(this.selection.limits.get(column.index)[end], 0, column.choices.length - 1);
    return menu;
  }

  #set(column, end, value) {
    const range = [...this.selection.limits.get(column.index)];
    range[end] = value;
    this.#typing = true; // drawing the boxes anew would take the cursor away
    this.selection.limit([column.index, range]);
    this.#typing = false;
  }
}
