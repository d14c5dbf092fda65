// Puts each figure on the page, with its pickers.

function mountViews(root, { pickers, views }) {
  const options = pickers.map((_, at) => [...new Set(views.map((view) => view.key[at]))]);
  const selects = pickers.map((label, at) =>
    picker(label, options[at], (index) => {
      if (label === "Policy") choose("policy", options[at][index]);
      else build();
    }),
  );
  const controls = selects
    .map((select, at) => element("label", {}, pickers[at], select))
    .filter((_, at) => options[at].length > 1);
  const panels = element("div", { className: "panels" });
  const caption = element("figcaption");
  root.append(element("div", { className: "controls" }, ...controls), panels, caption);
  let shown = [];

  function build() {
    const key = selects.map((select, at) => options[at][select.selectedIndex]);
    const view = views.find((one) => one.key.every((part, at) => part === key[at])) ?? views[0];
    if (key.length > 1) root.dataset.site = key[1];
    shown.forEach(({ node }) => Plotly.purge(node));
    const last = view.panels.findLast((panel) => panel.traces);
    shown = view.panels.map((panel) => {
      const legendRows = Math.ceil(((panel.traces ?? panel.data).length * 125) / root.clientWidth);
      const height = panel.height + (panel === last ? 20 : 0) + 19 * (legendRows - 1);
      const isWide = Boolean(panel.traces || panel.wide);
      return { panel, isLast: panel === last, ...panelBox(panel.title, height, isWide) };
    });
    panels.replaceChildren(...shown.map(({ box }) => box));
    draw(true);
  }

  function draw(everything) {
    const overTime = shown.map(({ panel }) => panel).filter((panel) => panel.traces);
    caption.textContent = resolutionText(overTime, plotWidth(root));
    if (!shown.length) caption.textContent = "This is zero throughout the run.";
    for (const { panel, node, isLast } of shown) {
      if (panel.traces) {
        drawSoon(node, () => drawOverTime(node, panel, isLast));
      } else if (everything) drawSoon(node, () => plot(node, panel.data, panel.layout));
    }
  }

  listeners.push((change) => {
    if (change === "slot") return shown.forEach(({ node }) => markSlot(node));
    if (change !== "policy") return draw(change === "width");
    const index = pickers[0] === "Policy" ? options[0].indexOf(state.policy) : -1;
    if (index < 0) return;
    selects[0].selectedIndex = index;
    build();
  });
  build();
}

function resolutionText(panels, width) {
  const coarse = panels.filter((panel) => slotsPerPoint(panel, width) > 1);
  const means = coarse.find((panel) => panel.traces.some(isMean));
  const lines = coarse.find((panel) => !panel.traces.some(isMean));
  const step = coarse[0]?.traces[0]?.step ?? 1;
  const length = (panel) => lengthText(slotsPerPoint(panel, width));
  const parts = [];
  if (means) parts.push(`Power is averaged over ${length(means)}.`);
  if (lines && step > 1) {
    parts.push(`${means ? "Other lines" : "Lines"} keep the extremes of each ${length(lines)}.`);
  }
  if (step > 1) {
    parts.push(`This file holds steps of ${lengthText(step)}; the CSV tables have every slot.`);
  } else if (means && TOUCH) parts.push("Pick a period at the top of the page to zoom in.");
  else if (means) parts.push("Drag to zoom in for every slot, and double-click to zoom out.");
  return parts.join(" ");
}

function mountPeriods() {
  const found = periods();
  const select = picker("Period", [...found.map(({ name }) => name), "Zoomed in"], (index) =>
    choose("range", found[index].range),
  );
  select.lastChild.hidden = select.lastChild.disabled = true;
  listeners.push(() => {
    const index = found.findIndex(({ range }) => String(range) === String(state.range));
    select.selectedIndex = index < 0 ? found.length : index;
  });
  document.querySelector("nav > div").append(select);
}

document.body.append(tooltip);
document.body.dataset.state = "drawn";
if (report.figures.length && clock.slots) mountPeriods();
document.querySelectorAll("figure").forEach((root, index) => {
  const spec = report.figures[index];
  (spec.kind === "explorer" ? mountExplorer : mountViews)(root, spec);
});
state.width = document.body.clientWidth;
addEventListener("resize", () => {
  if (document.body.clientWidth !== state.width) choose("width", document.body.clientWidth);
});
