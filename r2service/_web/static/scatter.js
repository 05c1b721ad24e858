// The scatter plot: any two columns, or three in 3-D, coloured by another.

// How results that are set aside are marked: plotly's symbol, and the legend's.
const ASIDE_MARKS = {
  outside: ["diamond-open", "◇"],
  incomplete: ["square-open", "□"],
  withdrawn: ["x", "✖"],
};

class Scatter {
  #node = byId("scatter");
  #deep = false;
  #wide = false;
  #menus = {};
  #chosen = new Map();
  #logButtons = {};
  #camera = {
    eye: innerWidth < 600 ? { x: 2.5, y: -1.7, z: 1.1 } : { x: 1.7, y: -1.15, z: 0.75 },
    center: { x: 0, y: 0, z: -0.2 },
  };
  #selects = 0;
  #listening = false;

  constructor(selection) {
    this.selection = selection;
    // It is the slowest part to draw, so it waits for a brush to rest.
    const soon = settled(() => this.#draw(), 60);
    selection.subscribe((what) => {
      if (what === "columns") this.#buildControls();
      if (what === "limits") soon();
      else this.#draw();
    });
  }

  #buildControls() {
    const { selection } = this;
    const { columns, objectives } = selection;
    const count = objectives.length;
    const variable = selection.variables.find(({ listed }) => listed)?.index ?? 0;
    const start = {
      x: count > 1 ? 0 : variable,
      y: count > 1 ? 1 : 0,
      z: count > 2 ? 2 : variable,
      colour: count > 2 ? 2 : "",
    };
    // After an update, what the user chose stays if its column does.
    for (const [name, index] of this.#chosen) {
      const moved = index === "" ? "" : selection.moved[index];
      if (moved === undefined) this.#chosen.delete(name);
      else this.#chosen.set(name, (start[name] = moved));
    }
    this.#deep &&= count > 2;
    this.#node.classList.toggle("deep", this.#deep);
    const recolour = () =>
      (selection.colour = this.#menus.colour.value === "" ? null : Number(this.#menus.colour.value));
    const onchange = ({ target }) => {
      this.#chosen.set(target.getAttribute("aria-label"), target.value);
      recolour();
      selection.changed("look");
    };
    const labels = Object.entries(start).map(([name, value]) => {
      const menu = columnMenu(columns, { onchange, "aria-label": name }, name === "colour" && "none");
      this.#menus[name] = Object.assign(menu, { value });
      const label = html("label", {}, `${name} `, menu);
      if (name === "colour") return label;
      const onclick = () =>
        selection.setLog(selection.columns[menu.value], !selection.columns[menu.value].log);
      this.#logButtons[name] = html("button", { "aria-label": `${name} logarithmic`, onclick }, "log");
      return html(
        "span",
        { class: "joined", hidden: name === "z" && !this.#deep },
        label,
        this.#logButtons[name],
      );
    });
    recolour();
    const deep = html(
      "button",
      { "aria-pressed": String(this.#deep), onclick: () => this.#toggleDepth(deep) },
      "3-D",
    );
    fill(byId("axes"), labels, count > 2 && deep);
  }

  #toggleDepth(button) {
    if (!this.#deep && !hasWebGL()) {
      button.replaceWith(
        html(
          "span",
          { class: "muted" },
          "3-D needs WebGL, which this browser lacks; colour shows a third value.",
        ),
      );
      return;
    }
    this.#deep = !this.#deep;
    button.setAttribute("aria-pressed", this.#deep);
    this.#logButtons.z.parentNode.hidden = !this.#deep;
    this.#node.classList.toggle("deep", this.#deep);
    this.#draw();
  }

  get #axes() {
    return [...(this.#deep ? "xyz" : "xy")].map((name) => this.selection.columns[this.#menus[name].value]);
  }

  async #draw() {
    await plotlyReady;
    const axes = this.#axes;
    axes.forEach(({ log, low }, i) =>
      Object.assign(this.#logButtons["xyz"[i]], { ariaPressed: log, disabled: low <= 0 }),
    );
    const [others, aside] = [this.#others(axes), this.#aside(axes)];
    const touch = matchMedia("(pointer: coarse)").matches; // there a drag has to scroll the page
    const named = Object.fromEntries(axes.map((column, i) => [`${"xyz"[i]}axis`, this.#axis(column)]));
    const camera = structuredClone(this.#camera);
    const layout = this.#deep
      ? { scene: { ...named, aspectmode: "cube", camera }, margin: { l: 0, r: 0, t: 0, b: 0 } }
      : { ...named, dragmode: touch ? false : "select", selections: [], selectionrevision: this.#selects };
    const tools = this.#deep ? ["resetCameraLastSave3d"] : ["select2d", "zoom2d", "pan2d", "autoScale2d"];
    // While this stays the same, an update keeps the user's zoom.
    const uirevision = `${axes.map(({ name, log }) => [name, log])} ${this.#wide}`;
    await drawPlot(
      this.#node,
      this.#traces(axes, others, aside),
      { ...layout, uirevision, hovermode: "closest" },
      [[...tools, "toImage"]],
    );
    this.#legend(others, aside);
    if (!this.#listening) this.#listen();
  }

  #axis(column) {
    const goal = goalText(column);
    const title = plotText(labelText(column, this.#deep ? 20 : 36), this.#deep) + (goal && ` (${goal})`);
    const more = { type: column.log ? "log" : "linear", ...(this.#deep && { showspikes: false, nticks: 6 }) };
    return plotAxis(title, { ...more, ...this.#choiceTicks(column) });
  }

  #choiceTicks(column) {
    if (!column.choices) return {};
    const tickvals = ticks(column);
    return {
      tickvals,
      ticktext: tickvals.map((i) => plotText(shortened(column.choices[i], 20), this.#deep)),
    };
  }

  // Of results that are not on the front, only those near it are drawn unless the user asks: early ones
  // lie far away.
  #inView(axes, { values }) {
    const near = (c) => c.low === c.high || Math.abs(share(c, values[c.index]) - 0.5) < 0.6;
    return this.#wide || axes.every(near);
  }

  // Returns those that these axes can show.
  #others(axes) {
    if (this.#deep || axes.some(({ role }) => role !== "objective")) return [];
    return this.selection.others.map((values) => ({ values }));
  }

  #aside(axes) {
    return this.selection.aside.filter(({ values }) => axes.every((c) => !Number.isNaN(values[c.index])));
  }

  #traces(axes, others, aside) {
    const { designs, kept, marked, picked, pinned, baseline, columns, colour } = this.selection;
    const inView = (some) => some.filter((design) => this.#inView(axes, design));
    const deep = this.#deep;
    const trace = (all, marker, hoverinfo = "none") => {
      const shown = all.filter((d) => !axes.some(({ index }) => d.penalties?.includes(index)));
      const coordinates = axes.map(({ index }, i) => ["xyz"[i], shown.map(({ values }) => values[index])]);
      return {
        type: deep ? "scatter3d" : "scatter",
        mode: "markers",
        ...Object.fromEntries(coordinates),
        meta: { designs: () => shown }, // a function, so that plotly does not copy and compare them
        marker: { line: { width: 0 }, ...(marker instanceof Function ? marker(shown) : marker) },
        unselected: deep ? undefined : { marker: { opacity: marker.opacity ?? 1 } },
        hoverinfo,
      };
    };
    const withErrors = (points) => {
      const shown = points.meta.designs();
      axes.forEach(({ index }, i) => {
        const array = shown.map(({ errors }) => errors[index]);
        if (array.some(Number.isFinite))
          points[`error_${"xyz"[i]}`] = { array, color: themed("faint"), thickness: 1, width: 0 };
      });
      return points;
    };
    const ring = (design, color) =>
      trace(
        present([design]),
        { symbol: "circle-open", size: deep ? 9 : 16, color, line: { width: 3 } },
        "skip",
      );
    const size = (designs.length > 600 ? 5 : 8) * (deep ? 0.55 : 1);
    const inside = new Set(kept);
    const coloured = (shown) => ({
      size,
      ...(colour === null ? { color: themed("accent") } : this.#colours(columns[colour], shown)),
    });
    const outline = { width: 1, color: themed("card") };
    const results = [
      trace(inView(others), { size: 4, color: themed("faint"), opacity: 0.55 }, "skip"),
      trace(
        designs.filter((d) => !inside.has(d)),
        { size, color: themed("faint"), opacity: 0.7 },
      ),
      withErrors(trace(kept, coloured)),
    ];
    const marks = [
      ...Object.entries(ASIDE_MARKS).map(([kind, [symbol]]) =>
        trace(
          inView(aside).filter(({ marks }) => marks[0][0] === kind),
          { symbol, size: deep ? 3 : 8, color: themed("muted"), line: { width: symbol === "x" ? 0 : 1 } },
        ),
      ),
      trace(present([baseline]), {
        symbol: "square",
        size: deep ? 6 : 12,
        color: themed("base"),
        line: outline,
      }),
      trace([marked], {
        symbol: deep ? "diamond" : "star",
        size: deep ? 8 : 17,
        color: themed("mark"),
        line: outline,
      }),
      ring(pinned, themed("pinned")),
      ring(picked !== marked && picked, themed("picked")),
    ];
    return [...results, ...marks.filter(({ x }) => x.length > 0)];
  }

  #colours(column, shown) {
    const stops = themed("ramp").split(/\s+/);
    const tickvals = ticks(column);
    // Shares of the range, not values, so that logarithmic scales and choices need no case of their own.
    const colorbar = {
      title: { text: plotText(labelText(column, 36)), side: "right" },
      tickvals: tickvals.map((value) => share(column, value)),
      ticktext: tickvals.map((value) => plotText(shortened(valueText(column, value), 14))),
      thickness: 10,
      outlinewidth: 0,
      xpad: 4,
      len: this.#deep ? 0.7 : 1,
    };
    return {
      color: shown.map(({ values }) => clamp(share(column, values[column.index]), 0, 1)),
      colorscale: stops.map((stop, i) => [i / (stops.length - 1), stop]),
      cmin: 0,
      cmax: 1,
      colorbar,
      showscale: !this.#deep || innerWidth >= 600, // on a phone the cube needs the room
    };
  }

  #legend(others, aside) {
    const { markedAs, picked, marked, pinned, baseline, limits, kind } = this.selection;
    const axes = this.#axes;
    const onclick = () => {
      this.#wide = !this.#wide;
      this.#draw();
    };
    const more = this.#wide || [...others, ...aside].some((design) => !this.#inView(axes, design));
    fill(
      byId("legend"),
      legendKey(this.#deep ? "◆" : "★", "mark", markedAs),
      baseline && legendKey("■", "base", "baseline"),
      limits.size > 0 && legendKey("●", "faint", "outside the limits"),
      picked !== marked && legendKey("◯", "picked", `design ${picked.id}`),
      pinned && pinned !== picked && legendKey("◯", "pinned", `design ${pinned.id}`),
      Object.entries(ASIDE_MARKS).map(
        ([mark, [, symbol]]) =>
          aside.some(({ marks }) => marks[0][0] === mark) && legendKey(symbol, "muted", mark),
      ),
      others.length > 0 &&
        legendKey("•", "faint", kind === "front" ? "dominated or infeasible" : "other results"),
      more && linkButton(this.#wide ? "(near ones only)" : "(show far ones)", onclick),
      html(
        "span",
        { class: "wide-only" },
        this.#deep ? "Click a point, or drag to turn." : "Click a point, or drag a box to select.",
      ),
    );
  }

  #listen() {
    this.#listening = true;
    const { selection } = this;
    const designAt = ({ points: [point] }) => point.data.meta.designs()[point.pointNumber];
    this.#node.on("plotly_click", (event) => {
      const design = designAt(event);
      // In 3-D this fires while a frame is drawn, and again for each frame until the button is let go.
      if (design !== selection.picked) setTimeout(() => selection.pick(design));
    });
    this.#node.on("plotly_hover", (event) => {
      const design = designAt(event);
      const columns = new Set([...this.#axes, ...selection.objectives.slice(0, 10)]);
      const text = (column) => {
        const [error, gain] = [design.errors[column.index], design.gains[column.index]];
        return [cellText(column, design), errorText(error), Number.isFinite(gain) && ` (${gainText(gain)})`];
      };
      tooltip.show(
        designTitle(selection, design),
        [...columns].map((column) => [labelText(column, 40), text(column)]),
      );
    });
    // plotly would turn the view back at the next update.
    for (const turned of ["plotly_relayouting", "plotly_relayout"]) {
      this.#node.on(turned, (changes) => (this.#camera = changes["scene.camera"] ?? this.#camera));
    }
    this.#node.on("plotly_unhover", () => tooltip.hide());
    this.#node.onpointerleave = () => tooltip.hide();
    this.#node.on("plotly_selected", (event) => {
      if (!event?.range) return;
      this.#selects += 1;
      selection.limit(
        ...this.#axes.map((column, i) => [column.index, roundedRange(column, event.range["xy"[i]])]),
      );
    });
  }
}
