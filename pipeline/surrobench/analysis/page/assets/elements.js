// Building elements. Strings always become text nodes, so a model's name is never read as markup.

const DATA = JSON.parse(document.getElementById("data").textContent);

const MARKERS = {
  o: "M-4,0a4,4 0 1,0 8,0a4,4 0 1,0 -8,0",
  s: "M-3.5,-3.5h7v7h-7z",
  "^": "M0,-4.5L4.5,3.5h-9z",
  D: "M0,-5L5,0L0,5L-5,0z",
  v: "M0,4.5L4.5,-3.5h-9z",
};

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child !== null));
  return element;
}

function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function line(x1, y1, x2, y2, kind) {
  return svg("line", { x1, y1, x2, y2, class: kind });
}

function marker(model, x, y, hint = null) {
  const { marker: shape, colour } = DATA.models[model];
  const place = `translate(${x},${y})`;
  const attributes = { d: MARKERS[shape], fill: colour, transform: place, class: "marker" };
  return svg("path", attributes, hint && svg("title", {}, hint));
}

function labelOf(row) {
  return DATA.models[row.model].label;
}

function namedMarker(model) {
  const icon = svg("svg", { width: 16, height: 12, "aria-hidden": true }, marker(model, 6, 6));
  return [icon, DATA.models[model].label];
}

function empty(text) {
  return html("p", { class: "empty" }, text);
}

// Values arrive rounded. One that is too small for its decimals keeps its single digit.
function fixed(value, decimals = 3) {
  if (value === null) return "–";
  const isTiny = value !== 0 && Math.abs(value) < 10 ** -decimals;
  return (isTiny ? String(value) : value.toFixed(decimals)).replace(/^-/, "−");
}

function range(low, high) {
  return low === null ? "–" : `${fixed(low)} to ${fixed(high)}`;
}

function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}
