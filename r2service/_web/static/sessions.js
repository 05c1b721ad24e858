// The list of sessions.

function showSessions({ sessions }) {
  const rows = sessions.map(withTotal).map((session) => {
    const { name, completed, failed, pending, budget, added, feasible, state, last, error, spent, designs } =
      session;
    if (error) return [name, html("span", { class: "bad" }, error)];
    return [
      html("a", { href: `?session=${encodeURIComponent(name)}` }, name),
      [
        html("span", { class: `badge ${state}` }, state),
        state !== "running" && last && html("div", { class: "muted" }, `last result ${dateText(last)}`),
      ],
      [
        amount(spent),
        budget !== null && ` of ${whole(budget)}`,
        meter(session),
        designs !== null &&
          html(
            "div",
            { class: "muted" },
            `${counted(completed + failed, "run")}, ${counted(designs, "design")}`,
          ),
        added > 0 && html("div", { class: "muted" }, `and ${whole(added)} imported`),
      ],
      ...[pending, failed, feasible].map(whole),
    ];
  });
  const counts = ["Pending", "Failed or withdrawn", "Feasible"].map((name) => [name, "number wide-only"]);
  const none = html(
    "p",
    { class: "empty" },
    "No sessions yet. Start one with “r2service run SPEC” or “r2service create SPEC”.",
  );
  byId("sessions").hidden = false;
  refill(
    byId("sessions"),
    rows.length > 0
      ? simpleTable([["Session", "text"], ["State"], ["Evaluations", "number"], ...counts], rows)
      : none,
  );
}
