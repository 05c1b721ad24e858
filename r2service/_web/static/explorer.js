// Joins the plots, the table and the chosen design, and says what they show.

class Explorer {
  #selection;
  #built = false;

  constructor(name, source) {
    Object.assign(this, { name, source });
    this.#selection = new DesignSelection(source);
  }

  // Returns the ids of the chosen and the compared design, unless one of these tables has them.
  missingFrom(tables) {
    const { design, compare } = this.#selection.settings;
    return compact([design, compare]).filter((id) => !tables.some((table) => table?.ids.includes(id)));
  }

  update(results, requested) {
    const any = results.designs.ids.length > 0;
    byId("explorer").hidden = !any;
    byId("nothing").hidden = any;
    if (!any) {
      fill(byId("nothing"), whyNoDesigns(results));
      return;
    }
    const selection = this.#selection;
    const what = selection.load(results, requested);
    if (!this.#built) {
      this.#built = true;
      new Scatter(selection);
      new Parallel(selection);
      new Limits(selection);
      new DesignTable(selection, this.name);
      new Details(selection);
      new Study(selection);
      new Insight(selection, this.source);
      selection.subscribe((what) => what !== "limits" && showDesign(selection, this.name));
    }
    const noun = results.conditions ? "design" : "result";
    const best = `The best ${whole(selection.designs.length)} of ${counted(selection.among, `feasible ${noun}`)}`;
    const titles = { front: "Front", best, closest: "Closest to feasible", study: "Results" };
    fill(byId("kind"), titles[selection.kind]);
    this.#showNotes(explorerNotes(results.designs, noun, results.yields));
    selection.changed(what);
  }

  #showNotes(notes) {
    const { knee, notices } = this.#selection;
    const dismiss = () => {
      notices.length = 0;
      this.#showNotes(notes);
    };
    const all = [
      ...notes,
      knee && [
        "▲ The front has a sharp knee at ",
        linkButton(`design ${knee.id}`, () => this.visit(knee.id)),
        ", away from the star. The price of one objective in another changes abruptly there.",
      ],
      notices.length > 0 && [notices.join(" "), " ", linkButton("Dismiss", dismiss)],
    ];
    refill(
      byId("notes"),
      all.filter(Boolean).map((note) => html("p", { class: "notice" }, note)),
    );
  }

  // Shows a result that is listed elsewhere on the page.
  visit(id) {
    this.#selection.pick(this.#selection.find(id));
    byId("design").scrollIntoView({ block: "center" });
  }

  redraw() {
    if (this.#built) this.#selection.changed("look");
  }
}

function whyNoDesigns({ setAside, results, conditions, designs }) {
  const appears = designs.kind === "study" ? "The plots appear" : "The front appears";
  if (conditions && setAside.counts.incomplete > 0)
    return `No design has all the runs that it needs. What each lacks is below. ${appears} with the first that has.`;
  const why = setAside.total
    ? "No result counts under the present spec. The reasons are below."
    : results
      ? `Every ${conditions ? "design" : "evaluation"} so far has failed. The reasons are below.`
      : "No results yet.";
  return `${why} ${appears} with the first ${conditions ? "complete design" : "result"}.`;
}

function explorerNotes({ kind, among, ids, unmet, penalties, errors }, noun, yields) {
  const part = `${whole(ids.length)} of`;
  const thinned = ids.length < among;
  const penalised = new Set(penalties.map(([row]) => row)).size;
  return [
    yields
      ? "Yields are estimates, and so are objectives and limited values, which are means over the scatter. " +
        "An objective's ± is the standard error of that mean. “Builds passed” is a measurement."
      : errors && "The figures are estimates. An objective's ± is one standard error.",
    ...(yields?.notes ?? []),
    kind === "study" &&
      thinned &&
      `Thinned: showing ${part} the ${counted(among, noun)}. “r2service export” gives them all.`,
    kind === "front" &&
      thinned &&
      `Thinned: showing a well-spread ${part} the ${whole(among)} designs on the front. Limits, the table and the ` +
        "CSV cover these; “r2service export --front” gives them all.",
    kind === "closest" &&
      `Nothing is feasible yet, so there is no front. Shown are the ${thinned ? `closest ${part} ` : ""}${counted(among, noun)}. ` +
        (unmet.length
          ? `No ${noun} meets the limit on ${shortened(unmet.join(", "), 300)}.`
          : yields
            ? "Those with the highest yield come first."
            : "Each constraint is met by some, but never all at once."),
    penalised > 0 &&
      `Huge values that look like penalties (in ${counted(penalised, "design")}) are left off the axes. ` +
        "It is better to report such evaluations as failed.",
  ];
}
