// What the models say: hints, importances and accuracy. They are fitted only once this part is opened.

class Insight {
  #node = byId("insight");
  #explanation = null;
  #following = false;
  #trouble = null;
  #drawn = false;

  constructor(selection, models) {
    this.selection = selection;
    this.profiler = new Profiler(selection, models);
    this.#node.ontoggle = () => {
      if (this.#node.open && !this.#following) {
        this.#following = true;
        models.follow(
          () => this.#node.open,
          (explanation) => {
            [this.#explanation, this.#drawn] = [explanation, false];
            this.#draw();
          },
          (trouble) => {
            this.#trouble = trouble;
            this.#say();
          },
        );
      }
      this.#draw();
    };
    selection.subscribe((what) => {
      if (what === "columns" || what === "data") this.#drawn = false;
      if (what !== "limits") this.#draw();
    });
  }

  // After an update, the results and the explanation do not arrive together.
  get #ready() {
    return this.#explanation?.revision === this.selection.revision;
  }

  #say() {
    const { moreOutputs, moreVariables } = this.#ready ? this.#explanation : {};
    const left = compact([
      moreOutputs > 0 && counted(moreOutputs, "more output"),
      moreVariables > 0 && counted(moreVariables, "more variable"),
    ]);
    const note = this.#ready
      ? left.length > 0 && `Not shown: ${left.join(" and ")}. “r2service explain” has all.`
      : "Fitting the models…";
    refill(byId("insight-note"), this.#trouble ?? note);
  }

  #draw() {
    if (!this.#node.open) return;
    this.#say();
    byId("explained").hidden = !this.#ready;
    if (!this.#ready) return;
    const { selection } = this;
    const explanation = this.#explanation;
    const outputs = explanation.outputs.map((output) => ({
      ...output,
      column: selection.columns.find(({ name, comparison }) => name === output.name && !comparison),
    }));
    const variables = explanation.variables.map((i) => selection.variables[i]);
    if (!this.#drawn) {
      const hints = explanation.hints.map((hint) => html("li", {}, hint));
      refill(byId("hints"), hints.length > 0 ? hints : html("li", { class: "muted" }, "Nothing stands out."));
      refill(byId("importance"), importanceTable(outputs, variables));
      showHeldOut(outputs, selection);
      this.#drawn = true;
    }
    this.profiler.show(explanation, outputs, variables);
  }
}

function accuracyText({ accuracy, heldOut, part }) {
  if (accuracy === null) return "no model";
  if (!heldOut && !part) return "exact formula";
  // Rounded down, so that no model looks perfect.
  return accuracy < -1 ? "R² below −1" : `R² ${(Math.floor(1000 * accuracy) / 1000).toFixed(3)}`;
}

function importanceTable(outputs, variables) {
  const heads = outputs.map((output) => [
    [
      shortened(output.name, 30),
      html("div", { class: "muted" }, accuracyText(output)),
      !output.importance && html("div", { class: "muted" }, "no importances: see the hints"),
    ],
  ]);
  const bar = (part) =>
    html(
      "div",
      { class: "part" },
      html("i", { style: `width: ${100 * part}%` }),
      `${Math.round(100 * part)}%`,
    );
  const rows = variables.map(({ name }, i) => [
    shortened(name, 30),
    ...outputs.map(({ importance }) => (importance ? bar(importance[i]) : "–")),
  ]);
  return simpleTable([["Variable"], ...heads], rows);
}

function showHeldOut(outputs, { baseline, conditions }) {
  const figure = (output) => {
    const { column, heldOut } = output;
    const { ids, observed, predicted } = heldOut;
    const own = baseline && !baseline.penalties.includes(column.index) ? baseline.values[column.index] : NaN;
    const scale = scaleOver([...observed, ...predicted, own]);
    const label = `${column.name}: predicted against observed`;
    const plot = new SmallPlot(scale, scale, { width: 250, height: 210, left: 50, label });
    plot.path(
      "polyline",
      "diagonal",
      [scale.low, scale.high].map((end) => [end, end]),
    );
    plot.upright("baseline", own);
    ids.forEach((id, i) => {
      const title = `${conditions ? "Run" : "Design"} ${id}: observed ${number(observed[i])}, predicted ${number(predicted[i])}`;
      plot.dot("result", observed[i], predicted[i], 2.5, title);
    });
    const accuracy = html("span", { class: "muted" }, accuracyText(output));
    return html("figure", {}, html("figcaption", {}, labelText(column, 24), " ", accuracy), plot.node);
  };
  const figures = outputs.filter(({ heldOut }) => heldOut).map(figure);
  refill(byId("held-out"), figures);
  refill(
    byId("held-out-key"),
    figures.length > 0
      ? [
          "Across, a result as observed; up, as predicted by a model that had not seen it. ",
          "A good model's points lie on the diagonal. ",
          baseline && legendKey("┆", "base", "baseline"),
        ]
      : "No output has enough varied results for this yet.",
  );
}
