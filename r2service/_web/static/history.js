// What the history holds besides the front: its counts, what is set aside, and the revisions of the spec.

// `visit` shows a result by its id.
function showSetAside({ setAside, columns, designs, outcomes, conditions, results: total }, visit) {
  const byLevel = conditions?.levels
    .map(([name, count]) => `${whole(count)} ${shortened(name, 40)}`)
    .join(", ");
  const verdicts = conditions && countsText(conditions.outcomes);
  refill(
    byId("outcomes"),
    total > 0 && [
      `${counted(total, conditions ? "run" : "result")} in all${byLevel ? ` (${byLevel})` : ""}: ${countsText(outcomes)}. `,
      conditions && `${counted(conditions.designs, "design")}${verdicts && `: ${verdicts}`}. `,
    ],
    setAside.total > 0 && html("a", { href: "#set-aside" }, `Set aside: ${countsText(setAside.counts)}`),
  );
  byId("set-aside").hidden = setAside.total === 0;
  const results = designsOf(setAside);
  refill(
    byId("set-aside-note"),
    `These ${conditions ? "designs" : "results"} stay in the history, and ${designs.kind === "study" ? "out of the plots" : "off the front"}. `,
    conditions &&
      designs.kind !== "study" &&
      "A search may leave a design incomplete that cannot reach the front. ",
    results.length < setAside.total &&
      `Listed are the latest ${whole(results.length)} of ${whole(setAside.total)}.`,
  );
  const objectives = columns.filter(({ role }) => role === "objective").slice(0, 10);
  const noted = results.some(({ note }) => note);
  const heads = [
    ["id", "number"],
    ["Why", "text"],
    ...objectives.map((column) => [labelText(column, 30), "number"]),
    ...(noted ? [["Note", "text"]] : []),
  ];
  const rows = results.map(({ id, marks, values, note }) => [
    designs.ids.length > 0 ? linkButton(id, () => visit(id)) : id,
    marks.map(([kind, why]) => html("div", {}, html("span", { class: "badge" }, kind), " ", why)),
    ...objectives.map((_, i) => number(values[i])),
    ...(noted ? [note] : []),
  ]);
  refill(byId("set-aside-table"), rows.length > 0 && simpleTable(heads, rows));
}

function showRevisions({ revision, revisions }) {
  Object.assign(byId("revision"), { hidden: revision === 1, textContent: `revision ${revision}` });
  byId("revisions").hidden = revision === 1;
  const rows = revisions.map(({ number, time, changes }) => [
    number,
    time > 0 && dateText(time),
    number === 1 ? "The session was created." : changes.map((change) => html("div", {}, change)),
  ]);
  const heads = [["Revision"], ["Time"], ["Changes", "text"]];
  refill(byId("revision-table"), simpleTable(heads, rows.reverse()));
}
