// Joins the plots, the table and the chosen design, and says what they show.

class Explorer {
  #selection = null;

  constructor(name) {
    this.name = name;
  }

  update(results) {
    const any = results.designs.ids.length > 0;
    byId("explorer").hidden = !any;
    byId("nothing").hidden = any;
    if (!any) {
      const why = results.results ? "Every evaluation so far has failed. The reasons are below." : "No results yet.";
      fill(byId("nothing"), `${why} The front appears with the first result.`);
      return;
    }
    const first = !this.#selection;
    const selection = (this.#selection ??= new DesignSelection());
    selection.load(results);
    if (first) {
      new Scatter(selection);
      new Parallel(selection);
      new Limits(selection);
      new DesignTable(selection, this.name);
      selection.subscribe((what) => what !== "limits" && showDesign(selection, this.name));
    }
    fill(byId("kind"), { front: "Front", best: "Best results", closest: "Closest to feasible" }[selection.kind]);
    refill(byId("notes"), present(explorerNotes(results.designs)).map((note) => html("p", { class: "notice" }, note)));
    selection.changed("data");
  }

  redraw() {
    this.#selection?.changed("look");
  }
}

function explorerNotes({ kind, among, ids, unmet, penalties }) {
  const part = `${whole(ids.length)} of`;
  const thinned = ids.length < among;
  const penalised = new Set(penalties.map(([row]) => row)).size;
  return [
    kind === "front" && thinned &&
      `Thinned: showing a well-spread ${part} the ${whole(among)} designs on the front. Limits, the table and the ` +
      "CSV cover these; “r2service export --front” gives them all.",
    kind === "best" && thinned && `Showing the best ${part} ${whole(among)} feasible results.`,
    kind === "closest" &&
      `Nothing is feasible yet, so there is no front. Shown are the ${thinned ? `closest ${part} ` : ""}${counted(among, "result")}. ` +
      (unmet.length ? `None meets ${shortened(unmet.join(", "), 300)}.` : "Each constraint is met by some, but never all at once."),
    penalised > 0 &&
      `${counted(penalised, "design")} with a huge value that looks like a penalty: the axes leave it out. ` +
      "It is better to report such an evaluation as failed.",
  ];
}
