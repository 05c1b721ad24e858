// The front's quality as results came in, and the verdict on it.

async function showConvergence({ convergence, columns, results: count }) {
  const { verdict, detail, results, quality, recent } = convergence;
  refill(byId("verdict"), count > 0 && [html("strong", {}, `${verdict}:`), ` ${detail}.`]);
  byId("convergence").hidden = results.length === 0;
  if (results.length === 0) return;

  const single = columns[1].role !== "objective";
  const measure = single
    ? ""
    : "As a share of the present hypervolume, all estimated in one box around the present front. ";
  fill(
    byId("curve-note"),
    `${measure}The verdict is on the shaded part. A flat curve says that the search has stopped gaining, not that nothing better exists.`,
  );
  const trace = {
    x: results,
    y: quality,
    mode: results.length > 1 ? "lines" : "markers",
    line: { color: themed("accent"), width: 2, shape: "hv" },
    hovertemplate: `%{y:${single ? ".6~g" : ".2%"}} after %{x:,} results<extra></extra>`,
  };
  const shade = {
    type: "rect",
    x0: recent,
    x1: results.at(-1),
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    opacity: 0.7,
  };
  const layout = {
    xaxis: plotAxis("results", {
      fixedrange: true,
      range: [0, results.at(-1)],
      tickformat: ",d",
      ...(results.at(-1) < 10 && { dtick: 1 }),
    }),
    yaxis: single
      ? plotAxis(`best ${plotText(shortened(columns[0].name, 26))}`, { fixedrange: true })
      : plotAxis("hypervolume", { fixedrange: true, tickformat: ".0%", range: [-0.02, 1.04] }),
    shapes: [{ ...shade, fillcolor: themed("tint"), line: { width: 0 } }],
    margin: { l: 50, r: 24, t: 10, b: 42 },
    hovermode: "x",
    dragmode: false,
  };
  await plotlyReady;
  await new Promise((resolve) => setTimeout(resolve)); // the front comes first
  await drawPlot(byId("curve"), [trace], layout);
}
