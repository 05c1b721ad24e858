// How each output changes with each variable around one design. On the live page, sliders move that design.

const PROFILER = { height: 112, narrowest: 150, widest: 260, heads: 150, ticks: 52, sliderSteps: 1000 };

class Profiler {
  #node = byId("profile");
  #design = null; // where the user started
  #starred = false; // whether that was the starred design
  #x = []; // every variable's present value
  #controls = [];
  #rows = html("tbody");
  #builtFor = null; // the revision and the variables that the controls were built for
  #wanted = null;
  #shown = null;
  #busy = false;

  constructor(selection, models) {
    Object.assign(this, { selection, models });
  }

  show(explanation, outputs, variables) {
    const { selection } = this;
    // The models cannot predict at a choice that the spec no longer has.
    const usable = this.#variablesOf(selection.picked).every(Number.isFinite);
    const design = this.models.nearest(selection, usable ? selection.picked : selection.marked);
    const revised = explanation.revision !== this.explanation?.revision;
    // New results may move the star, which must not undo the user's what-if.
    const stay = !revised && this.#moved && this.#starred && design === selection.marked;
    const restart = revised || !this.#moved || (!stay && design.id !== this.#design.id);
    const before = String(this.#x);
    Object.assign(this, { explanation, outputs, variables });
    if (!stay) [this.#design, this.#starred] = [design, design === selection.marked];
    if (restart) this.#x = this.#variablesOf(design);
    const needed = JSON.stringify([explanation.revision, explanation.variables]);
    if (needed !== this.#builtFor) this.#build();
    if (needed !== this.#builtFor || before !== String(this.#x)) for (const { set } of this.#controls) set();
    this.#builtFor = needed;
    this.#request();
  }

  #variablesOf({ values }) {
    return this.selection.variables.map(({ index }) => values[index]);
  }

  get #moved() {
    return this.#x.some((value, i) => value !== this.#design.values[this.#first + i]);
  }

  get #first() {
    return this.selection.variables[0].index;
  }

  #build() {
    this.#controls = this.variables.map((column) => this.#control(column));
    const heads = html(
      "tr",
      {},
      html("td"),
      this.#controls.map(({ node }) => node),
    );
    fill(this.#rows);
    fill(this.#node, html("table", {}, html("thead", {}, heads), this.#rows));
  }

  // Returns a variable's heading, and a function that makes it show the present value.
  #control(column) {
    const place = column.index - this.#first;
    const state = html("span", { class: "muted" });
    const heading = (...children) =>
      html(
        "th",
        { scope: "col" },
        html("div", { title: column.name }, labelText(column, 24), state),
        children,
      );
    const text = () => valueText(column, this.#x[place], { extraDigits: 2 });
    const move = (value) => {
      this.#x[place] = value;
      this.#request();
    };
    if (!this.models.live) {
      const value = html("div", { class: "muted" });
      return { node: heading(value), state, set: () => fill(value, text()) };
    }
    if (column.choices) {
      const options = column.choices.map((choice) => html("option", {}, choice));
      const onchange = () => move(menu.selectedIndex);
      const menu = html("select", { "aria-label": `What if ${column.name} is`, onchange }, options);
      return { node: heading(menu), state, set: () => (menu.selectedIndex = this.#x[place]) };
    }
    const { steps, valueOf, placeOf } = sliderScale(column);
    const slid = () => {
      move(valueOf(slider.valueAsNumber));
      input.set(text());
    };
    const slider = html("input", {
      type: "range",
      max: steps,
      "aria-label": `Slide ${column.name}`,
      oninput: slid,
    });
    // While the box holds no number, the design's own value is used.
    const input = numberInput(`What if ${column.name} is`, null, (value) => {
      move(value ?? this.#design.values[column.index]);
      slider.value = placeOf(this.#x[place]);
    });
    const set = () => {
      slider.value = placeOf(this.#x[place]);
      input.set(text());
    };
    return { node: heading(input.box, slider, input.message), state, set };
  }

  #reset() {
    this.#x = this.#variablesOf(this.#design);
    for (const { set } of this.#controls) set();
    this.#request();
  }

  // One request is under way at a time. Of a drag's positions meanwhile, only the last is asked for.
  async #request() {
    this.#drawHeading();
    this.#wanted = JSON.stringify([this.explanation.version, this.#design.id, this.#x]);
    if (this.#busy) return;
    this.#busy = this.#node.ariaBusy = true;
    try {
      while (this.#shown?.key !== this.#wanted) {
        const [key, x, { explanation }] = [this.#wanted, [...this.#x], this];
        const profile = await this.models.profile(explanation, x, this.#design, this.#first);
        this.#shown = { ...profile, key, x };
        if (explanation === this.explanation && key !== this.#wanted) this.#draw();
      }
      this.#draw();
    } catch (error) {
      fill(this.#rows);
      const again = linkButton("Try again", () => this.#request());
      fill(byId("warnings"), html("p", { class: "notice bad" }, `No prediction: ${error.message} `, again));
    } finally {
      this.#busy = this.#node.ariaBusy = false;
    }
  }

  #drawHeading() {
    const { picked } = this.selection;
    const { id } = this.#design;
    const why = this.models.live
      ? `Design ${picked.id} is chosen above.`
      : `A report holds curves for some designs only. This one is the nearest to design ${picked.id}.`;
    refill(
      byId("profile-bar"),
      html("h3", {}, this.#moved ? `Design ${id}, changed` : `Around design ${id}`),
      id !== picked.id && html("span", { class: "muted grow" }, why),
      this.#moved && html("button", { onclick: () => this.#reset() }, "Reset"),
    );
  }

  #drawKey() {
    const limited = this.outputs.some(({ column }) => [column.min, column.max].some(Number.isFinite));
    refill(
      byId("profile-key"),
      "Predictions as one variable changes and the others stay. The band is two standard deviations. ",
      this.selection.yields && "They are of the design as drawn, with no scatter. ",
      this.selection.conditions?.cases > 0 &&
        this.selection.kind !== "study" &&
        "Each is of the worst case. ",
      this.selection.baseline && legendKey("┅", "base", "baseline "),
      limited && legendKey("━", "bad", "limit "),
      this.#shown.forbidden.length > 0 && legendKey("●", "faint", "breaks a constraint on the variables"),
    );
  }

  #draw() {
    // The columns may have changed while the answer was on its way.
    if (this.explanation.revision !== this.selection.revision) return;
    const { warnings, inactive } = this.#shown;
    const { narrowest, widest, heads, ticks: room } = PROFILER;
    const width = clamp(
      Math.floor((this.#node.clientWidth - heads - room) / this.variables.length),
      narrowest,
      widest,
    );
    this.#controls.forEach(({ node, state }, i) => {
      refill(state, inactive.includes(this.explanation.variables[i]) && " not used");
      Object.assign(node.style, {
        width: `${width + (i ? 0 : room)}px`,
        paddingLeft: `${i ? 6 : room + 6}px`,
      });
    });
    fill(
      this.#rows,
      this.outputs.map((output, i) => this.#row(output, i, width)),
    );
    this.#drawKey();
    // What holds for every design is among the hints too, and need not stay in view.
    const general = (warning) => this.explanation.hints.includes(warning);
    const notice = (warning) => html("p", { class: "notice" }, warning);
    refill(byId("warnings"), warnings.filter((warning) => !general(warning)).map(notice));
    refill(byId("model-warnings"), warnings.filter(general).map(notice));
  }

  #row(output, place, width) {
    const { column } = output;
    const { grids, x } = this.#shown;
    const [mean, std] = ["mean", "std"].map((part) => this.#shown[part][place].map((v) => v ?? NaN));
    const forbidden = new Set(this.#shown.forbidden);
    const point = (at, i) => ({ at, mean: mean[i], band: 2 * std[i], forbidden: forbidden.has(i) });
    const { baseline } = this.selection;
    const level =
      baseline && !baseline.penalties.includes(column.index) ? baseline.values[column.index] : NaN;
    // A row's plots share a scale, so that slopes can be compared. Bands widen it by at most a half.
    const curves = scaleOver([...mean, level]);
    const reach = (curves.high - curves.low) / 4 || Infinity;
    const edges = mean.flatMap((value, i) => [value - 2 * std[i], value + 2 * std[i]]);
    const scale = scaleOver([
      ...mean,
      level,
      ...edges.map((v) => clamp(v, curves.low - reach, curves.high + reach)),
    ]);

    let next = 1;
    const cells = this.variables.map((variable, i) => {
      const centre = point(x[variable.index - this.#first], 0);
      const points = grids[i].map((at) => point(at, next++));
      const left = i === 0 ? PROFILER.ticks : 0;
      const label = `${column.name} against ${variable.name}`;
      const size = { width: width + left, height: PROFILER.height, left, label };
      const plot = new SmallPlot(boundsScale(variable, centre.at), scale, size);
      for (const limit of [column.min, column.max]) plot.level("limit-line", limit);
      plot.level("baseline", level);
      drawProfile(plot, points, centre);
      plot.dot("base-dot", baseline?.values[variable.index], level, 3, "baseline");
      plot.dot("centre", centre.at, centre.mean, 4);
      return html("td", {}, plot.node);
    });
    return html("tr", {}, this.#prediction(output, mean[0], std[0]), cells);
  }

  #prediction(output, mean, std) {
    const { column } = output;
    const digits = Math.min(column.digits + 1, 15);
    const observed = this.#design.values[column.index];
    return html(
      "th",
      { scope: "row" },
      html("div", { title: column.name }, labelText(column, 24)),
      html(
        "div",
        {},
        html("strong", { class: violates(column, mean) && "bad" }, number(mean, digits)),
        errorText(std),
      ),
      this.#moved &&
        html("div", { class: "muted" }, `design ${this.#design.id}: ${number(observed, digits)}`),
      html("div", { class: "muted" }, accuracyText(output)),
    );
  }
}

// A variable's whole range, and a value that may lie outside it.
function boundsScale(column, value) {
  if (column.choices) return { ...column, low: -0.5, high: column.choices.length - 0.5 };
  return withRange(column, column.index, [column.min, column.max, value]);
}

// Returns a slider's number of steps, and the functions between its position and a value.
function sliderScale(column) {
  const { values, min, max } = column;
  if (values) {
    const placeOf = (value) =>
      Math.max(
        values.findLastIndex((listed) => listed <= value),
        0,
      );
    return { steps: values.length - 1, valueOf: (place) => values[place], placeOf };
  }
  const scale = boundsScale(column, min);
  const step = column.step ?? (column.whole ? 1 : 0);
  const levels = step ? Math.floor((max - min) / step + 1e-9) : Infinity;
  const even = levels <= PROFILER.sliderSteps && !scale.log;
  const steps = even ? levels : PROFILER.sliderSteps;
  const valueOf = (place) => {
    const value = valueAt(scale, place / steps);
    if (!step) return clamp(Number(value.toPrecision(scale.digits)), min, max);
    const level = even ? place : Math.min(Math.round((value - min) / step), levels);
    return Number((min + step * level).toPrecision(15));
  };
  const placeOf = (value) =>
    Math.round(even ? (value - min) / step : steps * clamp(share(scale, value), 0, 1));
  return { steps, valueOf, placeOf };
}

function drawProfile(plot, points, centre) {
  const edge = (side) => (p) => [p.at, p.mean + side * p.band];
  const { choices } = plot.xScale;
  if (choices) {
    for (const p of points) plot.path("polyline", "whisker", [edge(-1)(p), edge(1)(p)]);
  } else {
    const line = [...points, centre].sort((a, b) => a.at - b.at);
    plot.path("polygon", "band", [...line.map(edge(1)), ...line.map(edge(-1)).reverse()]);
    plot.path("polyline", "curve", line.map(edge(0)));
  }
  for (const { at, mean, forbidden } of points)
    if (forbidden || choices) plot.dot(forbidden ? "forbidden" : "option", at, mean, 3);
}
