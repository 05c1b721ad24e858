// The scatter plot: any two columns, or three in 3-D, coloured by another.

class Scatter {
  #node = byId("scatter");
  #deep = false;
  #wide = false;
  #menus = {};
  #logButtons = {};
  #camera = {
    eye: innerWidth < 600 ? { x: 2.5, y: -1.7, z: 1.1 } : { x: 1.7, y: -1.15, z: 0.75 },
    center: { x: 0, y: 0, z: -0.2 },
  };
  #selects = 0;
  #listening = false;

  constructor(selection) {
    this.selection = selection;
    this.#buildControls();
    // It is the slowest part to draw, so it waits for a brush to rest.
    const soon = settled(() => this.#draw(), 60);
    selection.subscribe((what) => (what === "limits" ? soon() : this.#draw()));
  }

  #buildControls() {
    const { selection } = this;
    const { columns, objectives } = selection;
    const count = objectives.length;
    const variable = columns.find(({ role }) => role === "variable").index;
    const start = {
      x: count > 1 ? 0 : variable,
      y: count > 1 ? 1 : 0,
      z: count > 2 ? 2 : variable,
      colour: count > 2 ? 2 : "",
    };
    const recolour = () =>
      (selection.colour = this.#menus.colour.value === "" ? null : Number(this.#menus.colour.value));
    const onchange = () => {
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
      return html("span", { class: "joined", hidden: name === "z" }, label, this.#logButtons[name]);
    });
    recolour();
    const deep = html("button", { "aria-pressed": "false", onclick: () => this.#toggleDepth(deep) }, "3-D");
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
    const others = this.#others(axes);
    const touch = matchMedia("(pointer: coarse)").matches; // there a drag has to scroll the page
    const named = Object.fromEntries(axes.map((column, i) => [`${"xyz"[i]}axis`, this.#axis(column)]));
    const camera = structuredClone(this.#camera);
    const layout = this.#deep
      ? { scene: { ...named, aspectmode: "cube", camera }, margin: { l: 0, r: 0, t: 0, b: 0 } }
      : { ...named, dragmode: touch ? false : "select", selections: [], selectionrevision: this.#selects };
    const tools = this.#deep ? ["resetCameraLastSave3d"] : ["select2d", "zoom2d", "pan2d", "autoScale2d"];
    // While this stays the same, an update keeps the user's zoom.
    const uirevision = `${axes.map(({ index, log }) => [index, log])} ${this.#wide}`;
    await drawPlot(this.#node, this.#traces(axes, others), { ...layout, uirevision, hovermode: "closest" }, [
      [...tools, "toImage"],
    ]);
    this.#legend(others);
    if (!this.#listening) this.#listen();
  }

  #axis(column) {
    const goal = goalText(column);
    const title = plotText(shortened(column.name, this.#deep ? 20 : 36), this.#deep) + (goal && ` (${goal})`);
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

  // Results that are not on the front. Only those near it, unless the user asks: early ones lie far away.
  #others(axes) {
    if (this.#deep || axes.some(({ role }) => role !== "objective")) return null;
    const near = (values) =>
      axes.every((c) => c.low === c.high || Math.abs(share(c, values[c.index]) - 0.5) < 0.6);
    return this.selection.others.filter((values) => this.#wide || near(values)).map((values) => ({ values }));
  }

  #traces(axes, others) {
    const { designs, kept, marked, picked, columns, colour } = this.selection;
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
    const size = (designs.length > 600 ? 5 : 8) * (deep ? 0.55 : 1);
    const inside = new Set(kept);
    const coloured = (shown) => ({
      size,
      ...(colour === null ? { color: themed("accent") } : this.#colours(columns[colour], shown)),
    });
    const outline = { width: 1, color: themed("card") };
    return [
      trace(others ?? [], { size: 4, color: themed("faint"), opacity: 0.55 }, "skip"),
      trace(
        designs.filter((d) => !inside.has(d)),
        { size, color: themed("faint"), opacity: 0.7 },
      ),
      trace(kept, coloured),
      trace([marked], {
        symbol: deep ? "diamond" : "star",
        size: deep ? 8 : 17,
        color: themed("mark"),
        line: outline,
      }),
      trace(
        picked === marked ? [] : [picked],
        { symbol: "circle-open", size: deep ? 9 : 16, color: themed("picked"), line: { width: 3 } },
        "skip",
      ),
    ];
  }

  #colours(column, shown) {
    const stops = themed("ramp").split(/\s+/);
    const tickvals = ticks(column);
    // Shares of the range, not values, so that logarithmic scales and choices need no case of their own.
    const colorbar = {
      title: { text: plotText(shortened(column.name, 36)), side: "right" },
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

  #legend(others) {
    const { markedAs, picked, marked, limits, others: all } = this.selection;
    const key = (symbol, colour, ...text) =>
      html("span", {}, html("b", { style: `color: var(--${colour})` }, symbol), text);
    const onclick = () => {
      this.#wide = !this.#wide;
      this.#draw();
    };
    const more = others && (this.#wide || others.length < all.length);
    fill(
      byId("legend"),
      key(this.#deep ? "◆" : "★", "mark", markedAs),
      limits.size > 0 && key("●", "faint", "outside the limits"),
      picked !== marked && key("◯", "picked", `design ${picked.id}`),
      others &&
        all.length > 0 &&
        key(
          "•",
          "faint",
          this.selection.kind === "front" ? "dominated or infeasible " : "other results ",
          more &&
            html("button", { class: "link", onclick }, this.#wide ? "(near ones only)" : "(show far ones)"),
        ),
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
      const { id, values } = designAt(event);
      const columns = new Set([...this.#axes, ...selection.objectives.slice(0, 10)]);
      tooltip.show(
        `Design ${id}`,
        [...columns].map((c) => [shortened(c.name, 40), valueText(c, values[c.index])]),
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
