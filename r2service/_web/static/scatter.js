// The scatter plot: any two columns, or three in 3-D, coloured by another.

// How results that are set aside are marked: plotly's symbol, and the legend's.
const SET_ASIDE_MARKS = {
  outside: ["diamond-open", "◇"],
  incomplete: ["square-open", "□"],
  withdrawn: ["x", "✖"],
};

class Scatter {
  #node = byId("scatter");
  #showsFar = false;
  #camera = {
    eye: innerWidth < 600 ? { x: 2.5, y: -1.7, z: 1.1 } : { x: 1.7, y: -1.15, z: 0.75 },
    center: { x: 0, y: 0, z: -0.2 },
  };
  #selects = 0;
  #listening = false;

  constructor(selection) {
    this.selection = selection;
    selection.settings.threeD &&= hasWebGL();
    // This plot is slow to draw, so during a drag it waits until the pointer rests.
    const soon = debounced(() => this.#draw(), 60);
    selection.subscribe((what) => {
      if (what === "columns") this.#drawControls();
      if (what === "limits") soon();
      else this.#draw();
    });
  }

  get #threeD() {
    return this.selection.settings.threeD && this.selection.objectives.length > 2;
  }

  get #axes() {
    return [...(this.#threeD ? "xyz" : "xy")].map((name) => this.selection.axis(name));
  }

  #drawControls() {
    const { selection } = this;
    const control = (name) => {
      const onchange = ({ target }) => selection.setAxis(name, target.value);
      const menu = columnMenu(
        selection.columns,
        { onchange, "aria-label": name },
        name === "colour" && "none",
      );
      menu.value = selection.axis(name)?.key ?? "";
      const label = html("label", {}, `${name} `, menu);
      if (name === "colour") return label;
      const onclick = () => selection.setLog(selection.axis(name), !selection.axis(name).log);
      const log = html("button", { id: `log-${name}`, "aria-label": `${name} logarithmic`, onclick }, "log");
      return html("span", { class: "joined" }, label, log);
    };
    const onclick = ({ target }) => this.#toggleThreeD(target);
    fill(
      byId("axes"),
      AXES.filter((name) => name !== "z" || this.#threeD).map(control),
      selection.objectives.length > 2 &&
        html("button", { "aria-pressed": String(this.#threeD), onclick }, "3-D"),
    );
    this.#node.classList.toggle("three-d", this.#threeD);
  }

  #toggleThreeD(button) {
    if (!this.#threeD && !hasWebGL()) {
      const text = "3-D needs WebGL, which this browser lacks; colour shows a third value.";
      button.replaceWith(html("span", { class: "muted" }, text));
      return;
    }
    this.selection.settings.threeD = !this.#threeD;
    this.#drawControls();
    this.selection.changed("look");
  }

  async #draw() {
    await plotlyReady;
    const axes = this.#axes;
    axes.forEach(({ log, low }, i) =>
      Object.assign(byId(`log-${"xyz"[i]}`), { ariaPressed: log, disabled: low <= 0 }),
    );
    const [others, setAside] = [this.#others(axes), this.#setAside(axes)];
    const touch = matchMedia("(pointer: coarse)").matches; // on a touch screen, a drag scrolls the page
    const named = Object.fromEntries(axes.map((column, i) => [`${"xyz"[i]}axis`, this.#axis(column, i)]));
    const camera = structuredClone(this.#camera);
    const layout = this.#threeD
      ? { scene: { ...named, aspectmode: "cube", camera }, margin: { l: 0, r: 0, t: 0, b: 0 } }
      : { ...named, dragmode: touch ? false : "select", selections: [], selectionrevision: this.#selects };
    const tools = this.#threeD ? ["resetCameraLastSave3d"] : ["select2d", "zoom2d", "pan2d", "autoScale2d"];
    // While this stays the same, an update keeps the user's zoom.
    const uirevision = `${axes.map(({ name, log }) => [name, log])} ${this.#showsFar}`;
    await drawPlot(
      this.#node,
      this.#traces(axes, others, setAside),
      { ...layout, uirevision, hovermode: "closest" },
      [[...tools, "toImage"]],
    );
    this.#legend(others, setAside);
    if (!this.#listening) this.#listen();
  }

  #axis(column, place) {
    const goal = goalText(column);
    const text = labelText(column, this.#threeD ? 20 : 36) + (goal && ` (${goal})`);
    // The margins and the colour bar take some of the plot's size.
    const room = place === 0 ? this.#node.clientWidth - 130 : this.#node.clientHeight - 90;
    const title = plotText(fitted(text, room, "13px"), this.#threeD);
    const more = {
      type: column.log ? "log" : "linear",
      ...(this.#threeD && { showspikes: false, nticks: 6 }),
    };
    return plotAxis(title, {
      ...more,
      ...(column.choices ? this.#choiceTicks(column) : numberTicks(column)),
    });
  }

  #choiceTicks(column) {
    const tickvals = ticks(column);
    return {
      tickvals,
      ticktext: tickvals.map((i) => plotText(shortened(column.choices[i], 20), this.#threeD)),
    };
  }

  // Early results lie far from the front and would shrink it, so they are drawn only if the user asks.
  #inView(axes, { values }) {
    const near = (c) => c.low === c.high || Math.abs(share(c, values[c.index]) - 0.5) < 0.6;
    return this.#showsFar || axes.every(near);
  }

  // The sample of other results has objectives only, so it is drawn only on those.
  #others(axes) {
    if (this.#threeD || axes.some(({ role }) => role !== "objective")) return [];
    return this.selection.others.map((values) => ({ values }));
  }

  #setAside(axes) {
    return this.selection.setAside.filter(({ values }) => axes.every((c) => !Number.isNaN(values[c.index])));
  }

  #traces(axes, others, setAside) {
    const { designs, kept, starred, knee, picked, pinned, baseline } = this.selection;
    const colour = this.selection.axis("colour");
    const inView = (some) => some.filter((design) => this.#inView(axes, design));
    const threeD = this.#threeD;
    const trace = (all, marker, hoverinfo = "none") => {
      const shown = all.filter((d) => !axes.some(({ index }) => d.penalties?.includes(index)));
      const coordinates = axes.map(({ index }, i) => ["xyz"[i], shown.map(({ values }) => values[index])]);
      return {
        type: threeD ? "scatter3d" : "scatter",
        mode: "markers",
        ...Object.fromEntries(coordinates),
        meta: { designs: () => shown }, // a function, so that plotly does not copy and compare them
        marker: { line: { width: 0 }, ...(marker instanceof Function ? marker(shown) : marker) },
        unselected: threeD ? undefined : { marker: { opacity: marker.opacity ?? 1 } },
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
        compact([design]),
        { symbol: "circle-open", size: threeD ? 9 : 16, color, line: { width: 3 } },
        "skip",
      );
    const size = (designs.length > 600 ? 5 : 8) * (threeD ? 0.55 : 1);
    const inside = new Set(kept);
    const coloured = (shown) => ({
      size,
      ...(colour ? this.#colours(colour, shown) : { color: themed("accent") }),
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
      ...Object.entries(SET_ASIDE_MARKS).map(([kind, [symbol]]) =>
        trace(
          inView(setAside).filter(({ marks }) => marks[0][0] === kind),
          { symbol, size: threeD ? 3 : 8, color: themed("muted"), line: { width: symbol === "x" ? 0 : 1 } },
        ),
      ),
      trace(compact([baseline]), {
        symbol: "square",
        size: threeD ? 6 : 12,
        color: themed("base"),
        line: outline,
      }),
      trace(compact([knee]), {
        symbol: threeD ? "cross" : "triangle-up",
        size: threeD ? 8 : 15,
        color: themed("mark"),
        line: outline,
      }),
      trace(compact([starred]), {
        symbol: threeD ? "diamond" : "star",
        size: threeD ? 8 : 17,
        color: themed("mark"),
        line: outline,
      }),
      ring(pinned, themed("pinned")),
      ring(picked !== starred && picked, themed("picked")),
    ];
    return [...results, ...marks.filter(({ x }) => x.length > 0)];
  }

  #colours(column, shown) {
    const stops = themed("ramp").split(/\s+/);
    const tickvals = ticks(column);
    // Colours go by the share of the range, which works alike for linear, logarithmic and choice columns.
    const colorbar = {
      title: { text: plotText(fitted(labelText(column), 220, "12px")), side: "right" },
      tickvals: tickvals.map((value) => share(column, value)),
      ticktext: tickvals.map((value) => plotText(shortened(valueText(column, value), 14))),
      thickness: 10,
      outlinewidth: 0,
      xpad: 4,
      len: this.#threeD ? 0.7 : 1,
    };
    return {
      color: shown.map(({ values }) => clamp(share(column, values[column.index]), 0, 1)),
      colorscale: stops.map((stop, i) => [i / (stops.length - 1), stop]),
      cmin: 0,
      cmax: 1,
      colorbar,
      showscale: !this.#threeD || innerWidth >= 600, // on a phone the cube needs the room
    };
  }

  #legend(others, setAside) {
    const { markedAs, knee, picked, starred, pinned, baseline, limits, kind } = this.selection;
    const axes = this.#axes;
    const onclick = () => {
      this.#showsFar = !this.#showsFar;
      this.#draw();
    };
    const more = this.#showsFar || [...others, ...setAside].some((design) => !this.#inView(axes, design));
    fill(
      byId("legend"),
      starred && legendKey(this.#threeD ? "◆" : "★", "mark", markedAs),
      knee && legendKey(this.#threeD ? "✚" : "▲", "mark", "knee"),
      baseline && legendKey("■", "base", "baseline"),
      limits.length > 0 && legendKey("●", "faint", "outside the limits"),
      picked !== starred && legendKey("◯", "picked", `design ${picked.id}`),
      pinned && pinned !== picked && legendKey("◯", "pinned", `design ${pinned.id}`),
      Object.entries(SET_ASIDE_MARKS).map(
        ([mark, [, symbol]]) =>
          setAside.some(({ marks }) => marks[0][0] === mark) && legendKey(symbol, "muted", mark),
      ),
      others.length > 0 &&
        legendKey("•", "faint", kind === "front" ? "dominated or infeasible" : "other results"),
      more && linkButton(this.#showsFar ? "(near ones only)" : "(show far ones)", onclick),
      html(
        "span",
        { class: "wide-only" },
        this.#threeD ? "Click a point, or drag to turn." : "Click a point, or drag a box to select.",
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
      if (design.id !== selection.settings.design) setTimeout(() => selection.pick(design));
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
    // Remember the camera, or plotly would reset it at the next update.
    for (const turned of ["plotly_relayouting", "plotly_relayout"]) {
      this.#node.on(turned, (changes) => (this.#camera = changes["scene.camera"] ?? this.#camera));
    }
    this.#node.on("plotly_unhover", () => tooltip.hide());
    this.#node.onpointerleave = () => tooltip.hide();
    this.#node.on("plotly_selected", (event) => {
      if (!event?.range) return;
      this.#selects += 1;
      selection.limit(...this.#axes.map((column, i) => [column, draggedLimit(column, event.range["xy"[i]])]));
    });
  }
}
