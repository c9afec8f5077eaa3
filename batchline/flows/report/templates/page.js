const data = JSON.parse(document.getElementById("data").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};
const drawn = Object.entries(data.figures).map(([id, figure]) =>
  Plotly.newPlot(id, figure.data, figure.layout, config));

function showLine(index) {
  const frame = data.line.frames[index];
  const bars = {
    ...frame.bars, type: "bar", orientation: "h", y: frame.bars.x.map(() => 0), width: 0.9,
    hoverinfo: "text", textposition: "inside", insidetextanchor: "middle", textangle: 0,
  };
  const valves = {
    mode: "markers", hoverinfo: "skip",
    x: frame.valves.map(([position]) => position),
    y: frame.valves.map(([, action]) => (action === "inject" ? 0.72 : -0.72)),
    marker: { symbol: "triangle-down", size: 15, color: frame.valves.map(([, action]) => (action === "inject" ? "#1c2430" : "white")), line: { color: "#1c2430", width: 1.5 } },
  };
  document.getElementById("line-time").textContent = frame.time;
  const lines = frame.work.length ? frame.work : ["The line stands still."];
  document.getElementById("line-work").replaceChildren(...lines.map((text) =>
    Object.assign(document.createElement("li"), { textContent: text })));
  return Plotly.react("line-chart", [bars, valves], { ...data.line.layout, barmode: "overlay" }, config);
}

if (data.line) {
  document.getElementById("slider").addEventListener("input", (event) => showLine(event.target.value));
  drawn.push(showLine(0));
}
Promise.all(drawn).then(() => { document.body.dataset.drawn = "yes"; });
