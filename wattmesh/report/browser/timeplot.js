// A panel over time. It holds about a point for each pixel, worked out again after every zoom.

const tooltip = element("div", { className: "tooltip", hidden: true });

function plotWidth(node) {
  return Math.max(node.clientWidth - 120, 100);
}

function isArea(trace) {
  return trace.kind === "above" || trace.kind === "below";
}

function isMean(trace) {
  return isArea(trace) || trace.kind === "mean";
}

/** Slots to a point: a round multiple of the step at which the panel was stored.
 *  Sites switch on and off from slot to slot, so their means need some width to be legible. */
function slotsPerPoint(panel, width) {
  const step = panel.traces[0]?.step ?? 1;
  const points = width / (panel.traces.some(isMean) ? 3.4 : 1);
  const least = Math.max(1, (state.range[1] - state.range[0]) / points);
  const round = [1, 2, 3, 4, 6, 12, 24, 36, 48, 72, 144, 288];
  return round.find((size) => size >= least && size % step === 0) ?? step * Math.ceil(least / step);
}

/** Areas keep their mean and lines both their extremes, so that no spike is lost. */
function visiblePoints(trace, size) {
  const [low, high] = [array(trace.low), array(trace.high)];
  const [x, y] = [[], []];
  const first = Math.max(0, Math.floor(state.range[0] / size) - 1) * size;
  for (let start = first; start < Math.min(state.range[1] + size, trace.slots); start += size) {
    const end = Math.min(start + size, trace.slots);
    const [from, to] = [start / trace.step, Math.ceil(end / trace.step)];
    let [lowest, highest, sum] = [from, from, 0];
    for (let at = from; at < to; at++) {
      if (Number.isNaN(low[lowest])) lowest = highest = at; // NaN is a gap in a line
      if (low[at] < low[lowest]) lowest = at;
      if (high[at] > high[highest]) highest = at;
      sum += low[at];
    }
    if (isMean(trace)) {
      const mean = ((trace.kind === "below" ? -1 : 1) * sum) / (to - from);
      x.push(start, end);
      y.push(mean, mean);
    } else if (trace.kind === "level" && trace.step === 1) {
      // The last point is kept too, so that a line ends at its true value.
      const kept = new Set([lowest, highest, end === trace.slots ? to - 1 : lowest]);
      for (const at of [...kept].sort((one, other) => one - other)) {
        x.push(at + 1);
        y.push(low[at]);
      }
    } else {
      const rising = lowest === highest ? !(y.at(-1) > low[lowest]) : lowest < highest;
      x.push(...(size === 1 ? [start, end] : [start + (end - start) / 2, end]));
      y.push(...(rising ? [low[lowest], high[highest]] : [high[highest], low[lowest]]));
    }
  }
  return { x, y };
}

/** Where spikes would flatten the rest, an axis that is linear near zero and logarithmic beyond. */
function compressedScale(values) {
  const sizes = Float64Array.from(values, Math.abs).sort();
  const usual = sizes[Math.floor(0.75 * sizes.length)];
  if (!(usual > 0 && sizes.at(-1) > 10 * usual)) return null;
  const knee = 10 ** Math.floor(Math.log10(usual));
  const place = (value) => Math.asinh(value / knee);
  const multiples = sizes.at(-1) > 200 * usual ? [1] : [1, 3];
  const ticks = [0];
  for (let size = knee; size <= sizes.at(-1); size *= 10) {
    ticks.push(...multiples.flatMap((times) => [times * size, -times * size]));
  }
  return { place, tickvals: ticks.map(place), ticktext: ticks.map((tick) => figure(tick)) };
}

/** A dashed line across a plot, with its name in the margin. */
function limitLine(y, text) {
  const color = "#c8372d";
  const line = { color, width: 1, dash: "dash" };
  const font = { color, size: 11 };
  return {
    shape: { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line },
    note: { xref: "paper", x: 1, xanchor: "left", y, text, font, showarrow: false },
  };
}

function styled(trace, points) {
  const common = { type: "scatter", mode: "lines", name: trace.name, ...points };
  if (isArea(trace)) {
    const fill = { stackgroup: trace.kind, fillcolor: `${trace.color}cc`, line: { width: 0 } };
    // A stack sorts its points, so a step's two corners must not be at the same place.
    return { ...common, ...fill, x: points.x.map((x, at) => x - (at % 2) * 1e-6) };
  }
  const line = { color: trace.color, dash: trace.dash, width: trace.kind === "level" ? 1.7 : 1.1 };
  return { ...common, line, mode: points.x.length === 1 ? "markers" : "lines" };
}

async function drawOverTime(node, panel, isLast) {
  const size = slotsPerPoint(panel, plotWidth(node));
  const data = panel.traces.map((trace) => styled(trace, visiblePoints(trace, size)));
  const scale = panel.spiky && compressedScale(data.flatMap((trace) => trace.y));
  const yaxis = { title: { text: panel.unit }, fixedrange: true };
  if (scale) {
    data.forEach((trace) => (trace.y = trace.y.map(scale.place)));
    Object.assign(yaxis, { tickvals: scale.tickvals, ticktext: scale.ticktext });
    yaxis.title.text += "\n(compressed)";
  }
  const heights = panel.limits.map(([, value]) => (scale ? scale.place(value) : value));
  const limits = panel.limits.map(([name], at) => limitLine(heights[at], name));
  // Unseen points keep the limits inside the axis, with its usual padding.
  const unseen = { mode: "markers", marker: { opacity: 0, size: 1 }, showlegend: false };
  if (limits.length) data.push({ ...unseen, x: heights.map(() => state.range[0]), y: heights });
  const xaxis = {
    range: [...state.range],
    ...timeTicks(state.range, Math.max(2, plotWidth(node) / 80)),
    tickangle: 0,
    zeroline: false,
    automargin: false,
    title: { text: isLast ? `Local time (${clock.timezone})` : "" },
  };
  const isNarrow = node.clientWidth < 500;
  const right = isNarrow && !limits.length ? 28 : 44;
  const layout = {
    xaxis,
    yaxis,
    shapes: limits.map((limit) => limit.shape),
    annotations: limits.map((limit) => limit.note),
    hovermode: false,
    showlegend: panel.traces.length > 1 || !panel.title.includes(panel.traces[0].name),
    margin: { l: isNarrow ? 56 : 76, r: right, t: 8, b: isLast ? 56 : 40 },
  };
  const isNew = !node.on;
  await plot(node, data, layout, { doubleClick: false });
  if (isNew) listen(node, panel);
  markSlot(node);
}

/** Put an upright line, which lies over the plot, at a share of its width. */
function placeLine(line, node, share) {
  const [area, box] = [plotArea(node), node.getBoundingClientRect()];
  const left = area.left - box.left + share * area.width;
  const place = { left, top: area.top - box.top, height: area.height };
  Object.entries(place).forEach(([side, pixels]) => (line.style[side] = `${pixels}px`));
  line.hidden = !(share >= 0 && share <= 1);
}

function shareOf(slot) {
  return (slot + 0.5 - state.range[0]) / (state.range[1] - state.range[0]);
}

function markSlot(node) {
  const mark = node.querySelector(".mark");
  if (mark && state.slot !== null) placeLine(mark, node, shareOf(state.slot));
}

function listen(node, panel) {
  const crosshair = element("div", { className: "crosshair", hidden: true });
  const hide = () => (tooltip.hidden = crosshair.hidden = true);
  node.append(crosshair, element("div", { className: "crosshair mark", hidden: true }));
  node.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    const [from, to] = node.layout.xaxis.range;
    const first = clamp(Math.floor(from), 0, clock.slots - 1);
    choose("range", [first, clamp(Math.ceil(to), first + 1, clock.slots)]);
  });
  // The second click of a double click follows this event, and picks no slot.
  let isZoomingOut = false;
  node.on("plotly_doubleclick", () => {
    isZoomingOut = true;
    setTimeout(() => (isZoomingOut = false));
    choose("range", [0, clock.slots]);
  });
  node.addEventListener("pointerleave", hide);
  node.addEventListener("pointermove", (event) => {
    const slot = slotUnder(node, event);
    if (slot === null) return hide();
    placeLine(crosshair, node, shareOf(slot));
    showValues(panel, slot, event);
  });
  node.addEventListener("click", (event) => {
    const slot = slotUnder(node, event);
    if (slot === null || isZoomingOut) return;
    node.dispatchEvent(new CustomEvent("slot", { detail: slot, bubbles: true }));
  });
}

function plotArea(node) {
  return node.querySelector(".nsewdrag, .ewdrag").getBoundingClientRect();
}

function slotUnder(node, { clientX, clientY }) {
  const area = plotArea(node);
  if (clientX < area.left || clientX > area.right) return null;
  if (clientY < area.top || clientY > area.bottom) return null;
  const [first, last] = state.range;
  const slot = Math.floor(first + ((clientX - area.left) / area.width) * (last - first));
  return clamp(slot, 0, clock.slots - 1);
}

function showValues(panel, slot, { clientX, clientY }) {
  const step = panel.traces[0]?.step ?? 1;
  const at = Math.floor(slot / step);
  const isShown = (trace) => slot < trace.slots && !Number.isNaN(array(trace.high)[at]);
  const traces = panel.traces.filter(isShown);
  const size = Math.max(...traces.map((trace) => Math.abs(array(trace.high)[at])));
  const rows = traces.map((trace) => {
    const swatch = element("i");
    swatch.style.background = trace.color;
    const ends = new Set([trace.low, trace.high].map((end) => figure(array(end)[at], size)));
    const value = element("b", {}, `${[...ends].join(" to ")} ${panel.unit}`);
    return element("div", {}, swatch, trace.name, value);
  });
  const when = step > 1 ? `and the ${lengthText(step)} that follow` : `(slot ${slot})`;
  tooltip.replaceChildren(`${momentText(at * step)} ${when}`, ...rows);
  tooltip.hidden = false;
  const fits = clientX + 16 + tooltip.offsetWidth < document.documentElement.clientWidth;
  tooltip.style.left = `${Math.max(0, fits ? clientX + 16 : clientX - 16 - tooltip.offsetWidth)}px`;
  tooltip.style.top = `${clamp(clientY - 20, 0, innerHeight - tooltip.offsetHeight)}px`;
}
