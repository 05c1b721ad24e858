// Builds elements. Text only ever enters the page as text nodes and attributes, never as markup.

const byId = (id) => document.getElementById(id);
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function built(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(key, value);
  }
  node.append(...present(children));
  return node;
}

const html = (tag, attributes = {}, ...children) => built(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  built(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(node, ...children) {
  node.replaceChildren(...present(children));
}

// For what is redrawn at every poll: leaving equal content alone keeps the user's text selection.
function refill(node, ...children) {
  const fresh = built(node.cloneNode(false), {}, children);
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

function simpleTable(heads, rows) {
  const head = html(
    "tr",
    {},
    heads.map(([text, style]) => html("th", { class: style }, text)),
  );
  const body = rows.map((row) =>
    html(
      "tr",
      {},
      row.map((cell, i) => html("td", { class: heads[i][1] }, cell)),
    ),
  );
  return html("table", {}, html("thead", {}, head), html("tbody", {}, body));
}

// A drop-down of the columns by role. The value of each is its index; that of `blank` is "".
function columnMenu(columns, attributes, blank) {
  const groups = ROLES.map((role) => {
    const options = columns
      .filter((c) => c.role === role && c.listed)
      .map((c) => html("option", { value: c.index }, c.name));
    return options.length > 0 && html("optgroup", { label: roleText(role) }, options);
  });
  return html("select", attributes, blank && html("option", { value: "" }, blank), groups);
}

// One entry of a plot's legend.
const legendKey = (symbol, colour, ...text) =>
  html("span", { class: "key" }, html("b", { style: `color: var(--${colour})` }, symbol), text);

const linkButton = (text, onclick) => html("button", { class: "link", onclick }, text);

const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Returns a function that runs `work` once, after calls to it have stopped for a moment.
function settled(work, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds);
  };
}
