"use strict";
// Users' text goes in through textContent only. What Plotly draws was escaped in page.py.
const study = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const added = (parent, tag, text = "") =>
  Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });
const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetViews"]], // none that uploads
};
const LAYOUT = {
  showlegend: false,
  hovermode: "closest",
  font: { size: 11 },
  margin: { l: 60, r: 12, t: 28, b: 45 },
};
const MOST_COSTS = 8; // columns in the table of points
const HINT = "Point at a marker to find it in every panel, and click to choose it.";
const caption = (k) => `${k + 1}: ${study.points[k].caption}`;
let pointed = null;
let chosen = null;

// Each panel ends with two traces of rings: for the chosen point, and for the one pointed at.
const panels = study.charts.map(({ traces, layout }) => {
  const element = added(byId("charts"), "div");
  const solid = "scene" in layout;
  const rings = ["#000000", "#e6007e"].map((color) => ({
    type: solid ? "scatter3d" : "scatter",
    mode: "markers",
    hoverinfo: "skip",
    ...{ x: [], y: [], z: [] },
    marker: { symbol: "circle-open", size: solid ? 9 : 20, color, line: { width: 3, color } },
  }));
  element.className = solid ? "large" : layout.xaxis.ticktext ? "wide" : "";
  const margin = solid ? { l: 0, r: 0, t: 28, b: 0 } : layout.margin || LAYOUT.margin;
  return { element, traces, data: [...traces, ...rings], layout: { ...LAYOUT, ...layout, margin } };
});

function ring(which, k) {
  for (const { element, traces } of panels) {
    const places = { x: [[]], y: [[]], z: [[]] };
    for (const trace of traces) {
      (trace.customdata || []).forEach((point, i) => {
        if (point !== k || trace.y[i] === null) return;
        for (const axis of "xyz") places[axis][0].push(trace[axis]?.[i]);
      });
    }
    // A turned view would snap back.
    const camera = element._fullLayout.scene?._scene?.getCamera();
    if (camera) element.layout.scene.camera = camera;
    Plotly.restyle(element, places, traces.length + which);
  }
}

function point(k) {
  if (k === pointed) return;
  pointed = k;
  byId("pointed").textContent = k === null ? HINT : `Point ${caption(k)}`;
  ring(1, k);
}

function choose(k) {
  if (k === chosen) return;
  chosen = k;
  const found = study.points[k];
  const epsilon = typeof found.epsilon === "number" ? `; ε = ${found.epsilon.toExponential(1)}` : "";
  byId("choice").value = k;
  [...byId("points").children].forEach((row, i) => (row.className = i === k ? "chosen" : ""));
  byId("status").textContent = found.message + epsilon;
  byId("status").className = found.doubt ? "doubtful" : "";
  [...byId("paths").children].forEach((element, topic) => drawPaths(element, found, topic));
  byId("costs").replaceChildren();
  (found.costs || []).forEach((cost, agent) => {
    const row = added(byId("costs"), "tr");
    added(row, "td", study.names[agent]).style.borderLeftColor = study.colours[agent];
    added(row, "td", cost.toPrecision(6));
    for (const end of [0, -1]) {
      added(row, "td", found.x.values.map((each) => each[agent].at(end).toFixed(3)).join(", "));
    }
  });
  ring(0, k);
}

function drawPaths(element, found, topic) {
  const lines = (path, dash) =>
    (path?.values[topic] || []).map((y, agent) => ({
      x: path.t,
      y,
      mode: "lines",
      hoverinfo: "x+y",
      line: { color: study.colours[agent], dash, width: 1.6 },
    }));
  const label = study.topics > 1 ? `judgment, topic ${topic + 1}` : "judgment";
  const layout = {
    ...LAYOUT,
    title: { text: "true x solid, expressed ω dotted", font: { size: 12 } },
    xaxis: { title: { text: "time t" }, zeroline: false },
    yaxis: { title: { text: label }, zeroline: false, exponentformat: "none" },
  };
  Plotly.react(element, [...lines(found.x, "solid"), ...lines(found.omega, "dot")], layout, CONFIG);
}

function listPoints() {
  const named = study.names.length <= MOST_COSTS ? study.names : [];
  for (const text of ["point", ...named.map((name) => `cost of ${name}`), "remark"]) {
    added(byId("headings"), "th", text);
  }
  study.points.forEach((each, k) => {
    const row = added(byId("points"), "tr");
    const costs = named.map((_, agent) => each.costs?.[agent].toPrecision(4) ?? "");
    for (const text of [caption(k), ...costs, each.doubt]) added(row, "td", text);
    row.addEventListener("click", () => choose(k));
    row.addEventListener("mouseenter", () => point(k));
  });
}

async function start() {
  for (const fact of study.facts) added(byId("facts"), "li", fact);
  listPoints();
  document.querySelector("h1").textContent = study.title;
  byId("study").hidden = !panels.length;
  byId("pointed").textContent = panels.length ? HINT : "";
  study.points.forEach((each, k) => {
    added(byId("choice"), "option", caption(k) + (each.doubt ? ` (${each.doubt})` : "")).value = k;
  });
  for (let topic = 0; topic < study.topics; topic++) added(byId("paths"), "div");
  for (const { name, glyph, colour } of study.keys) {
    const key = added(byId("keys"), "span");
    added(key, "span", `${glyph} `).style.color = colour;
    key.append(name);
  }
  for (const { element, data, layout } of panels) {
    await Plotly.newPlot(element, data, layout, CONFIG);
    // Later, since drawing within one of Plotly's own events would raise it again.
    const later = (action) => (event) => {
      const k = event.points[0].customdata;
      if (k !== undefined) setTimeout(action, 0, k);
    };
    element.on("plotly_hover", later(point));
    element.on("plotly_click", later(choose));
    element.addEventListener("mouseleave", (event) => event.buttons || point(null));
  }
  // Drawing the rings makes Plotly forget what is under the pointer, and miss the click.
  let press = null;
  byId("charts").addEventListener("pointerdown", (event) => (press = [event, pointed]), true);
  addEventListener("pointerup", (event) => {
    const [down, k] = press || [event, null];
    const dragged = Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > 4;
    press = null;
    if (k !== null && !dragged) setTimeout(choose, 0, k);
  });
  byId("choice").addEventListener("change", (event) => choose(Number(event.target.value)));
  choose(0);
  document.body.dataset.ready = "yes";
}

start();
