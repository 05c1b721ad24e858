// Joins the plots, the table and the chosen design, and says what they show.

class Explorer {
  #selection = null;

  constructor(name, models) {
    Object.assign(this, { name, models });
  }

  update(results) {
    const any = results.designs.ids.length > 0;
    byId("explorer").hidden = !any;
    byId("nothing").hidden = any;
    if (!any) {
      const why = results.aside.total
        ? "No result counts under the present spec. The reasons are below."
        : results.results
          ? "Every evaluation so far has failed. The reasons are below."
          : "No results yet.";
      fill(byId("nothing"), `${why} The front appears with the first result.`);
      return;
    }
    const first = !this.#selection;
    const selection = (this.#selection ??= new DesignSelection());
    const what = selection.load(results);
    if (first) {
      new Scatter(selection);
      new Parallel(selection);
      new Limits(selection);
      new DesignTable(selection, this.name);
      new Insight(selection, this.models);
      selection.subscribe((what) => what !== "limits" && showDesign(selection, this.name));
    }
    const best = `The best ${whole(selection.designs.length)} of ${counted(selection.among, "feasible result")}`;
    const titles = { front: "Front", best, closest: "Closest to feasible" };
    fill(byId("kind"), titles[selection.kind]);
    refill(
      byId("notes"),
      present(explorerNotes(results.designs)).map((note) => html("p", { class: "notice" }, note)),
    );
    selection.changed(what);
  }

  // Shows a result that is listed elsewhere on the page.
  visit(id) {
    this.#selection.pick(this.#selection.find(id));
    byId("design").scrollIntoView({ block: "center" });
  }

  redraw() {
    this.#selection?.changed("look");
  }
}

function explorerNotes({ kind, among, ids, unmet, penalties, errors }) {
  const part = `${whole(ids.length)} of`;
  const thinned = ids.length < among;
  const penalised = new Set(penalties.map(([row]) => row)).size;
  return [
    errors && "The outputs are noisy, so the figures are estimates. An objective's ± is one standard error.",
    kind === "front" &&
      thinned &&
      `Thinned: showing a well-spread ${part} the ${whole(among)} designs on the front. Limits, the table and the ` +
        "CSV cover these; “r2service export --front” gives them all.",
    kind === "closest" &&
      `Nothing is feasible yet, so there is no front. Shown are the ${thinned ? `closest ${part} ` : ""}${counted(among, "result")}. ` +
        (unmet.length
          ? `No result meets the limit on ${shortened(unmet.join(", "), 300)}.`
          : "Each constraint is met by some, but never all at once."),
    penalised > 0 &&
      `Huge values that look like penalties (in ${counted(penalised, "design")}) are left off the axes. ` +
        "It is better to report such evaluations as failed.",
  ];
}
