// The only way to Plotly, and the order in which plots are drawn.

const TEXT_KEYS = new Set(["name", "text", "ticktext", "hovertext", "label"]);
const TOUCH = matchMedia("(pointer: coarse)").matches;
const INK = "#1f2933";
const SOFT = "#5b6773";
const LEGEND = {
  orientation: "h",
  x: 0,
  y: 1,
  yanchor: "bottom",
  traceorder: "normal",
  uirevision: 1, // a hidden line stays hidden through a zoom
};
const AXIS = {
  gridcolor: "#e9edf1",
  zerolinecolor: "#b8c2cc",
  automargin: true,
  exponentformat: "SI",
  minexponent: 5,
  separatethousands: true,
  ticks: "outside",
  ticklen: 4,
  tickcolor: "#fff",
};

/** Plotly reads some HTML in its labels, so every label is escaped. */
function asText(value, isText = false) {
  if (typeof value === "string") {
    if (!isText) return value;
    const entities = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "\n": "<br>" };
    return value.replace(/[&<>%\n]/g, (character) => entities[character]);
  }
  if (Array.isArray(value)) return value.map((item) => asText(item, isText));
  if (value?.constructor !== Object) return value;
  const entries = Object.entries(value).filter(([, item]) => item !== null);
  return Object.fromEntries(entries.map(([key, item]) => [key, asText(item, TEXT_KEYS.has(key))]));
}

function axisWith(options = {}) {
  return { ...AXIS, ...options, title: { font: { size: 12 }, standoff: 6, ...options.title } };
}

function plot(node, data, layout, config = {}) {
  const whole = {
    width: node.clientWidth,
    height: node.clientHeight,
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: SOFT },
    margin: { l: 62, r: 18, t: 24, b: 30 },
    legend: LEGEND,
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c3ccd5", font: { color: INK } },
    dragmode: TOUCH ? false : "zoom",
    ...layout,
    xaxis: axisWith(layout.xaxis),
    yaxis: axisWith(layout.yaxis),
  };
  const traces = data.map((trace) => ({ hoverinfo: "text", ...trace }));
  return Plotly.react(node, asText(traces), asText(whole), {
    displaylogo: false,
    displayModeBar: TOUCH ? false : "hover",
    modeBarButtons: [["toImage"]],
    toImageButtonOptions: { format: "svg", filename: "wattmesh" },
    showTips: false,
    typesetMath: false,
    ...config,
  });
}

function panelBox(title, height, wide) {
  const node = element("div", { className: "plot" });
  node.style.height = `${height}px`;
  const box = element("div", { className: wide ? "panel wide" : "panel" });
  box.append(element("h4", {}, title), node);
  return { box, node };
}

// Plots wait here and are drawn one at a time, nearest to the screen first, so that the page
// answers at once however many there are.
const waiting = new Map();
let isDrawing = false;

function drawSoon(node, draw) {
  waiting.set(node, draw);
  document.body.dataset.state = "drawing";
  if (!isDrawing) setTimeout(drawNext);
  isDrawing = true;
}

async function drawNext() {
  const distance = (node) => Math.abs(node.getBoundingClientRect().top - innerHeight / 3);
  const [node] = [...waiting.keys()].sort((one, other) => distance(one) - distance(other));
  const draw = waiting.get(node);
  waiting.delete(node);
  try {
    if (node.isConnected) await draw();
  } finally {
    isDrawing = waiting.size > 0;
    if (isDrawing) setTimeout(drawNext);
    else document.body.dataset.state = "drawn";
  }
}
