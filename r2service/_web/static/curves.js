// The chosen design's arrays as curves, over the data where a formula compares them.

const CURVES = { narrowest: 330, widest: 560, gap: 16, padding: 34, height: 190, residuals: 90, ticks: 52 };

function curvesCard(selection, { figures, more }, room) {
  const { narrowest, widest, gap, padding } = CURVES;
  const across = clamp(Math.floor((room - padding + gap) / (narrowest + gap)), 1, figures.length);
  const width = Math.min(Math.floor((room - padding + gap) / across) - gap, widest);
  const key = [
    legendKey("━", "accent", `design ${selection.picked.id} `),
    figures.some(({ data }) => data) && legendKey("•", "base", "data "),
    figures.some(({ limits }) => limits.length > 0) && legendKey("━", "bad", "limit "),
    selection.picked.errors.length > 0 &&
      `Each is one ${selection.yields ? "nominal " : ""}run, as measured. `,
    more > 0 && `Not shown: ${counted(more, "more curve")}.`,
  ];
  const all = html(
    "div",
    { class: "figures scroll", tabindex: 0 },
    figures.map((figure) => curveFigure(figure, width)),
  );
  return detailCard("curves", `Curves of design ${selection.picked.id}`, key, all);
}

function curveFigure(figure, width) {
  const { name, over, limits, data } = figure;
  const [at, values, seen] = [figure.at, figure.values, data?.values ?? []].map((own) =>
    own.map((v) => v ?? NaN),
  );
  const pairs = (heights) => heights.map((y, i) => [at[i], y]);
  // Frequencies and the like: most of the points lie in the first tenth of the range.
  const log = at[0] > 0 && at.at(-1) > 100 * at[0] && at[at.length >> 1] < at.at(-1) / 10;
  const xScale = scaleOver(at, { log, whole: !over });
  const title = name + (figure.case === null ? "" : ` in ${figure.case}`);
  const plot = (heights, height, label) =>
    new SmallPlot(xScale, scaleOver(heights), { width, height, left: CURVES.ticks, label });

  const curve = plot([...values, ...seen, ...limits], CURVES.height, title);
  for (const limit of limits) curve.level("limit-line", limit);
  curve.dots("data", pairs(seen));
  curve.path("polyline", "curve", pairs(values));
  if (values.length <= 40 && !data) curve.dots("entries", pairs(values));

  const residuals = seen.map((value, i) => values[i] - value);
  const below =
    data && plot([...residuals, ...residuals.map((r) => -r)], CURVES.residuals, `${title}: residuals`);
  below?.level("diagonal", 0);
  below?.dots("residuals", pairs(residuals));
  const caption = (...text) => html("div", { class: "muted caption" }, text);
  return html(
    "figure",
    { style: `width: ${width}px` },
    html(
      "figcaption",
      {},
      labelText(figure, 40),
      figure.case !== null && html("span", { class: "muted" }, ` in ${shortened(figure.case, 60)}`),
    ),
    curve.node,
    data && [
      caption(`residuals: curve − ${shortened(data.name, 30)}, rms ${number(data.rms ?? NaN, 3)}`),
      below.node,
    ],
    html("div", { class: "muted across" }, over ? labelText(over, 40) : "entry"),
  );
}
