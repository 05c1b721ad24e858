// Parallel coordinates with brushing. plotly's need WebGL, which remote desktops often lack.

const PARALLEL = { height: 270, top: 50, bottom: 254, side: 52, gap: 84, mostAxes: 60 };

class Parallel {
  #node = byId("parallel");
  #canvas = html("canvas");
  #axesLayer = svg("g");
  #brushes = svg("g");
  #highlights = svg("g");
  #surface = svg("svg", { height: PARALLEL.height }, this.#highlights, this.#axesLayer, this.#brushes);
  #roles;
  #axes = [];
  #frame = 0;

  constructor(selection) {
    this.selection = selection;
    const usual = ["objective", selection.kind === "closest" && "constraint"];
    const few = [...ROLES.slice(0, 3), selection.kind === "study" && "output"];
    const roles = selection.settings.roles ?? (selection.objectives.length < 3 ? few : usual);
    this.#roles = new Set(compact(["objective", roles]));
    fill(this.#node, this.#canvas, this.#surface);
    // A drag that leaves its axis ends in a click too, which must not pick a line.
    let pressed;
    this.#surface.addEventListener("pointerdown", ({ target }) => (pressed = target));
    this.#surface.addEventListener("click", (event) => pressed === this.#surface && this.#pickNear(event));
    selection.subscribe((what) => {
      if (what === "columns") {
        const roles = ROLES.slice(1).filter((role) => selection.listed.some((c) => c.role === role));
        fill(
          byId("roles"),
          roles.map((role) => this.#toggle(role)),
        );
      }
      if (what === "pick") this.#drawHighlights();
      else if (what === "limits") this.#frame ||= requestAnimationFrame(() => this.#drawSelection());
      else this.#draw();
    });
  }

  #toggle(role) {
    const onchange = ({ target }) => {
      this.#roles[target.checked ? "add" : "delete"](role);
      this.selection.settings.roles = [...this.#roles];
      this.selection.save();
      this.#draw();
    };
    return html(
      "label",
      {},
      html("input", { type: "checkbox", "data-id": role, checked: this.#roles.has(role), onchange }),
      ` ${roleText(role)}`,
    );
  }

  #draw() {
    const { side, gap, height, mostAxes } = PARALLEL;
    const columns = this.selection.listed.filter(({ role }) => this.#roles.has(role)).slice(0, mostAxes);
    const spaces = Math.max(columns.length - 1, 1);
    const margin = clamp(this.#node.clientWidth / columns.length / 2, side, 90);
    const width = Math.max(this.#node.clientWidth, 2 * margin + gap * spaces);
    const spacing = (width - 2 * margin) / spaces;
    this.#axes = columns.map((column, i) => ({ column, x: Math.round(margin + spacing * i) + 0.5 }));
    this.#surface.setAttribute("width", width);
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this.#canvas.style, { width: `${width}px`, height: `${height}px` });
    fill(
      this.#axesLayer,
      this.#axes.map((axis) => this.#axis(axis, Math.min(spacing, 2 * margin) - 10)),
    );
    this.#drawSelection();
  }

  // A penalty lies off the scale, and is drawn just beyond its end.
  #y(column, value) {
    const { top, bottom } = PARALLEL;
    return bottom - clamp(share(column, value), -0.04, 1.04) * (bottom - top);
  }

  #axis({ column, x }, room) {
    const { top, bottom } = PARALLEL;
    const arrow = { minimize: "↓ ", maximize: "↑ " }[column.goal] ?? "";
    const goal = [column.unit, arrow + goalText(column), column.log && "log"].filter(Boolean).join(", ");
    const tick = (value) =>
      svg(
        "text",
        { class: "tick", x: x - 9, y: this.#y(column, value) + 4 },
        column.choices
          ? fitted(valueText(column, value), Math.min(room, x) - 10, "11px")
          : valueText(column, value),
      );
    const onpointerdown = (event) => this.#drag(event, column);
    return svg(
      "g",
      { class: "axis" },
      svg("text", { x, y: 16 }, fitted(column.name, room, "600 12.5px"), svg("title", {}, column.name)),
      svg("text", { class: "goal", x, y: 31 }, fitted(goal, room, "11px")),
      svg("line", { class: "spine", x1: x, x2: x, y1: top, y2: bottom }),
      ticks(column).map(tick),
      svg("rect", {
        class: "track",
        x: x - 14,
        y: top - 12,
        width: 28,
        height: bottom - top + 24,
        onpointerdown,
      }),
    );
  }

  #points({ values }) {
    const points = this.#axes.map(({ column, x }) => [x, this.#y(column, values[column.index])]);
    return points.filter(([, y]) => !Number.isNaN(y));
  }

  #drawSelection() {
    this.#frame = 0;
    const { designs, kept } = this.selection;
    const colour = this.selection.axis("colour");
    const pen = this.#canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.#canvas.width, this.#canvas.height);
    const stroke = (some, colourOf, strength) => {
      pen.globalAlpha = clamp(strength / Math.sqrt(some.length), 0.1, 0.9);
      pen.lineWidth = some.length > 300 ? 1 / devicePixelRatio : 1.2; // hairlines are many times quicker
      for (const design of some) {
        pen.strokeStyle = colourOf(design);
        pen.beginPath();
        for (const [x, y] of this.#points(design)) pen.lineTo(x, y);
        pen.stroke();
      }
    };
    const [inside, faint, accent, ramp] = [new Set(kept), themed("faint"), themed("accent"), colourRamp()];
    stroke(
      designs.filter((design) => !inside.has(design)),
      () => faint,
      3,
    );
    stroke(kept, ({ values }) => (colour ? ramp(share(colour, values[colour.index])) : accent), 6);

    const brush = (x, [low, high]) =>
      svg("rect", {
        class: "brush",
        x: x - 6,
        y: high - 2,
        width: 12,
        height: Math.max(low - high, 0) + 4,
        rx: 3,
      });
    fill(
      this.#brushes,
      this.#axes.map(({ column, x }) => this.#brushed(column).map((ends) => brush(x, ends))),
    );
    this.#drawHighlights();
  }

  // Returns the stretches of an axis that its limit keeps, each as the y of its lower and its upper end.
  #brushed(column) {
    const limit = this.selection.settings.limits.get(column.key);
    if (!limit) return [];
    if (!column.choices) return [limit.map((end) => this.#y(column, end))];
    const kept = column.choices.flatMap((choice, i) => (limit.has(choice) ? this.#y(column, i) : []));
    return kept.map((y) => [y + 4, y - 4]);
  }

  #drawHighlights() {
    const { starred, picked, baseline, pinned } = this.selection;
    const line = (design, style) =>
      ["halo", style].map((name) => svg("polyline", { class: name, points: this.#points(design).join(" ") }));
    fill(
      this.#highlights,
      baseline && line(baseline, "baseline"),
      pinned && line(pinned, "pinned"),
      starred && line(starred, "marked"),
      picked !== starred && line(picked, "picked"),
    );
  }

  // A drag draws a range, or moves the one that it starts in. A click lifts the limit.
  #drag(down, column) {
    const { top, bottom } = PARALLEL;
    const yOf = ({ clientY }) => clientY - this.#surface.getBoundingClientRect().top;
    const start = yOf(down);
    const [before] = this.#brushed(column);
    const moving = !column.choices && before && start < before[0] && start > before[1];
    // Past an end of the axis there is no limit, so better designs that arrive later are kept too.
    const valueOf = (y) => {
      if (y <= top || y >= bottom) return y <= top ? Infinity : -Infinity;
      return valueAt(column, (bottom - y) / (bottom - top));
    };
    let dragged = false;
    const move = (event) => {
      const shift = yOf(event) - start;
      dragged ||= Math.abs(shift) > 3;
      if (!dragged) return;
      const ends = (moving ? before.map((y) => y + shift) : [start, start + shift]).map(valueOf);
      if (ends[0] !== ends[1]) this.selection.limit([column, draggedLimit(column, ends)]);
    };
    const ended = new AbortController();
    const finish = ({ type }) => {
      ended.abort();
      if (!dragged && type === "pointerup") this.selection.limit([column, null]);
    };
    for (const [type, listener] of Object.entries({
      pointermove: move,
      pointerup: finish,
      pointercancel: finish,
    })) {
      addEventListener(type, listener, { signal: ended.signal });
    }
    down.preventDefault();
  }

  #pickNear({ clientX, clientY }) {
    const box = this.#surface.getBoundingClientRect();
    const [x, y] = [clientX - box.left, clientY - box.top];
    const distances = this.selection.kept.map((design) => {
      const points = this.#points(design);
      const next = points.findIndex((point) => point[0] > x);
      if (next < 1) return Infinity;
      const [[x0, y0], [x1, y1]] = points.slice(next - 1);
      return Math.abs(y0 + ((y1 - y0) * (x - x0)) / (x1 - x0) - y);
    });
    const least = Math.min(...distances);
    if (least < 6) this.selection.pick(this.selection.kept[distances.indexOf(least)]);
  }
}
