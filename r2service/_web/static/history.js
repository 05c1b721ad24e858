// What the history holds besides the front: its counts, the excluded results, and the revisions of the spec.

// `visit` shows a result by its id.
function showExcluded({ excluded, columns, designs, outcomes, results: total }, visit) {
  const listed = (counts) =>
    Object.entries(counts)
      .filter(([, count]) => count > 0)
      .map(([kind, count]) => `${whole(count)} ${kind}`)
      .join(", ");
  refill(
    byId("outcomes"),
    total > 0 && `${counted(total, "result")} in all: ${listed(outcomes)}. `,
    excluded.total > 0 && html("a", { href: "#excluded" }, `Excluded: ${listed(excluded.counts)}`),
  );
  byId("excluded").hidden = excluded.total === 0;
  const results = designsOf(excluded);
  refill(
    byId("excluded-note"),
    "These results stay in the history, and off the front. ",
    results.length < excluded.total &&
      `Listed are the latest ${whole(results.length)} of ${whole(excluded.total)}.`,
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
  refill(byId("excluded-table"), rows.length > 0 && simpleTable(heads, rows));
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
