// Builds elements. Text only ever enters the page as text nodes and attributes, never as markup.

const byId = (id) => document.getElementById(id);
// Flattens nested lists, and drops the false, null and empty entries that conditions leave in them.
const compact = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function withContent(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(key, value);
  }
  node.append(...compact(children));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  withContent(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  withContent(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Runs `redraw`, and then gives the keyboard's focus to the element that has replaced the focused one.
// If there is none, the focus stays in this part of the page.
function keepingFocus(node, redraw) {
  const before = document.activeElement;
  const inside = node.contains(before);
  redraw();
  if (!inside || before === document.activeElement) return;
  const name = (e) => e.dataset.id ?? e.ariaLabel ?? (e.matches("a, button") ? e.textContent : e.className);
  const twin = [...node.querySelectorAll(before.localName)].find((e) => name(e) === name(before));
  if (!twin && !node.hasAttribute("tabindex")) node.tabIndex = -1;
  (twin ?? node).focus({ preventScroll: true });
  if (twin?.type === "text") twin.setSelectionRange(before.selectionStart, before.selectionEnd);
}

function fill(node, ...children) {
  keepingFocus(node, () => node.replaceChildren(...compact(children)));
}

// For what is redrawn at every poll: leaving equal content alone keeps the user's text selection.
function refill(node, ...children) {
  const fresh = withContent(node.cloneNode(false), {}, children);
  if (!fresh.isEqualNode(node)) fill(node, [...fresh.childNodes]);
}

// A box to type a number in, and the message that says why its text is none.
// `changed` gets the number, or undefined: never the part of the text that was typed before a mistake.
function numberInput(label, placeholder, changed) {
  const message = html("p", { class: "muted bad", role: "status" });
  const showProblem = (problem) => {
    box.ariaInvalid = Boolean(problem);
    refill(message, problem);
  };
  const oninput = () => {
    const { value, problem } = typedNumber(box.value);
    showProblem(problem);
    changed(value);
  };
  const box = html("input", { type: "text", "aria-label": label, placeholder, oninput });
  const set = (text) => {
    box.value = text;
    showProblem();
  };
  return { box, message, set };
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

// A drop-down of the columns by role. The value of each is its key; that of `blank` is "".
function columnMenu(columns, attributes, blank) {
  const groups = ROLES.map((role) => {
    const options = columns
      .filter((c) => c.role === role && c.listed)
      .map((c) => html("option", { value: c.key }, c.name));
    return options.length > 0 && html("optgroup", { label: roleText(role) }, options);
  });
  return html("select", attributes, blank && html("option", { value: "" }, blank), groups);
}

// One entry of a plot's legend.
const legendKey = (symbol, colour, ...text) =>
  html("span", { class: "key" }, html("b", { style: `color: var(--${colour})` }, symbol), text);

const linkButton = (text, onclick) => html("button", { class: "link", onclick }, text);

const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const ruler = document.createElement("canvas").getContext("2d");
const fontFamily = getComputedStyle(document.body).fontFamily;

// Shortens a caption to so many pixels in a font such as "600 12px". Text in a plot does not wrap.
function fitted(text, pixels, font) {
  ruler.font = `${font} ${fontFamily}`;
  let most = Math.min([...text].length, 80);
  while (most > 2 && ruler.measureText(shortened(text, most)).width > pixels) most -= 1;
  return shortened(text, most);
}

// Returns a function that runs `work` once, after calls to it have stopped for a moment.
function debounced(work, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds);
  };
}
