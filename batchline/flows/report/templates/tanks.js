// All tanks in one picture, and a few of them in detail.
const MOST_TANK_CHARTS = 12;
const shownTanks = () => data.tanks.filter((tank) => showsStation(tank.station) && showsProduct(tank.product));
const highest = (tank) => tank.most ?? Math.max(1e-9, ...(tank.peak ?? tank.level));
const tankName = (tank) => `${data.stations[tank.station].name}: ${tank.product}${tank.atSource ? " (to pump)" : ""}`;
const fullness = (tank, n) => (tank.level[n] - tank.least) / Math.max(highest(tank) - tank.least, 1e-9);
const peakOf = (tank, n) => (tank.peak ?? tank.level)[n];
const isInTrouble = (tank, n) => peakOf(tank, n) > (tank.most ?? Infinity) * 1.0001 || tank.owed?.[n] > 0;

// Each tank's least value in the time shown, and when it first has that. Noise decides nothing.
function ranked(tanks, valueAt, noise) {
  const found = tanks.flatMap((tank) => {
    const points = [...tank.level.keys()].filter((n) => n * tank.step >= view.from && n * tank.step <= view.to);
    const value = points.reduce((least, n) => Math.min(least, valueAt(tank, n)), Infinity);
    return points.length ? [{ tank, value, n: points.find((n) => valueAt(tank, n) <= value + noise) }] : [];
  });
  return found.sort((a, b) => Math.round(a.value / noise) - Math.round(b.value / noise) || a.n - b.n);
}

const daysOfCover = (tank, n) => (tank.level[n] - tank.least - (tank.settling?.[n] ?? 0) - (tank.owed?.[n] ?? 0)) / tank.daily;
const emptiest = () => ranked(shownTanks().filter((tank) => tank.daily), daysOfCover, 0.001);
const fullest = () => ranked(shownTanks().filter((tank) => tank.most && !tank.atSource), (tank, n) => -peakOf(tank, n) / tank.most, 0.0001);

function levelsPicture(tanks) {
  const canvas = Object.assign(document.createElement("canvas"), { width: tanks[0].level.length, height: tanks.length });
  const pen = canvas.getContext("2d");
  tanks.forEach((tank, row) => {
    const span = { ...tank, most: highest(tank) };
    tank.level.forEach((_, n) => {
      pen.fillStyle = isInTrouble(tank, n) ? ALARM : `hsl(215 30% ${97 - 75 * Math.min(Math.max(fullness(span, n), 0), 1)}%)`;
      pen.fillRect(n, row, 1, 1);
    });
  });
  return canvas.toDataURL();
}

function drawTankMap() {
  const tanks = shownTanks(), isRoomy = tanks.length <= 30, row = isRoomy ? 14 : Math.max(3, Math.floor(480 / tanks.length));
  byId("tank-map").replaceChildren();
  if (!tanks.length) return;
  const chart = newChart(byId("tank-map"), "The level of every tank through time", row * tanks.length + 26);
  const [x, layer] = timeAxis(chart, 2, 2 + row * tanks.length), step = tanks[0].step;
  const box = { x: x(-step / 2), y: 2, width: x(step * tanks[0].level.length) - x(0), height: row * tanks.length };
  draw(layer, "image", { ...box, href: levelsPicture(tanks), preserveAspectRatio: "none", style: "image-rendering: pixelated" });
  let labelledAt = -Infinity;
  tanks.forEach((tank, n) => {
    const y = 2 + row * n, isFirst = !n || tanks[n - 1].station !== tank.station;
    draw(chart, "rect", { x: LEFT - 9, y, width: 8, height: row, fill: colourOf(tank.product) });
    explain(draw(chart, "rect", { x: LEFT - 9, y, width: RIGHT - LEFT + 9, height: row, fill: "transparent", class: "tank-row" }), tankName(tank));
    if (isFirst && n) draw(chart, "line", { x1: LEFT - 60, x2: RIGHT, y1: y, y2: y, stroke: "white" });
    if (!isRoomy && (!isFirst || y - labelledAt < 10)) return;
    const name = isRoomy ? tankName(tank) : data.stations[tank.station].name;
    draw(chart, "text", { x: LEFT - 13, y: y + 10, "text-anchor": "end" }, shortened(name, 23));
    labelledAt = y;
  });
}

function drawTank(tank) {
  const cell = document.createElement("div"), top = Math.max(highest(tank), ...(tank.peak ?? tank.level)) * 1.05;
  cell.append(Object.assign(document.createElement("h3"), { textContent: tankName(tank) }));
  const chart = newChart(cell, `Level of ${tankName(tank)}`, 125, 330), colour = colourOf(tank.product);
  const [x, layer] = timeAxis(chart, 4, 104, 52, 322), y = (level) => +(104 - (100 * level) / top).toFixed(1);
  // A level drops at once where an order is drawn.
  const outline = (less) => tank.level.flatMap((level, n) => [tank.peak?.[n] ?? level, level].map((v) => `${x(n * tank.step)},${y(v - (less?.[n] ?? 0))}`)).join(" ");
  const area = (points) => `${x(0)},104 ${points} ${x(tank.step * (tank.level.length - 1))},104`;
  if (tank.settling) draw(layer, "polygon", { points: area(outline()), fill: "#aab1bd", class: "settling" });
  draw(layer, "polygon", { points: area(outline(tank.settling)), fill: colour });
  for (const limit of [tank.least, tank.most].filter((limit) => limit !== null)) {
    draw(chart, "line", { x1: 52, x2: 322, y1: y(limit), y2: y(limit), stroke: INK, "stroke-dasharray": "4 3" });
    draw(chart, "text", { x: 48, y: y(limit) + 4, "text-anchor": "end" }, amount(limit));
  }
  if (tank.safety) draw(chart, "line", { x1: 52, x2: 322, y1: y(tank.safety), y2: y(tank.safety), stroke: ALARM, "stroke-dasharray": "1 3", class: "safety" });
  return cell;
}

function drawTanks() {
  if (!data.tanks.length) return;
  drawTankMap();
  const tanks = shownTanks(), isPicked = view.station || view.product || tanks.length <= MOST_TANK_CHARTS + 6;
  const shown = isPicked ? tanks : emptiest().slice(0, 6).map(({ tank }) => tank);
  const which = isPicked ? "" : " These six come nearest to empty. Pick a station or a product for the others.";
  byId("tanks-note").textContent = `In ${data.unit}. Dashed lines are the limits, a dotted red one is a safety stock, and grey is still settling.${which}`;
  byId("tanks").replaceChildren(...shown.map(drawTank));
}

// Each farm's tank, over a bar for each task that fills it or is pumped from it.
function drawFarm(tank) {
  const cell = drawTank(tank), ROW = 13;
  const uses = ({ station, action }) => data.stations[station].farm === tank.station && (action === "deliver" || (action === "inject" && data.stations[station].draws));
  const tasks = data.tasks.filter((task) => uses(task) && productOf(task.batch) === tank.product && task.end > view.from && task.start < view.to);
  const ways = Map.groupBy(tasks.sort((a, b) => a.action.localeCompare(b.action)), (task) => `${task.action} ${task.station}`);
  const chart = newChart(cell, `Into and out of ${tankName(tank)}`, 2 * ROW * ways.size + 26, 330);
  const [x, layer] = timeAxis(chart, 2, 2 * ROW * ways.size + 4, 52, 322);
  [...ways.values()].forEach((own, row) => {
    const y = 2 * ROW * row, isIn = own[0].action === "deliver";
    const share = (task) => (Math.min(task.end, view.to) - Math.max(task.start, view.from)) / (task.end - task.start);
    const volume = own.reduce((sum, task) => sum + task.volume * share(task), 0);
    draw(chart, "text", { x: 48, y: y + 2 * ROW - 2, "text-anchor": "end" }, isIn ? "in" : "out");
    draw(chart, "text", { x: 54, y: y + ROW, class: "label way" }, `${shortened(data.stations[own[0].station].name, 24)}: ${amount(volume)}`);
    for (const task of own) {
      const box = { x: x(task.start), y: y + ROW + 3, width: x(task.end) - x(task.start), height: ROW - 4 };
      explain(draw(layer, "rect", { ...box, fill: isIn ? colourOf(tank.product) : INK }), () => inFull(task));
    }
  });
  return cell;
}

function drawFarms() {
  const isShown = (tank) => data.stations.some((station, n) => station.farm === tank.station && showsStation(n));
  const tanks = data.tanks.filter((tank) => !tank.atSource && showsProduct(tank.product) && isShown(tank));
  byId("farm-tanks")?.replaceChildren(...tanks.map(drawFarm));
}
