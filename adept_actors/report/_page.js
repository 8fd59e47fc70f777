"use strict";
const PER_PAGE = 24;

function add(parent, tag, attributes = {}, text = "") {
  const isDrawing = ["svg", "path", "text"].includes(tag);
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Levels run from 0 to 250; -1 is a gap.
function outline(levels) {
  const step = 188 / Math.max(levels.length - 1, 1);
  const point = (level, n) => `${(48 + n * step).toFixed(1)} ${(84 - level * 0.312).toFixed(1)}`;
  return levels.map((level, n) => (level < 0 ? "" : `${levels[n - 1] >= 0 ? "L" : "M"}${point(level, n)}h0`)).join("");
}

function draw(parent, [name, note, low, high, lines]) {
  const figure = add(parent, "figure");
  add(add(figure, "figcaption", {}, name), "small", {}, note);
  const chart = add(figure, "svg", { viewBox: "0 0 240 90" });
  add(chart, "text", { x: 2, y: 12 }, high);
  add(chart, "text", { x: 2, y: 86 }, low);
  for (const levels of lines) add(chart, "path", { d: outline(levels) });
}

for (const gallery of document.querySelectorAll(".gallery")) {
  const cards = JSON.parse(gallery.querySelector("script").textContent);
  const [filter, previous, next, position, shelf] = gallery.querySelectorAll("input, button, output, .cards");
  let first = 0;
  const show = (start) => {
    const found = cards.filter(([name]) => name.toLowerCase().includes(filter.value.toLowerCase()));
    const shown = found.slice((first = start), start + PER_PAGE);
    shelf.replaceChildren();
    for (const card of shown) draw(shelf, card);
    position.textContent = found.length ? `${first + 1} to ${first + shown.length} of ${found.length}` : "none";
    previous.disabled = first === 0;
    next.disabled = first + PER_PAGE >= found.length;
  };
  filter.oninput = () => show(0);
  previous.onclick = () => show(first - PER_PAGE);
  next.onclick = () => show(first + PER_PAGE);
  show(0);
}
