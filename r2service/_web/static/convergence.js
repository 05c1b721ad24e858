// The front's quality as results came in, and the verdict on it.

async function showConvergence({ convergence, columns, baseline, conditions, results: count }) {
  const { verdict, detail, spent, quality, recent } = convergence;
  refill(
    byId("verdict"),
    count > 0 && columns[0].role === "objective" && [html("strong", {}, `${verdict}:`), ` ${detail}.`],
  );
  byId("convergence").hidden = spent.length === 0;
  if (spent.length === 0) return;

  const unit = conditions?.truth ? "spent" : conditions ? "runs" : "results";
  const truth = conditions?.truth && `, in runs of ${plotText(shortened(conditions.truth, 20))}`;
  const single = columns[1].role !== "objective";
  const measure = single
    ? ""
    : "As a share of the present hypervolume, all estimated in one box around the present front. ";
  fill(
    byId("curve-note"),
    `${measure}${conditions ? "A design counts from the run that completed it. " : ""}The verdict is on the shaded part. A flat curve says that the search has stopped gaining, not that nothing better exists.`,
  );
  const trace = {
    x: spent,
    y: quality,
    mode: spent.length > 1 ? "lines" : "markers",
    line: { color: themed("accent"), width: 2, shape: "hv" },
    hovertemplate: `%{y:${single ? ".6~g" : ".2%"}} after %{x:,} ${unit}<extra></extra>`,
  };
  const shade = {
    type: "rect",
    x0: recent,
    x1: spent.at(-1),
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    opacity: 0.7,
  };
  const layout = {
    xaxis: plotAxis(unit + (truth || ""), {
      fixedrange: true,
      range: [0, spent.at(-1)],
      tickformat: ",d",
      ...(spent.at(-1) < 10 && { dtick: 1 }),
    }),
    yaxis: single
      ? plotAxis(plotText(fitted(`best ${labelText(columns[0])}`, 190, "13px")), {
          fixedrange: true,
          ...numberTicks(withRange({}, 0, quality)),
        })
      : plotAxis("hypervolume", { fixedrange: true, tickformat: ".0%", range: [-0.02, 1.04] }),
    shapes: [{ ...shade, fillcolor: themed("tint"), line: { width: 0 } }],
    margin: { l: 50, r: 24, t: 10, b: 42 },
    hovermode: "x",
    dragmode: false,
  };
  const traces = [trace];
  if (baseline && !baseline.penalties.length) {
    // With one objective the baseline is a level to beat. Otherwise it is marked where its result arrived.
    const [[level]] = baseline.values;
    const height =
      quality[
        Math.max(
          spent.findIndex((n) => n >= baseline.arrival),
          0,
        )
      ];
    traces.push({
      x: single ? [0, spent.at(-1)] : [baseline.arrival],
      y: single ? [level, level] : [height],
      mode: single ? "lines+text" : "markers+text",
      text: ["baseline"],
      textposition: single || height < 0.1 ? "top right" : "bottom right",
      cliponaxis: false,
      line: { color: themed("base"), width: 1.5, dash: "dash" },
      marker: { color: themed("base"), symbol: "square", size: 9 },
      hoverinfo: "skip",
    });
  }
  await plotlyReady;
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))); // the front is painted first
  await drawPlot(byId("curve"), traces, layout);
}
