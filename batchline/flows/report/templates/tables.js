// The tables that depend on the filters for more than which rows show.
function addRow(table, cells, dataset, firstNumber) {
  const row = table.tBodies[0].insertRow();
  Object.assign(row.dataset, dataset);
  cells.forEach((text, n) => Object.assign(row.insertCell(), { textContent: text, className: n >= firstNumber ? "number" : "" }));
  return row;
}

function addSwatch(cell, product) {
  const swatch = Object.assign(document.createElement("i"), { className: "swatch" });
  swatch.style.background = colours.get(product) ?? "white";
  cell.prepend(swatch);
}

function listTanks(id, ranked, figures) {
  byId(id).tBodies[0].replaceChildren();
  for (const { tank, n, value } of ranked) {
    const { name: station } = data.stations[tank.station];
    const cells = [station, tank.product, moment(n * tank.step), ...figures(tank, n, value)];
    addSwatch(addRow(byId(id), cells, { station, product: tank.product }, 3).cells[1], tank.product);
  }
}

function listNearest() {
  if (!data.tanks.length) return;
  listTanks("emptiest", emptiest(), (tank, n, cover) => [
    ...[tank.level[n], tank.least, tank.settling?.[n] ?? 0, tank.owed?.[n] ?? 0].map(amount),
    Math.max(cover, 0).toFixed(2),
  ]);
  listTanks("fullest", fullest(), (tank, n, share) => [`${Math.round(-100 * share)}%`]);
}

function listJourney() {
  byId("journey").hidden = !view.batch;
  byId("journey").tBodies[0].replaceChildren();
  for (const [station, batch, arrives, leaves, taken] of data.arrivals) {
    if (data.batches[batch][0] !== view.batch) continue;
    const cells = [data.stations[station].name, moment(arrives), leaves === null ? "after the plan" : moment(leaves), amount(taken)];
    addRow(byId("journey"), cells, {}, 3);
  }
}

// A sheet's rows are made only while it is open, since a long plan has thousands.
function listSheet(sheet) {
  const table = sheet.querySelector("table");
  table.tBodies[0].replaceChildren();
  if (!sheet.open) return;
  for (const [start, end, doing, batch, volume, rate] of data.sheets.find(([name]) => name === sheet.dataset.station)[1]) {
    const [name, product] = data.batches[batch];
    if (!showsBatch(batch) || !showsHours(start, end ?? start)) continue;
    const cells = [moment(start), end === null ? "" : moment(end), doing, name, product, volume, rate];
    const row = addRow(table, cells, {}, 5);
    row.className = end === null ? "quiet" : "";
    addSwatch(row.cells[4], product);
    [row.cells[1].dataset.label, row.cells[6].dataset.label] = ["to", "at"];
  }
}
