// Time against position for each line, and what each station does.
function outlinesOf(line, positions) {
  const nearest = (at) => positions.reduce((a, b) => (Math.abs(b - at) < Math.abs(a - at) ? b : a));
  const outlines = new Map();
  let before = new Map(), earlier = 0;
  for (const { hour, fill } of data.frames) {
    const now = new Map(fill.filter((s) => s[0] === line).map(([, batch, ...ends]) => [batch, ends]));
    for (const [batch, [tail, front]] of now) {
      // A band closes to a point at the station where its batch starts, and where it ends.
      if (!outlines.has(batch)) outlines.set(batch, before.size ? [[earlier, nearest(tail), nearest(tail)]] : []);
      outlines.get(batch).push([hour, tail, front]);
    }
    for (const [batch, [, front]] of before) {
      if (!now.has(batch)) outlines.get(batch).push([hour, nearest(front), nearest(front)]);
    }
    [before, earlier] = [now, hour];
  }
  return outlines;
}

// Returns the labels, to be drawn above all else.
function drawBands(layer, outlines, x, y) {
  const labels = [];
  for (const [batch, outline] of outlines) {
    const [name, product] = data.batches[batch];
    const tails = outline.map(([hour, tail]) => `${x(hour)},${y(tail)}`);
    const fronts = outline.map(([hour, , front]) => `${x(hour)},${y(front)}`).reverse();
    const style = { fill: batchColour(batch), stroke: "white", "stroke-width": 0.5, class: "band", "data-batch": name };
    const band = explain(draw(layer, "polygon", { points: [...tails, ...fronts].join(" "), ...style }), `${name} (${product})`);
    band.addEventListener("click", () => pick({ target: { id: "batch", value: view.batch === name ? "" : name } }));
    const place = showsBatch(batch) && labelPlace(outline, name, x, y);
    if (place) labels.push([{ ...place, "text-anchor": "middle", class: "label" }, name]);
  }
  return labels;
}

// Where the band is tallest. In a narrow one the name stands upright.
function labelPlace(outline, name, x, y) {
  const inside = outline.filter(([hour]) => x(hour) > LEFT + 6 && x(hour) < RIGHT - 6);
  const [hour, tail, front] = inside.reduce((a, b) => (b[2] - b[1] > a[2] - a[1] ? b : a), [0, 0, 0]);
  const middle = (tail + front) / 2;
  const across = inside.filter((o) => o[1] <= middle && middle <= o[2]);
  const height = y(tail) - y(front);
  if (!height) return null;
  const [left, right] = [x(across[0][0]), x(across.at(-1)[0])];
  if (height > 14 && right - left > 7 * name.length) return { x: (left + right) / 2, y: y(middle) + 4 };
  if (height < 6 * name.length && !view.batch) return null;
  return { x: x(hour), y: y(middle) + 4, transform: `rotate(-90 ${x(hour)} ${y(middle)})` };
}

function drawLine(parent, line, number) {
  const stations = data.stations.map((s, n) => ({ ...s, n })).filter((s) => s.line === number);
  const isBranch = line.junction !== null;
  if (isBranch) stations.unshift({ ...data.stations[line.junction], position: 0, n: line.junction });
  if (!stations.some((s) => showsStation(s.n))) return;
  const height = isBranch ? 50 + 22 * stations.length : Math.max(number ? 220 : 380, 26 * stations.length);
  const chart = newChart(parent, `Batches along ${line.name ?? "the main line"} through time`, height + 50), top = 28, bottom = top + height;
  if (data.lines.length > 1) draw(chart, "text", { x: LEFT, y: 16, class: "title" }, line.name ?? "Main line");
  const y = (position) => +(bottom - 6 - (position / line.length) * (height - 12)).toFixed(2);
  const [x, layer] = timeAxis(chart, top, bottom);
  const labels = drawBands(layer, outlinesOf(number, stations.map((s) => s.position)), x, y);
  const level = new Map(stations.filter((s) => showsStation(s.n)).map((s) => [s.n, y(s.position)]));
  let labelAt = Infinity;
  for (const [n, at] of level) {
    labelAt = Math.min(at + 4, labelAt - 11);
    draw(chart, "line", { x1: LEFT - 4, x2: RIGHT, y1: at, y2: at, stroke: INK, "stroke-width": 0.4 });
    draw(chart, "text", { x: LEFT - 7, y: labelAt, "text-anchor": "end" }, shortened(data.stations[n].name, 22));
  }
  for (const [n, start, end, stops] of data.outages.filter(([n]) => level.has(n))) {
    const box = { x: x(start), y: level.get(n) - 7, width: x(end) - x(start), height: 14, fill: "#781414", opacity: 0.7 };
    explain(draw(layer, "rect", box), `${data.stations[n].name}: outage (${stops})`);
  }
  const isOwn = (task) => data.stations[task.station].line === number || (number && task.line === line.name);
  for (const task of shownTasks().filter((t) => level.has(t.station) && isOwn(t))) {
    const fill = { inject: INK, deliver: "white", divert: "#8b93a1" }[task.action];
    const box = { x: x(task.start), y: level.get(task.station) - (task.action === "deliver" ? 0 : 3.5), width: x(task.end) - x(task.start), height: 3.5 };
    explain(draw(layer, "rect", { ...box, fill, stroke: INK, "stroke-width": 0.4, class: "task" }), () => inFull(task));
  }
  for (const [place, name] of labels) draw(layer, "text", place, name);
  for (const [n, hour, message] of data.violations) {
    if (!level.has(n) || data.stations[n].line !== number || hour > view.to || (view.from && hour < view.from)) continue;
    const d = `M${Math.max(x(hour), LEFT) - 6},${level.get(n) - 6}l12,12m0,-12l-12,12`;
    draw(chart, "path", { d, stroke: "white", "stroke-width": 6 });
    explain(draw(chart, "path", { d, stroke: ALARM, "stroke-width": 3, class: "violation" }), message);
  }
}

function drawBatches() {
  byId("batch-chart").replaceChildren();
  data.lines.forEach((line, number) => drawLine(byId("batch-chart"), line, number));
}

function drawStations() {
  const tasks = shownTasks().sort((a, b) => a.station - b.station);
  const VERBS = { inject: "pumps", deliver: "draws" };
  const nameOf = (task) => `${shortened(data.stations[task.station].name, 15)} ${VERBS[task.action] ?? `→ ${shortened(task.line, 9)}`}`;
  const keyOf = (task) => JSON.stringify([task.station, task.action, task.line]);
  const rows = new Map(tasks.map((task) => [keyOf(task), task])), order = [...rows.keys()];
  byId("gantt-chart").replaceChildren();
  const chart = newChart(byId("gantt-chart"), "What each station does through time", 18 * rows.size + 30);
  const [x, layer] = timeAxis(chart, 2, 18 * rows.size + 4);
  order.forEach((key, row) => draw(chart, "text", { x: LEFT - 7, y: 18 * row + 16, "text-anchor": "end" }, nameOf(rows.get(key))));
  for (const task of tasks) {
    const box = { x: x(task.start), y: 18 * order.indexOf(keyOf(task)) + 5, width: x(task.end) - x(task.start), height: 14 };
    explain(draw(layer, "rect", { ...box, fill: colourOf(productOf(task.batch)) }), () => inFull(task));
  }
}
