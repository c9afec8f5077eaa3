// The filters, and what they hide. They are kept in the address, so a reload or a link keeps them.
const PICKS = ["station", "product", "batch", "shipper"].filter(byId);
const sheets = [...document.querySelectorAll(".sheet")];
let isPrinting = false;

const isShown = ({ dataset }) =>
  PICKS.every((name) => !view[name] || (dataset[name] ?? view[name]) === view[name]) &&
  (dataset.from === undefined || showsHours(+dataset.from, +dataset.to));

function filterTable(table) {
  const isWhole = table.dataset.whole || (isPrinting && !("ranked" in table.dataset));
  const most = isWhole ? Infinity : +table.dataset.most;
  let count = 0;
  for (const row of table.querySelectorAll("tbody tr")) row.hidden = !isShown(row) || ++count > most;
  table.caption?.remove();
  if (!count) table.createCaption().textContent = "None.";
  if (count <= most) return;
  const button = Object.assign(document.createElement("button"), { textContent: `Show all ${amount(count)}` });
  button.addEventListener("click", () => {
    table.dataset.whole = "yes";
    filterTable(table);
  });
  table.createCaption().append(button);
}

function showTables() {
  listNearest();
  listJourney();
  document.querySelectorAll("table[data-most]").forEach(filterTable);
  for (const sheet of sheets) {
    sheet.hidden = !isShown(sheet);
    sheet.open = !sheet.hidden && (isPrinting || Boolean(view.station || view.batch) || data.tasks.length <= 150);
    listSheet(sheet);
  }
}

function showFilters() {
  for (const name of PICKS) byId(name).value = view[name];
  for (const end of ["from", "to"]) byId(end).value = wallClock(view[end]);
  byId("span").value = `${view.from} ${view.to}`;
  const picked = PICKS.map((name) => view[name]).filter(Boolean);
  byId("showing").textContent = [...picked, `${moment(view.from)} to ${moment(view.to)}`].join(", ");
  document.body.classList.toggle("one-station", Boolean(view.station));
  byId("slider").min = Math.max(moments.findLastIndex((frame) => frame.hour <= view.from), 0);
  byId("slider").max = moments.findIndex((frame) => frame.hour >= Math.min(view.to, moments.at(-1).hour));
  history.replaceState(null, "", `#${new URLSearchParams(view)}`);
}

function redraw() {
  showFilters();
  showTables();
  drawTanks();
  drawFarms();
  drawPower();
  drawNetwork();
  drawBatches();
  drawStations();
}

// A span that is empty or upside down gives way to the plan's own end.
function setSpan(from, to) {
  view.from = from >= 0 && from < data.hours ? from : 0;
  view.to = to > view.from && to <= data.hours ? to : data.hours;
}

function pick({ target }) {
  if (target.id === "span") setSpan(...target.value.split(" ").map(Number));
  else if (target.id === "from") setSpan(hourOf(target.value), view.to);
  else if (target.id === "to") setSpan(view.from, hourOf(target.value));
  else view[target.id] = target.value;
  redraw();
}

function offerSpans() {
  const offer = (name, from, to) => byId("span").add(new Option(name, `${from} ${Math.min(to, data.hours)}`));
  const dateOf = (hour) => moment(hour).slice(0, -6);
  offer("Whole plan", 0, data.hours);
  if (data.hours > 48) offer("First two days", 0, 48);
  for (const length of [168, 24].filter((length) => data.hours > length && data.hours <= 60 * length)) {
    for (let hour = 0; hour < data.hours; hour += length) offer(`${length > 24 ? "Week from " : ""}${dateOf(hour)}`, hour, hour + length);
  }
}

function listContents() {
  for (const section of document.querySelectorAll("section[id]")) {
    const title = section.dataset.title ?? section.querySelector("h2").textContent;
    const link = Object.assign(document.createElement("a"), { textContent: title, href: `#${section.id}` });
    link.addEventListener("click", (event) => {
      event.preventDefault();
      section.scrollIntoView();
    });
    byId("contents").append(link);
  }
}

function readAddress() {
  const saved = new URLSearchParams(location.hash.slice(1));
  for (const name of PICKS) view[name] = [...byId(name).options].find((option) => option.value === saved.get(name))?.value ?? "";
  setSpan(+saved.get("from"), +saved.get("to"));
  redraw();
}

offerSpans();
listContents();
byId("slider").addEventListener("input", drawNetwork);
document.querySelector(".filters").addEventListener("change", pick);
for (const sheet of sheets) sheet.addEventListener("toggle", () => listSheet(sheet));
window.addEventListener("hashchange", readAddress);
for (const event of ["beforeprint", "afterprint"]) {
  window.addEventListener(event, () => {
    isPrinting = event === "beforeprint";
    showTables();
  });
}
readAddress();
document.body.dataset.drawn = "yes";
