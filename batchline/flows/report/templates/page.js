// The filters, and what they hide.
const isShown = ({ dataset }) =>
  (!view.station || (dataset.station ?? view.station) === view.station) &&
  (!view.product || (dataset.product ?? view.product) === view.product);

function filterTable(table) {
  const most = table.dataset.whole ? Infinity : +(table.dataset.most ?? Infinity);
  let count = 0;
  for (const row of table.querySelectorAll("tr[data-station], tr[data-product]")) row.hidden = !isShown(row) || ++count > most;
  table.caption?.remove();
  if (count <= most) return;
  const button = Object.assign(document.createElement("button"), { textContent: `Show all ${amount(count)}` });
  button.addEventListener("click", () => {
    table.dataset.whole = "yes";
    filterTable(table);
  });
  table.createCaption().append(button);
}

function redraw() {
  view.station = byId("station").value;
  view.product = byId("product").value;
  [view.from, view.to] = byId("span").value.split(" ").map(Number);
  document.querySelectorAll("table").forEach(filterTable);
  for (const sheet of document.querySelectorAll(".sheet")) {
    sheet.hidden = !isShown(sheet);
    sheet.open = Boolean(view.station) || data.tasks.length <= 150;
  }
  drawTanks();
  drawPower();
  drawNetwork();
  drawBatches();
  drawStations();
}

byId("span").add(new Option("Whole plan", `0 ${data.hours}`));
const days = Math.ceil(data.hours / 24);
for (const length of [7, 1].filter((length) => days > length && days <= 60 * length)) {
  for (let day = 0; day < days; day += length) {
    const last = Math.min(day + length, days), name = length > 1 ? `Days ${day + 1} to ${last}` : `Day ${last}`;
    byId("span").add(new Option(name, `${24 * day} ${Math.min(24 * last, data.hours)}`));
  }
}
byId("slider").max = moments.length - 1;
byId("slider").addEventListener("input", drawNetwork);
document.querySelector(".filters").addEventListener("change", redraw);
window.addEventListener("beforeprint", () => document.querySelectorAll(".sheet").forEach((sheet) => (sheet.open = true)));
redraw();
document.body.dataset.drawn = "yes";
