// The limits in force, as boxes to type in or tick: for exact figures, and for those who use no mouse.

class Limits {
  #node = byId("limits");
  #editing = false;

  constructor(selection) {
    this.selection = selection;
    selection.subscribe((what) => ["limits", "columns"].includes(what) && !this.#editing && this.#draw());
  }

  #draw() {
    const { selection } = this;
    const { limits } = selection;
    const onchange = ({ target }) => {
      const column = selection.column(target.value);
      const everything = column.choices ? new Set(column.choices) : [-Infinity, Infinity];
      selection.limit([column, selection.settings.limits.get(column.key) ?? everything]);
      this.#node.querySelector(`[data-column="${column.index}"] input`).focus();
    };
    const clear = () => selection.limit(...limits.map(([column]) => [column, null]));
    fill(
      this.#node,
      limits.map(([column, limit]) => this.#limit(column, limit)),
      columnMenu(selection.columns, { onchange, "aria-label": "Add a limit" }, "Add a limit…"),
      limits.length > 1 && linkButton("Clear all", clear),
    );
  }

  #limit(column, limit) {
    const onclick = () => this.selection.limit([column, null]);
    const [low, high] = column.choices ? [] : [0, 1].map((end) => this.#box(column, limit, end));
    return html(
      "div",
      { class: "limit", "data-column": column.index },
      html("span", { class: "name", title: column.name }, labelText(column)),
      column.choices ? this.#choices(column, limit) : [low.box, "to", high.box],
      html("button", { class: "link", "aria-label": `Remove the limit on ${column.name}`, onclick }, "✕"),
      low?.message,
      high?.message,
      column.variable?.when &&
        html("p", { class: "muted" }, `Designs that do not use ${column.name} are left out.`),
    );
  }

  // An end that is empty, or is no number, does not limit.
  #box(column, range, end) {
    const input = numberInput(`${column.name} ${["from", "to"][end]}`, "any", (value) => {
      range[end] = value ?? [-Infinity, Infinity][end];
      this.#set(column, range);
    });
    input.set(Number.isFinite(range[end]) ? number(range[end], 15) : "");
    return input;
  }

  #choices(column, kept) {
    const option = (choice) => {
      const onchange = ({ target }) => {
        kept[target.checked ? "add" : "delete"](choice);
        this.#set(column, kept);
      };
      const attributes = { type: "checkbox", "aria-label": `${column.name} ${choice}`, onchange };
      return html("label", {}, html("input", { ...attributes, checked: kept.has(choice) }), choice);
    };
    const keep = (text, choices) => linkButton(text, () => this.selection.limit([column, new Set(choices)]));
    const shortcuts = column.choices.length > 3 && [keep("all", column.choices), keep("none", [])];
    return html("div", { class: "choices" }, shortcuts, column.choices.map(option));
  }

  #set(column, limit) {
    this.#editing = true; // drawing the boxes anew would replace what is being typed
    this.selection.limit([column, limit]);
    this.#editing = false;
  }
}
