// Each segment's rate, and the line's power and its price, slot by slot.
const MOST_RATE_CHARTS = 12;

function drawSteps(title, values, colour) {
  const cell = document.createElement("div");
  cell.append(Object.assign(document.createElement("h3"), { textContent: title }));
  const chart = newChart(cell, title, 125, 330);
  const [x, layer] = timeAxis(chart, 4, 104, 52, 322);
  const top = Math.max(...values, 1e-9);
  const y = (value) => +(104 - (95 * value) / top).toFixed(1);
  const step = data.power.step;
  const points = values.map((value, n) => `${x(n * step)},${y(value)} ${x((n + 1) * step)},${y(value)}`);
  draw(layer, "polygon", { points: `${x(0)},104 ${points.join(" ")} ${x(step * values.length)},104`, fill: colour });
  draw(chart, "text", { x: 48, y: y(top) + 4, "text-anchor": "end" }, top < 1 ? top.toPrecision(2) : amount(top));
  draw(chart, "text", { x: 48, y: 108, "text-anchor": "end" }, "0");
  return cell;
}

function drawPower() {
  if (!data.power) return;
  const segments = data.power.segments.filter((segment) => showsStation(segment.station));
  const sum = (value) => data.power.segments[0].rate.map((_, n) => segments.reduce((total, s) => total + value(s, n), 0));
  const kilowatts = sum((segment, n) => segment.kilowatts[n]);
  const spending = sum((segment, n) => segment.kilowatts[n] * segment.price[n]);
  const plainPrice = sum((segment, n) => segment.price[n] / segments.length);
  const price = kilowatts.map((power, n) => (power ? spending[n] / power : plainPrice[n]));
  const rates = segments.slice(0, MOST_RATE_CHARTS).map((s) => drawSteps(`${s.name} (${data.unit}/h)`, s.rate, "#7f93ad"));
  const totals = segments.length ? [drawSteps("Power (kW)", kilowatts, INK), drawSteps("Price of a kWh", price, "#b07d1a")] : [];
  byId("power").replaceChildren(...totals, ...rates);
  byId("power-note").hidden = segments.length <= MOST_RATE_CHARTS;
}
