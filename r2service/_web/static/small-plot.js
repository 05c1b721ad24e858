// Small plots, of which a page may hold hundreds. plotly would take seconds for so many.

// Returns a scale that covers some values, with a little room.
function scaleOver(values, column = {}) {
  const scale = withRange(column, column.index, values);
  const room = column.choices ? 0.5 / Math.max(scale.high, 1) : 1 / 16;
  if (scale.low === scale.high) return scale;
  return { ...scale, low: valueAt(scale, -room), high: valueAt(scale, 1 + room) };
}

class SmallPlot {
  // The scales are columns, or come from `scaleOver`. `left` is the room for the ticks of y, if it has any.
  constructor(xScale, yScale, { width, height, left = 0, label }) {
    Object.assign(this, { xScale, yScale, left: left + 6, right: width - 6, top: 5, bottom: height - 19 });
    const box = { x: this.left, y: this.top, width: this.right - this.left, height: this.bottom - this.top };
    // An svg inside another clips what is drawn, and this one keeps the outer coordinates.
    this.area = svg("svg", { ...box, viewBox: Object.values(box).join(" ") });
    this.node = svg(
      "svg",
      { class: "small-plot", width, height, role: "img", "aria-label": label },
      svg("rect", { class: "frame", ...box }),
      this.#xTicks(height - 6),
      this.#yTicks(left),
      this.area,
    );
  }

  x(value) {
    return this.left + clamp(share(this.xScale, value), -1, 2) * (this.right - this.left);
  }

  y(value) {
    return this.bottom - clamp(share(this.yScale, value), -1, 2) * (this.bottom - this.top);
  }

  // Labels that would overlap or be cut are left out.
  #xTicks(y) {
    const { choices } = this.xScale;
    const room = choices ? Math.max(Math.floor((this.right - this.left) / choices.length / 6), 6) : 24;
    let taken = -Infinity;
    return ticks(this.xScale).map((value) => {
      const text = shortened(valueText(this.xScale, value), room);
      const half = 3.2 * text.length;
      const x = clamp(this.x(value), half + 3, this.right + 3 - half);
      if (x - half < taken) return null;
      taken = x + half + (choices ? 0 : 8);
      return svg("text", { x, y }, text);
    });
  }

  #yTicks(left) {
    if (!this.yScale.digits) return null; // a plot along x alone
    const all = ticks(this.yScale);
    return all
      .filter((_, i) => all.length < 5 || i % 2 === 0)
      .map((value) => {
        const y = this.y(value);
        return [
          svg("line", { class: "grid", x1: this.left, x2: this.right, y1: y, y2: y }),
          left > 0 && svg("text", { class: "end", x: left + 2, y: y + 3.5 }, valueText(this.yScale, value)),
        ];
      });
  }

  // Draws a polyline or a polygon through [x, y] pairs, skipping those that are not known.
  path(tag, style, pairs) {
    const known = pairs.filter((pair) => pair.every(Number.isFinite));
    const points = known.map(([x, y]) => `${this.x(x).toFixed(1)},${this.y(y).toFixed(1)}`).join(" ");
    if (known.length > 1) this.area.append(svg(tag, { class: style, points }));
  }

  // Draws many [x, y] pairs as one element, whose round line caps are the dots.
  dots(style, pairs, colour) {
    const known = pairs.filter((pair) => pair.every(Number.isFinite));
    const d = known.map(([x, y]) => `M${this.x(x).toFixed(1)} ${this.y(y).toFixed(1)}h0`).join("");
    if (known.length > 0)
      this.area.append(svg("path", { class: `dots ${style}`, d, style: colour && `stroke: ${colour}` }));
  }

  level(style, y) {
    this.path(
      "polyline",
      style,
      [this.xScale.low, this.xScale.high].map((x) => [x, y]),
    );
  }

  upright(style, x) {
    const [y1, y2] = [this.top, this.bottom];
    if (Number.isFinite(x))
      this.area.append(svg("line", { class: style, x1: this.x(x), x2: this.x(x), y1, y2 }));
  }

  dot(style, x, y, r, title) {
    if (![x, y].every(Number.isFinite)) return;
    const [cx, cy] = [this.x(x), this.y(y)];
    if (cx < this.left || cx > this.right || cy < this.top || cy > this.bottom) return;
    this.node.append(svg("circle", { class: style, cx, cy, r }, title && svg("title", {}, title)));
  }
}
