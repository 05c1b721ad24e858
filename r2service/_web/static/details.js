// The parts of the page that are about the chosen design alone, and are fetched when it is chosen.

class Details {
  #node = byId("details");
  #wanted = null;
  #shown = null;

  constructor(selection) {
    this.selection = selection;
    selection.subscribe((what) => what !== "limits" && this.#follow());
  }

  async #follow() {
    const { picked, version, revision, hasDetails } = this.selection;
    const key = `${picked.id} ${version}`;
    if (key === this.#shown?.key && key === this.#wanted) return this.#draw();
    if (key === this.#wanted) return;
    this.#wanted = key;
    if (!hasDetails) return fill(this.#node);
    this.#node.ariaBusy = true;
    const shown = { key };
    try {
      shown.details = await this.selection.source.details(picked.id, revision);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      shown.trouble = error.message;
    }
    if (key !== this.#wanted) return;
    this.#node.ariaBusy = false;
    this.#shown = shown;
    this.#draw();
  }

  #draw() {
    const { selection } = this;
    const { details, trouble } = this.#shown;
    const again = () => {
      this.#wanted = this.#shown = null;
      this.#follow();
    };
    const lacking = trouble
      ? [`${trouble} `, linkButton("Try again", again)]
      : `A report holds the details of some designs only, and not of design ${selection.picked.id}. The dashboard has all.`;
    const places = [...this.#node.querySelectorAll(".scroll")].map((n) => [n.scrollLeft, n.scrollTop]);
    refill(
      this.#node,
      details
        ? [
            details.curves?.figures.length > 0 &&
              curvesCard(selection, details.curves, this.#node.clientWidth),
            details.runs && runsCard(selection, details.runs),
            details.asBuilt && asBuiltCard(selection, details.asBuilt),
          ]
        : html("p", { class: "notice" }, lacking),
    );
    this.#node.querySelectorAll(".scroll").forEach((node, i) => node.scrollTo(...(places[i] ?? [0, 0])));
  }
}

// A card about the chosen design.
function detailCard(id, title, key, ...content) {
  const bar = html(
    "div",
    { class: "bar" },
    html("h2", {}, title),
    html("span", { class: "muted grow" }, key),
  );
  return html("section", { id, class: "card" }, bar, content);
}
