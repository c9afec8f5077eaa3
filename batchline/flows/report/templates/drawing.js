// What all charts share. Text only ever goes in through textContent, so a name stays text.
const data = JSON.parse(document.getElementById("data").textContent);
const colours = new Map(data.colours);
const view = { station: "", product: "", batch: "", shipper: "", from: 0, to: data.hours };
const INK = "#1c2430", GRID = "#e3e6ea", ALARM = "#d00000";
const WIDTH = 1000, LEFT = 150, RIGHT = 980;
const byId = (id) => document.getElementById(id);
const amount = (value) => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 1000 ? 2 : 0 });
const showsProduct = (product) => !view.product || product === view.product;
const showsStation = (number) => !view.station || data.stations[number].name === view.station;
const productOf = (batch) => data.batches[batch][1];
const showsBatch = (batch) => showsProduct(productOf(batch)) && (!view.batch || data.batches[batch][0] === view.batch);
const showsHours = (from, to) => (from < view.to || view.to === data.hours) && (to > view.from || from >= view.from);
const batchColour = (batch) => (showsBatch(batch) ? colourOf(productOf(batch)) : colourOf(null));
const colourOf = (product) => (showsProduct(product) && colours.get(product)) || "#eceef1";
// Long names often differ only at their ends.
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most >> 1)}…${text.slice(1 - most + (most >> 1))}` : text);

function draw(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text) node.textContent = text;
  parent.append(node);
  return node;
}

// A text that takes work is given as a function, and made when it is pointed at.
function explain(node, text) {
  if (typeof text === "string") draw(node, "title", {}, text);
  else node.addEventListener("pointerenter", () => explain(node, text()), { once: true });
  return node;
}

function newChart(parent, name, height, width = WIDTH) {
  return draw(parent, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name });
}

function inkOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue > 120 ? INK : "white";
}

// Draws the local times, and returns where an hour lies and a layer that is cut off at both ends.
function timeAxis(chart, top, bottom, left = LEFT, right = RIGHT) {
  const x = (hour) => +(left + ((hour - view.from) / (view.to - view.from)) * (right - left)).toFixed(2);
  const least = ((view.to - view.from) * 78) / (right - left);
  const step = [1, 2, 3, 6, 12, 24, 48, 72, 96, 168, 336, 672, 1344, 2688].find((s) => s >= least) || 8736;
  for (const [hour, count, label] of data.ticks) {
    if (count % step || hour < view.from || hour > view.to) continue;
    draw(chart, "line", { x1: x(hour), x2: x(hour), y1: top, y2: bottom + 4, stroke: GRID });
    const anchor = x(hour) > right - 15 ? "end" : "middle";
    draw(chart, "text", { x: x(hour), y: bottom + 16, "text-anchor": anchor }, label);
  }
  const box = [left, top, right - left, bottom - top];
  const layer = draw(chart, "svg", { x: left, y: top, width: box[2], height: box[3], viewBox: box.join(" ") });
  return [x, layer];
}

function describe(task, hour = task.start) {
  const [batch, product] = data.batches[task.batch];
  const verb = { inject: "pumps", deliver: "draws", divert: "diverts" }[task.action];
  const rate = amount(task.rates.findLast(([from]) => from <= hour + 1e-4)[1]);
  const where = task.line ? ` into ${task.line}` : "";
  return `${data.stations[task.station].name} ${verb} ${batch} (${product})${where} at ${rate} ${data.unit}/h`;
}

const inFull = (task) => `${describe(task)}${task.rates.length > 1 ? " at first" : ""}\n${amount(task.volume)} ${data.unit}, ${moment(task.start)} to ${moment(task.end)}`;
const shownTasks = () => data.tasks.filter((t) => showsStation(t.station) && showsBatch(t.batch) && showsHours(t.start, t.end));
