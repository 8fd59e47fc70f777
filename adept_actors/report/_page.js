// Draws the page from its data. Users' text enters only as textContent, or through `literal`.
const FEW = 8; // entries of a list, until "Show all"
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PATIENCE_MS = 4000; // with no answer for so long, the page says that it is out of date
const INKS = { fault: "#b3261e", notice: "#c98a12", journal: "#777" };
const TOOLS = { displaylogo: false, displayModeBar: true, modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]] };

const byId = (id) => document.getElementById(id);
let { head, body, version } = JSON.parse(byId("data").textContent);
let chosen; // the qubit or pair that was picked on the map
let matches = []; // the names of the parameters and checks that were found
let timeRange; // all charts zoom together

// Text that has not changed is left alone, so that a selection survives.
function write(node, entry) {
  for (const field of node.querySelectorAll("[data-text]")) {
    const text = entry[field.dataset.text] ?? "";
    if (field.textContent !== text) field.textContent = text;
  }
}

// Gives a list one child for each entry, copied from the child that it has in the HTML.
// An entry keeps its node for as long as it keeps its `key`, and so keeps the focus too.
function fill(list, entries, finish) {
  list.pattern ??= list.removeChild(list.firstElementChild);
  const keys = new Set(entries.map((entry) => entry.key));
  const nodes = new Map([...list.children].map((node) => [node.entry.key, node]));
  for (const [key, node] of nodes) if (!keys.has(key)) node.remove();
  let next = list.firstElementChild;
  for (const entry of entries) {
    const node = nodes.get(entry.key) ?? list.pattern.cloneNode(true);
    if (node === next) next = next.nextElementSibling;
    else list.insertBefore(node, next);
    node.entry = entry;
    node.setAttribute("class", entry.level ?? "");
    write(node, entry);
    finish?.(node, entry);
  }
}

function showHead() {
  document.title = `${{ fault: "⛔ ", notice: "⚠ " }[head.level] ?? ""}${head.state} · ${head.name}`;
  byId("state").className = head.level;
  byId("verdict").className = head.verdictLevel ?? "";
  write(byId("head"), head);
  fill(byId("conditions"), head.conditions);
}

function showMap() {
  const { width, height, places } = body.map;
  byId("map").setAttribute("viewBox", `0 0 ${width} ${height}`);
  byId("map").style.setProperty("--width", `${width * 1.15}px`);
  fill(byId("map"), places, (node, place) => {
    node.setAttribute("transform", `translate(${place.x} ${place.y})`);
    node.querySelector("path").setAttribute("d", place.outline);
    node.classList.toggle("chosen", place.key === chosen?.key);
    node.onclick = () => {
      choose(place);
      // On a narrow screen, the details lie below the map.
      if (byId("found").getBoundingClientRect().top > innerHeight - 150) scrollBy(0, byId("found").getBoundingClientRect().top - 8);
    };
  });
}

function choose(place) {
  chosen = place;
  if (place) byId("search").value = place.key;
  matches = find();
  showMap();
  showItems(true);
}

// To the nearest place that lies within 45° of the arrow.
function step(event) {
  if (!ARROWS[event.key]) return;
  event.preventDefault();
  const [right, down] = ARROWS[event.key];
  const distance = (to) => Math.hypot(to.x - chosen.x, to.y - chosen.y);
  const isAhead = (to) => (to.x - chosen.x) * right + (to.y - chosen.y) * down > 0.7 * distance(to);
  if (!chosen) choose(body.map.places.find((place) => place.label));
  else choose(body.map.places.filter(isAhead).sort((a, b) => distance(a) - distance(b))[0] ?? chosen);
}

// Best first: the name itself, what belongs to a place of that name, the same word in a name, any other match.
function find() {
  const query = byId("search").value.trim().toLowerCase();
  if (!query) return body.first;
  const quoted = (text) => text.replace(/[.+^${}()|[\]\\]/g, "\\$&");
  const asGlob = (text) => quoted(text).replace(/\*+/g, ".*").replaceAll("?", ".");
  const parts = query.split(/\s+/).map((part) => RegExp(/[*?]/.test(part) ? `^${asGlob(part)}$` : quoted(part), "i"));
  const asWord = RegExp(`(?<![a-z0-9])${asGlob(query)}(?![a-z0-9])`, "i");
  const tests = [
    (item) => item.key.toLowerCase() === query,
    (item) => item.places[0]?.toLowerCase() === query,
    (item) => item.places.some((place) => place.toLowerCase() === query),
    (item) => !chosen && asWord.test(item.key) && parts.every((part) => part.test(item.key)),
    (item) => !chosen && parts.every((part) => part.test(item.key)),
  ];
  return [...new Set(tests.flatMap((test) => body.items.filter(test).map((item) => item.key)))];
}

function showItems(openFirst) {
  const items = new Map(body.items.map((item) => [item.key, item]));
  const found = matches.map((name) => items.get(name)).filter(Boolean);
  const most = byId("all-items").checked ? Infinity : chosen ? 3 * FEW : FEW;
  const open = new Set(openFirst ? [] : [...byId("items").children].filter((node) => node.open).map((node) => node.entry?.key));
  const shown = found.filter((item, place) => place < most || open.has(item.key));
  const heading = chosen?.key ?? (byId("search").value.trim() ? "Found" : body.firstAre);
  byId("found").textContent = `${heading}: ${found.length ? `${shown.length} of ${found.length}` : "none"}`;
  fill(byId("items"), shown, (node, item) => {
    node.ontoggle = () => node.open && drawChart(node, item.chart, body.coarseTimes, item.key);
    if (openFirst) node.open = item === shown[0];
    node.ontoggle();
  });
}

// The latest faults are always among the few, however many notices came after them.
function showEvents() {
  const few = Object.keys(INKS).flatMap((level) => body.events.filter((event) => event.level === level).slice(0, FEW));
  const shown = body.events.filter((event) => byId("all-events").checked || few.includes(event));
  const lost = body.eventsLost ? `; ${body.eventsLost} more are no longer kept` : "";
  byId("listed").textContent = `${shown.length} of ${body.events.length}, latest first${lost}`;
  fill(byId("events"), shown);
}

// Plotly reads some HTML in its labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// On the chart of a check or a parameter, only its own alarms are marked.
function eventMarks(name) {
  const events = body.events.filter((event) => !name || !event.names || event.names.includes(name));
  events.sort((a, b) => (a.level === "fault") - (b.level === "fault")); // faults on top
  const wrapped = (event) => literal(`${event.kind}: ${event.message}`.slice(0, 200)).replace(/(.{35}\S*) /g, "$1<br>");
  const marker = { symbol: "triangle-down", size: 10, color: events.map((event) => INKS[event.level]) };
  const places = { x: events.map((event) => event.time), y: events.map(() => 0), yaxis: "y2" };
  return { ...places, marker, mode: "markers", text: events.map(wrapped), hoverinfo: "text", showlegend: false };
}

// It covers the line that would join the two sides.
function gapShape([x0, x1]) {
  const label = { text: "nothing ran", font: { size: 11, color: "#777" } };
  return { type: "rect", x0, x1, yref: "y domain", y0: 0, y1: 1, fillcolor: "#f1f1f1", opacity: 1, line: { width: 0 }, label };
}

function drawChart(node, chart, times, name) {
  if (!window.Plotly || !times.length) return;
  const box = node.querySelector(".chart");
  const isNew = !box.data;
  const title = (text) => ({ title: { text, standoff: 6 }, automargin: true });
  const layout = {
    height: chart.rows ? 420 : 260,
    margin: { l: 70, r: 30, t: 25, b: 40 },
    modebar: { orientation: "v" },
    showlegend: !chart.rows,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
    hovermode: chart.rows ? "closest" : "x",
    uirevision: `${body.run} ${body.timeLabel}`,
    shapes: body.gaps.map(gapShape),
    xaxis: { ...title(body.timeLabel), range: timeRange?.slice(), autorange: !timeRange, zeroline: false },
    yaxis: { ...title(chart.label), domain: [0, 0.92], fixedrange: !chart.rows, ticksuffix: literal(` ${chart.unit}`), hoverformat: ".4~g" },
    yaxis2: { domain: [0.92, 1], visible: false, fixedrange: true },
  };
  if (chart.rows) layout.yaxis.type = "category";
  // Copies, since Plotly unpacks the numbers in place.
  const lines = structuredClone(chart.lines).map((line) => ({ x: times, y: chart.rows?.map(literal), ...line }));
  Plotly.react(box, [...lines, eventMarks(name)], layout, { ...TOOLS, responsive: true });
  if (isNew) box.on("plotly_relayout", () => zoomAll(box.layout.xaxis));
}

function zoomAll({ autorange, range }) {
  timeRange = autorange ? undefined : range;
  showCharts();
}

function showCharts() {
  fill(byId("charts"), body.charts, (node, chart) => drawChart(node, chart, body.times));
  showItems();
}

function showBody() {
  if (!byId("items").matches(":focus-within, :hover")) matches = find(); // nothing moves under the user's hand
  showMap();
  showCharts();
  showEvents();
  fill(byId("figures"), body.figures);
}

function showNoAnswer() {
  head = { ...head, state: "no answer", level: "fault", headline: "This is out of date: adept watch does not answer." };
  showHead();
}

async function refresh() {
  const watchdog = setTimeout(showNoAnswer, PATIENCE_MS);
  try {
    const token = new URLSearchParams(location.search).get("token") ?? "";
    const query = new URLSearchParams({ version, hidden: document.hidden, token });
    const news = await (await fetch(`news?${query}`, { signal: AbortSignal.timeout(15 * PATIENCE_MS) })).json();
    head = news.head;
    if (news.body) {
      if (news.body.run !== body.run) chosen = timeRange = undefined;
      else if (body.timeUnit) timeRange = timeRange?.map((time) => (time * body.timeUnit) / news.body.timeUnit);
      ({ body, version } = news);
      showBody();
    }
    showHead();
  } catch {
    showNoAnswer();
  }
  clearTimeout(watchdog);
  setTimeout(refresh, 1000);
}

byId("search").oninput = () => choose(undefined);
byId("map").onkeydown = step;
byId("all-items").onchange = () => showItems();
byId("all-events").onchange = showEvents;
showHead();
showBody();
showItems(true);

const packed = await fetch(`data:;base64,${byId("library").textContent}`);
const source = await new Response(packed.body.pipeThrough(new DecompressionStream("gzip"))).text();
document.head.append(Object.assign(document.createElement("script"), { textContent: source }));
showCharts();
if (version) refresh();
