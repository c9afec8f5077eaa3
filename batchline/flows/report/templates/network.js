// The network at the slider's time: where the batches are, and who is at work.
const moments = data.frames.filter((frame) => frame.time);
const ROW = 104, PIPE = 20;

// Each line gets a row. A branch starts under its junction, and is never too short to read.
const longest = Math.max(...data.lines.map((line) => line.length));
const rows = [];
for (const [number, line] of data.lines.entries()) {
  const depots = data.stations.filter((s) => s.line === number).length;
  const from = line.junction === null ? 116 : placeOf(line.junction);
  const width = Math.min(Math.max((line.length / longest) * 850, 70 * depots), 850);
  rows.push({ from, left: Math.min(from + 14, 980 - width), width, top: 26 + ROW * number });
}

function along(line, position) {
  return rows[line].left + (position / data.lines[line].length) * rows[line].width;
}

function placeOf(station) {
  return along(data.stations[station].line, data.stations[station].position);
}

function drawPipes(chart, fill) {
  data.lines.forEach((line, number) => {
    if (line.junction === null) return;
    const { from, left, top } = rows[number], above = rows[data.stations[line.junction].line].top + PIPE;
    const d = `M${from},${above}V${top - 18}H${left - 14}V${top + PIPE / 2}H${left}`;
    draw(chart, "path", { d, fill: "none", stroke: "#aab1bd", "stroke-width": 3 });
  });
  rows.slice(1).forEach(({ left, top }, n) => {
    draw(chart, "text", { x: left - 20, y: top + 14, "text-anchor": "end", class: "title label" }, shortened(data.lines[n + 1].name, 16));
  });
  for (const [line, batch, tail, front] of fill) {
    const [name, product] = data.batches[batch], x = along(line, tail), width = along(line, front) - x;
    const box = { x, y: rows[line].top, width, height: PIPE, fill: batchColour(batch), stroke: "white", "stroke-width": 0.6 };
    const part = draw(chart, "rect", { ...box, class: "stretch", "data-batch": name, "data-tail": tail });
    explain(part, `${name} (${product}): ${amount(front - tail)} ${data.unit}`);
    const place = { x: x + width / 2, y: box.y + 14, "text-anchor": "middle", style: `fill: ${inkOn(box.fill)}` };
    if (width > 7 * name.length && showsProduct(product)) draw(chart, "text", place, name);
  }
}

// A dashed line runs from each station that uses a farm to the farm.
function drawFarmLinks(chart) {
  data.stations.forEach(({ farm, line, name }, number) => {
    if (farm === null || farm === number) return;
    const [x, farmX, farmTop] = [placeOf(number), placeOf(farm), rows[data.stations[farm].line].top];
    const d = `M${x},${rows[line].top}v-12H${farmX + 10}V${farmTop + PIPE / 2}H${farmX}`;
    const link = draw(chart, "path", { d, fill: "none", stroke: INK, "stroke-dasharray": "4 3", class: "farm-link" });
    explain(link, `${name} uses the tanks at ${data.stations[farm].name}`);
  });
}

function drawNetwork() {
  const { hour, time, fill } = moments[byId("slider").value];
  const working = shownTasks().filter((task) => task.start <= hour + 1e-4 && hour + 1e-4 < task.end);
  byId("line-time").textContent = `${time} (hour ${hour})`;
  byId("line-chart").replaceChildren();
  const chart = newChart(byId("line-chart"), `The line and its batches at ${time}`, ROW * rows.length + 14);
  drawFarmLinks(chart);
  drawPipes(chart, fill);
  data.stations.forEach((station, number) => {
    const x = placeOf(number), top = rows[station.line].top, y = top + PIPE + 24;
    draw(chart, "line", { x1: x, x2: x, y1: top - 3, y2: top + PIPE + 4, stroke: INK });
    const place = { x: x + 4, y, "text-anchor": "end", transform: `rotate(-32 ${x + 4} ${y})`, class: "label", opacity: showsStation(number) ? 1 : 0.3 };
    explain(draw(chart, "text", place, shortened(station.name, 14)), station.name);
  });
  for (const task of working.filter((task) => task.action !== "divert")) {
    const top = rows[data.stations[task.station].line].top, y = task.action === "inject" ? top - 14 : top + PIPE + 3;
    const arrow = { d: `M${placeOf(task.station) - 7},${y}h14l-7,11z`, fill: colourOf(productOf(task.batch)), stroke: INK, class: "valve" };
    explain(draw(chart, "path", arrow), inFull(task));
  }
  const lines = working.length ? working.map((task) => describe(task, hour)) : [view.station || view.product ? "None of this moves." : "The line stands still."];
  byId("line-work").replaceChildren(...lines.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
}
