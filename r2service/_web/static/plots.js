// What the plotly plots share.

// The live page loads plotly in the background, and shows all else meanwhile.
const plotlyReady = new Promise((resolve) => {
  if (window.Plotly) resolve();
  else byId("plotly").addEventListener("load", resolve);
});

// Escapes text for plotly, which reads labels as HTML with %{templates}. Its 3-D axes do not decode
// entities, so there a zero-width space is put inside each tag and template instead.
function plotText(text, threeD = false) {
  if (threeD) return text.replace(/<|%(?=\{)/g, "$&\u200b");
  return text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function plotAxis(title, more = {}) {
  return {
    title: { text: title, standoff: 8, font: { size: 13 } },
    automargin: true,
    zeroline: false,
    gridcolor: themed("line"),
    linecolor: themed("faint"),
    ...more,
  };
}

// Each tick is a plain number, 5,000 or 2.5e+8. Left to itself, plotly would write 5,000 as 0.5e+4.
function numberTicks({ low, high, log, digits }) {
  const size = Math.max(-low, high);
  const plain = size < 1e6 && (log ? low : size || 1) >= 1e-3;
  return { tickformat: `,.${Math.max(digits, 12)}~${plain ? "r" : "e"}`, labelalias: { "0e+0": "0" } };
}

function drawPlot(node, traces, layout, buttons) {
  const base = {
    paper_bgcolor: themed("card"),
    plot_bgcolor: themed("card"),
    font: { family: getComputedStyle(node).fontFamily, size: 12, color: themed("text") },
    margin: { l: 50, r: 10, t: buttons ? 26 : 10, b: 42 },
    modebar: { bgcolor: "rgba(0,0,0,0)", color: themed("faint"), activecolor: themed("accent") },
    showlegend: false,
  };
  // Buttons are named one by one, so that none that uploads a plot can appear.
  const config = {
    displaylogo: false,
    displayModeBar: Boolean(buttons),
    modeBarButtons: buttons,
    showTips: false,
  };
  return Plotly.react(
    node,
    traces,
    { ...base, ...layout, width: node.clientWidth, height: node.clientHeight },
    config,
  );
}

// plotly's first plot takes far longer than later ones, so draw a hidden one while waiting for the results.
async function warmUpPlotly() {
  const node = document.body.appendChild(html("div", { class: "warm-up", "aria-hidden": "true" }));
  const values = Array.from({ length: 50 }, (_, i) => i);
  const trace = { x: values, y: values, mode: "markers", marker: { color: values, showscale: true } };
  await drawPlot(node, [trace], { xaxis: plotAxis("x"), yaxis: plotAxis("y") }, [["zoom2d"]]);
  Plotly.purge(node);
  node.remove();
}

// Remote desktops on clusters often lack WebGL. This check is slow: call it only when 3-D is wanted.
function hasWebGL() {
  const context = document.createElement("canvas").getContext("webgl");
  context?.getExtension("WEBGL_lose_context")?.loseContext();
  return Boolean(context);
}

// Our own tooltip, because plotly's would read the user's names as markup and templates.
const tooltip = {
  node: byId("tooltip"),
  pointer: { clientX: 0, clientY: 0 },
  show(title, rows) {
    const cells = rows.map(([name, text]) =>
      html(
        "tr",
        {},
        [name, text].map((t) => html("td", { class: "text" }, t)),
      ),
    );
    fill(this.node, html("strong", {}, title), html("table", {}, cells));
    this.node.hidden = false;
    const { clientX: x, clientY: y } = this.pointer;
    const { offsetWidth: width, offsetHeight: height } = this.node;
    this.node.style.left = `${Math.max(4, x + width + 40 > innerWidth ? x - width - 14 : x + 14)}px`;
    this.node.style.top = `${Math.max(4, Math.min(y + 14, innerHeight - height - 4))}px`;
  },
  hide() {
    this.node.hidden = true;
  },
};
for (const kind of ["pointermove", "pointerdown"])
  addEventListener(kind, (event) => (tooltip.pointer = event), true);
addEventListener("scroll", () => tooltip.hide());
