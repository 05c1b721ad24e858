// The chosen design's runs, case by case and level by level.

function runsCard(selection, runs) {
  const { picked, conditions } = selection;
  const { cases, truth } = conditions;
  const columns = conditions.columns.map((column, i) => {
    const deciding = selection.column(columnKey(column))?.deciding;
    const values = runs.map((run) => run.values[i] ?? NaN);
    return { ...withRange(column, i, values), decidedBy: deciding && picked.values[deciding.index] };
  });
  const cell = (run, column) => {
    const value = run.values[column.index] ?? NaN;
    const decides = run.standsFor === column.decidedBy;
    const style = compact(["number", violates(column, value) && "bad", decides && "decides"]);
    return html(
      "td",
      { class: style.join(" "), title: column.choices || Number.isNaN(value) ? null : value },
      valueText({ ...column, digits: Math.min(column.digits, 6) }, value),
    );
  };
  const remarked = runs.some(({ reason, note }) => reason || note);
  const row = (run) =>
    html(
      "tr",
      { class: (run.cheap || run.state) && "aside" },
      html(
        "th",
        { scope: "row", title: run.name },
        run.name,
        run.state && html("div", { class: "muted" }, run.state),
      ),
      columns.map((column) => cell(run, column)),
      html("td", { class: "number" }, run.id || "–"),
      remarked && html("td", { class: "remark" }, run.reason ?? run.note),
    );
  const head = (column) =>
    html(
      "th",
      { class: `number ${column.role}` },
      labelText(column, 30),
      html("div", { class: "muted" }, goalText(column)),
    );
  const heads = html(
    "tr",
    {},
    html("th", {}, compact([cases > 0 && "case", truth && "fidelity"]).join(", ")),
    columns.map(head),
    html("th", { class: "number" }, "run"),
    remarked && html("th", {}, "reason or note"),
  );
  const table = html("table", {}, html("thead", {}, heads), html("tbody", {}, runs.map(row)));
  return detailCard(
    "runs",
    `Design ${picked.id}, ${cases > 0 ? "case by case" : "level by level"}`,
    [
      selection.columns.some(({ decides }) => decides) && [
        html("span", { class: "decides" }, "Marked"),
        " is the case that decides each objective and limit. ",
      ],
      truth && `Only runs of ${shortened(truth, 40)} count. `,
      picked.errors.length > 0 &&
        `These are the ${selection.yields ? "nominal " : ""}runs as measured; the design's own figures are estimates.`,
    ],
    html("div", { class: "scroll", tabindex: 0 }, table),
  );
}
