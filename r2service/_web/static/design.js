// The chosen design: every output and variable, alone or beside another design.

function designTitle({ baseline }, design) {
  const marks = compact([design === baseline && "baseline", design.marks.map(([kind]) => kind)]);
  return `Design ${design.id}${marks.length ? ` (${marks.join(", ")})` : ""}`;
}

function showDesign(selection, name) {
  const { picked, pinned, columns } = selection;
  const node = byId("design");
  const place = node.querySelector(".scroll")?.scrollTop ?? 0;
  const other = pinned !== picked && pinned;
  const group = (role) => {
    const rows = columns
      .filter((column) => column.role === role)
      .map((column) => (other ? comparedRow(column, picked, other) : designRow(column, picked)));
    const estimated =
      selection.yields && picked.marks.length === 0 && ["objective", "constraint"].includes(role);
    const text = roleText(role) + (estimated ? ": estimated means of the builds" : "");
    const title = html("tr", {}, html("th", { colspan: other ? 4 : 3 }, text));
    return rows.length > 0 && [title, rows];
  };
  const compare = html(
    "button",
    {
      title: "Keep this design, and set the next one that you choose beside it",
      "aria-pressed": String(Boolean(pinned)),
      onclick: () => selection.pin(pinned ? null : picked),
    },
    "Compare",
  );
  const save = html(
    "button",
    {
      title: "Download this design with every digit",
      onclick: () => download([picked], `${name}-design-${picked.id}`, selection),
    },
    "CSV",
  );
  const head = (design, colour) =>
    html("th", { style: `color: var(--${colour})` }, design === selection.baseline ? "baseline" : design.id);
  const heads =
    other &&
    html("tr", {}, html("th"), head(picked, "picked"), head(other, "pinned"), html("th", {}, "change"));
  fill(
    node,
    html(
      "div",
      { class: "bar" },
      html("h2", {}, designTitle(selection, picked)),
      html("div", { class: "controls" }, save, compare),
    ),
    designRemarks(selection),
    html(
      "div",
      { class: "scroll", tabindex: 0 },
      html(
        "table",
        { class: other && "comparing" },
        other && html("thead", {}, heads),
        ["variable", "objective", "yield", "constraint", "output"].map(group),
      ),
    ),
  );
  node.querySelector(".scroll").scrollTop = place;
}

function designRemarks(selection) {
  const { picked, pinned, marked, markedAs, baseline } = selection;
  const remark = (...text) => html("p", { class: "muted" }, text);
  const withBaseline =
    baseline &&
    ![picked, pinned].includes(baseline) &&
    linkButton("Compare with the baseline", () => selection.pin(baseline));
  return [
    markedAs &&
      remark(
        picked === marked
          ? [html("span", { class: "star" }, "★ "), markedAs]
          : linkButton(`Back to the ${markedAs}`, () => selection.pick(null)),
      ),
    withBaseline && remark(withBaseline),
    pinned === picked && remark("Now click another design, to see the two side by side."),
    picked === selection.knee && remark("▲ at the front's knee"),
    [...new Set(compact([picked, pinned]))].map((design) =>
      offFrontRemark(design, design === baseline, !markedAs),
    ),
    picked.note && html("p", { class: "note muted" }, "Note: ", picked.note),
  ];
}

function offFrontRemark({ id, marks, offFront }, isBaseline, study) {
  const why = marks.map(([kind, reason]) => `${kind}: ${reason}`).join("; ") || offFront;
  const style = isBaseline ? "note muted" : "note notice";
  const lead = study ? "is set aside" : "is not on the front";
  return why && html("p", { class: style, role: "status" }, `Design ${id} ${lead} (${why}).`);
}

function nameCell(column, detail) {
  const title = column.comparison ?? column.formula ?? (column.when && `when ${column.when}`);
  return html(
    "th",
    { scope: "row", class: "text", title },
    labelText(column),
    " ",
    html("span", { class: "muted" }, detail),
  );
}

function valueCell(column, design, extraDigits, ...below) {
  const value = design.values[column.index];
  const inactive = design.inactive.includes(column.index);
  const error = errorText(design.errors[column.index]);
  const decidedBy = column.deciding?.choices[design.values[column.deciding.index]];
  const style = compact([
    column.choices ? "text" : "number",
    violates(column, value) && "bad",
    inactive && "inactive",
  ]);
  return html(
    "td",
    { class: style.join(" "), title: column.choices || Number.isNaN(value) ? null : value },
    inactive ? "not used" : cellText(column, design, { extraDigits: error ? 0 : extraDigits }),
    error && html("div", { class: "muted" }, error),
    decidedBy &&
      html("div", { class: "muted case", title: `Decided by the case ${decidedBy}` }, `in ${decidedBy}`),
    below,
  );
}

function designRow(column, design) {
  const [value, gain] = [design.values[column.index], design.gains[column.index]];
  const gauged = ["variable", "objective"].includes(column.role) && !column.choices && !Number.isNaN(value);
  return html(
    "tr",
    {},
    nameCell(column, column.comparison ?? goalText(column)),
    valueCell(
      column,
      design,
      2,
      Number.isFinite(gain) &&
        html("div", { class: gainStyle(gain), title: "than the baseline" }, gainText(gain)),
    ),
    html(
      "td",
      { class: "gauged" },
      gauged && !design.inactive.includes(column.index) && gauge(column, value),
    ),
  );
}

// The change is from `other` to `design`, as a share of the other's size.
function comparedRow(column, design, other) {
  const [value, from] = [design, other].map(({ values }) => values[column.index]);
  const real = [design, other].every((d) => ![...d.penalties, ...d.inactive].includes(column.index));
  const change = (value - from) / Math.abs(from);
  const style = column.goal ? gainStyle(column.goal === "maximize" ? change : -change) : "muted";
  const text =
    value === from ? "=" : real && !column.choices && Number.isFinite(change) && signedText(change);
  return html(
    "tr",
    {},
    nameCell(column),
    [design, other].map((d) => valueCell(column, d, 0)),
    html("td", { class: `number ${style}` }, text),
  );
}

// Where a value lies: a variable within its bounds, an objective within the range of the designs shown.
function gauge(column, value) {
  const [low, high] = column.role === "variable" ? [column.min, column.max] : [column.low, column.high];
  const dot = html("i", { style: `left: ${100 * clamp(share(column, value, low, high), 0, 1)}%` });
  return html("div", { class: "gauge", title: `${number(low)} to ${number(high)}` }, dot);
}
