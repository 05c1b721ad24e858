// The chosen design as built: its yield, the spread of its outputs, and what reliability costs.

function asBuiltCard(selection, asBuilt) {
  const { picked, yields } = selection;
  const { spreads, gains } = asBuilt;
  const part = (title, ...content) => html("div", {}, html("h3", {}, title), content);
  const note = (...text) => html("p", { class: "muted" }, text);
  return detailCard(
    "as-built",
    `Design ${picked.id} as built`,
    `${yields.target} of the builds must meet all limits together.`,
    html("p", { id: "yield" }, html("strong", {}, "Yield: "), asBuilt.yield),
    spreads.length > 0 && [
      html("div", { class: "figures" }, spreads.map(spreadFigure)),
      note(
        legendKey("▬", "accent", "estimated: the mean, with 1, 2 and 3 standard deviations "),
        legendKey("┆", "base", "measured as drawn "),
        spreads.some(({ builds }) => builds.length > 0) && legendKey("•", "base", "measured builds "),
        legendKey("┃", "bad", "limit"),
      ),
    ],
    html(
      "div",
      { class: "parts" },
      gains.length > 0 &&
        part(
          "Which tolerance to tighten",
          gainsTable(gains),
          note("The yield that this design would gain without each tolerance."),
        ),
      yields.costs.length > 0 &&
        part(
          "What reliability costs",
          html("div", { class: "scroll", tabindex: 0 }, costsTable(yields.costs, selection)),
          note("The best value of each objective among the designs that have been run."),
        ),
    ),
  );
}

function spreadFigure(spread) {
  const { name, drawn, mean, std, room, builds } = spread;
  const limits = [spread.min, spread.max].filter(Number.isFinite);
  const reach = (times) => [mean - times * std, mean + times * std];
  const scale = scaleOver([drawn ?? NaN, ...(mean === null ? [] : reach(3)), ...limits, ...builds]);
  const plot = new SmallPlot(
    scale,
    { low: 0, high: 1 },
    { width: 300, height: 76, label: `${name} as built` },
  );
  if (mean !== null) {
    for (const [low, high] of [1, 2, 3].map(reach))
      plot.path("polygon", "band", [
        [low, 0.55],
        [high, 0.55],
        [high, 0.9],
        [low, 0.9],
      ]);
    plot.path("polyline", "curve", [
      [mean, 0.55],
      [mean, 0.9],
    ]);
  }
  plot.upright("baseline", drawn);
  for (const limit of limits) plot.upright("limit-line", limit);
  // The golden ratio spreads the dots over the height of their row.
  plot.dots(
    "data",
    builds.map((value, i) => [value, 0.1 + 0.35 * ((i * 0.618) % 1)]),
  );
  const side = room < 0 ? "past" : "within";
  const line = (...text) => html("div", { class: "muted" }, text);
  return html(
    "figure",
    {},
    html(
      "figcaption",
      {},
      labelText(spread, 40),
      " ",
      html("span", { class: "muted" }, goalText(spread), spread.case && ` in ${shortened(spread.case, 40)}`),
    ),
    plot.node,
    line(`Estimated: mean ${number(mean ?? NaN, 4)}, deviation ${number(std ?? NaN, 2)}`),
    room !== null && line(`${number(Math.abs(room), 2)} deviations ${side} the limit`),
    drawn !== null && line(`Measured as drawn: ${number(drawn, 4)}`),
  );
}

function gainsTable(gains) {
  const most = gains[0][1];
  const bar = (gain) =>
    html(
      "div",
      { class: "part" },
      html("i", { style: `width: ${most > 1e-4 ? (100 * gain) / most : 0}%` }),
      gain < 1e-4 ? "under 0.01" : `+${number(100 * gain, 2)}`,
    );
  const rows = gains.slice(0, 10).map(([name, gain]) => [shortened(name, 40), bar(gain)]);
  return simpleTable([["Tolerance", "text"], ["Estimated gain, in points"]], rows);
}

function costsTable(costs, selection) {
  const rows = costs.map(({ name, nominal, nominal_yield: own, reliable, share }) => [
    labelText(selection.column(name), 40),
    [number(nominal), html("div", { class: "muted" }, `yield ${own}`)],
    number(reliable),
    share === null ? "–" : signedText(share),
  ]);
  const heads = [
    ["Objective"],
    ["As drawn, measured", "number"],
    ["Reliable, estimated", "number"],
    ["Cost", "number"],
  ];
  return simpleTable(heads, rows);
}
