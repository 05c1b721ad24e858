// A study with no objective: each output against each variable.

const STUDY = { outputs: 8, variables: 16, height: 130, narrowest: 150, widest: 300, heads: 110, ticks: 52 };

class Study {
  #node = byId("study-grid");
  #colours = new Map(); // by case

  constructor(selection) {
    this.selection = selection;
    const soon = debounced(() => this.#draw(), 60);
    selection.subscribe((what) => (what === "limits" ? soon() : this.#draw()));
  }

  #draw() {
    const { selection } = this;
    const { responses, picked, baseline, limits } = selection;
    const varied = selection.variables.filter((c) => new Set(this.#values(c)).size > 1);
    byId("study").hidden = selection.kind !== "study" || varied.length * responses.length === 0;
    if (byId("study").hidden) return;
    // With cases, an output has a column for each. They share a plot.
    const groups = new Map();
    for (const column of responses.filter(
      (c) => !responses.some((other) => other.case && other.of === c.name),
    )) {
      const name = column.of ?? column.name;
      groups.set(name, [...(groups.get(name) ?? []), column]);
    }
    const [outputs, variables] = [[...groups].slice(0, STUDY.outputs), varied.slice(0, STUDY.variables)];
    const cases = [...new Set(compact(responses.map((column) => column.case)))];
    const ramp = colourRamp();
    this.#colours = new Map(cases.map((name, i) => [name, ramp(i / Math.max(cases.length - 1, 1))]));
    const room = this.#node.clientWidth - STUDY.heads - STUDY.ticks;
    const width = clamp(Math.floor(room / variables.length), STUDY.narrowest, STUDY.widest);
    const head = (column, scope) => html("th", { scope, title: column.name }, labelText(column, 24));
    const row = ([name, group]) =>
      html(
        "tr",
        {},
        head({ ...group[0], name }, "row"),
        variables.map((variable, i) =>
          html("td", {}, this.#plot(variable, group, width, i ? 0 : STUDY.ticks)),
        ),
      );
    const heads = html(
      "tr",
      {},
      html("td"),
      variables.map((column) => head(column, "col")),
    );
    fill(this.#node, html("table", {}, html("thead", {}, heads), html("tbody", {}, outputs.map(row))));
    refill(
      byId("study-key"),
      "A dot is a design; click one to choose it. ",
      legendKey("●", "picked", `design ${picked.id} `),
      baseline && baseline !== picked && legendKey("●", "base", "baseline "),
      [...this.#colours].map(([name, colour]) =>
        html(
          "span",
          { class: "key" },
          html("b", { style: `color: ${colour}` }, "●"),
          `${shortened(name, 30)} `,
        ),
      ),
      limits.length > 0 && legendKey("●", "faint", "outside the limits "),
      (outputs.length < groups.size || variables.length < varied.length) &&
        "The plot below has the other columns.",
    );
  }

  #values({ index }) {
    return this.selection.designs.map(({ values }) => values[index]);
  }

  #plot(variable, group, width, left) {
    const { designs, kept, picked, baseline } = this.selection;
    const [output] = group;
    const xScale = scaleOver(this.#values(variable), variable);
    const yScale = scaleOver(
      group.flatMap((column) => this.#values(column)),
      output,
    );
    const label = `${output.of ?? output.name} against ${variable.name}`;
    const plot = new SmallPlot(xScale, yScale, { width: width + left, height: STUDY.height, left, label });
    const pair = ({ values }, column) => [values[variable.index], values[column.index]];
    const pairs = (design) => group.map((column) => pair(design, column));
    for (const limit of [output.min, output.max]) plot.level("limit-line", limit);
    if (kept.length < designs.length) plot.dots("left-out", designs.flatMap(pairs));
    for (const column of group)
      plot.dots(
        "entries",
        kept.map((design) => pair(design, column)),
        this.#colours.get(column.case),
      );
    for (const own of baseline ? pairs(baseline) : []) plot.dot("base-dot", ...own, 4);
    for (const own of pairs(picked)) plot.dot("centre", ...own, 4);
    plot.node.onclick = ({ clientX, clientY }) => {
      const box = plot.node.getBoundingClientRect();
      const gap = ([x, y]) => Math.hypot(box.left + plot.x(x) - clientX, box.top + plot.y(y) - clientY);
      const distances = designs.map((design) => Math.min(...pairs(design).map(gap).filter(Number.isFinite)));
      const least = Math.min(...distances);
      if (least < 12) this.selection.pick(designs[distances.indexOf(least)]);
    };
    return plot.node;
  }
}
