// The chosen design: every output and variable.

function showDesign(selection, name) {
  const { picked, marked, markedAs, columns, designs } = selection;
  const node = byId("design");
  const place = node.querySelector(".scroll")?.scrollTop ?? 0;
  const group = (role) => {
    const rows = columns
      .filter((column) => column.role === role)
      .map((column) => designRow(column, picked.values[column.index]));
    return rows.length > 0 && [html("tr", {}, html("th", { colspan: 3 }, `${role}s`)), rows];
  };
  const back = html(
    "button",
    { class: "link", onclick: () => selection.pick(null) },
    `Back to the ${markedAs}`,
  );
  const save = html(
    "button",
    { onclick: () => download(selection, [picked], `${name}-design-${picked.id}`) },
    "CSV",
  );
  save.title = "Download this design with every digit";
  fill(
    node,
    html("div", { class: "bar" }, html("h2", {}, `Design ${picked.id}`), save),
    html(
      "p",
      { class: "muted" },
      picked === marked ? [html("span", { class: "star" }, "★ "), markedAs] : back,
    ),
    !designs.includes(picked) &&
      html("p", { class: "muted" }, "Since the last update it is no longer among the designs shown."),
    html("div", { class: "scroll" }, html("table", {}, ["variable", "objective", "constraint"].map(group))),
  );
  node.querySelector(".scroll").scrollTop = place;
}

function designRow(column, value) {
  const style = `${column.choices ? "text" : "number"}${violates(column, value) ? " bad" : ""}`;
  return html(
    "tr",
    {},
    html(
      "th",
      { scope: "row", class: "text" },
      column.name,
      " ",
      html("span", { class: "muted" }, goalText(column)),
    ),
    html(
      "td",
      { class: style, title: column.choices ? null : value },
      valueText(column, value, { extraDigits: 2 }),
    ),
    html("td", {}, column.role !== "constraint" && !column.choices && gauge(column, value)),
  );
}

// Where a value lies: a variable within its bounds, an objective within the range of the designs shown.
function gauge(column, value) {
  const [low, high] = column.role === "variable" ? [column.min, column.max] : [column.low, column.high];
  const dot = html("i", { style: `left: ${100 * clamp(share(column, value, low, high), 0, 1)}%` });
  return html("div", { class: "gauge", title: `${number(low)} to ${number(high)}` }, dot);
}
