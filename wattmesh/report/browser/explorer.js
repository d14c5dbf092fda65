// The decision explorer: one site in one slot, in words and on its curves.

/** A site's figures and curves in the slot that is kept in `row`. */
function siteAt(explorer, { columns, curves, stale }, row) {
  const now = { agreed: array(explorer.agreed)[row], stale: array(stale)[row] };
  for (const [name, values] of Object.entries(columns)) now[name] = array(values)[row];
  for (const [name, curve] of Object.entries(curves)) {
    const inRow = (values, steps) =>
      Array.from({ length: steps }, (_, step) => array(values)[step * explorer.slots.length + row])
        .filter(Number.isFinite);
    const prices = inRow(curve.prices, curve.steps);
    if (prices.length) now[name] = { prices, breaks: inRow(curve.breaks, curve.steps - 1) };
  }
  return now;
}

/** A front end's links, cheapest first. */
function offersTo(explorer, front, row) {
  const offers = front.links.map((link) => {
    const back = explorer.sites.find(({ site }) => site.name === link.back_end);
    const now = siteAt(explorer, back, row);
    const price = now.queue && !now.absent ? workPrice(back, now) : null;
    return { link, sent: array(link.sent)[row], price: price === null ? null : price + link.cost };
  });
  return offers.sort((one, other) => (one.price ?? 1e300) - (other.price ?? 1e300));
}

const hasWork = ({ site }) => site.capacity_mw > 0 || site.queue_mwh > 0;

function reasons(explorer, entry, row) {
  const now = siteAt(explorer, entry, row);
  const unit = `${explorer.currency}/MWh`;
  if (!now.queue) return [...caveats(now), "Its journal has no curves for this slot."];
  const found = entry.isFront
    ? [intakeReason(entry, now, unit), sendingReason(offersTo(explorer, entry, row))]
    : [energyReason(entry, now, unit), ...(hasWork(entry) ? [workReason(entry, now)] : [])];
  if (now.battery) found.push(batteryReason(entry, now));
  return [...caveats(now), ...found];
}

/** Each plot: a curve as the reader should see it, the level's move, and the prices that it met. */
function curvePlots(explorer, entry, row) {
  const [{ site }, now, found] = [entry, siteAt(explorer, entry, row), []];
  if (!now.queue) return found;
  const queue = {
    title: "Queue: the price of leaving one more MWh of work for later",
    axis: "Queued work (MWh)",
    curve: now.queue,
    span: [0, site.queue_mwh],
    move: [now.queueStart, now.queueEnd],
    color: "#2f77c4",
  };
  if (entry.isFront) {
    const [best] = offersTo(explorer, entry, row).filter((offer) => offer.price !== null);
    const prices = [["rejecting it", site.reject_cost]];
    if (best) prices.push([`sending it to ${best.link.back_end}`, best.price]);
    return [{ ...queue, prices }];
  }
  const running = ["running it now", site.pue * now.energyPrice];
  if (hasWork(entry)) found.push({ ...queue, prices: [running] });
  if (now.battery) {
    const { wear_cost: wear, ...battery } = site.battery;
    found.push({
      title: "Battery: the worth of one more stored MWh",
      axis: "Stored energy (MWh)",
      curve: { ...now.battery, prices: now.battery.prices.map((price) => 0 - price) },
      span: [battery.min_mwh, battery.max_mwh],
      move: [now.batteryStart, now.batteryEnd],
      color: "#17694a",
      prices: [
        ["storing it now costs", (now.energyPrice + wear) / battery.charge_efficiency],
        ["using it now earns", (now.energyPrice - wear) * battery.discharge_efficiency],
      ],
    });
  }
  return found;
}

function drawCurve(node, { axis, curve, span, move, color, prices }, unit) {
  const [low, high] = [Math.min(span[0], ...move), Math.max(span[1], ...move)];
  const edges = [low, ...curve.breaks.map((edge) => clamp(edge, low, high)), high];
  const heights = move.map((level) => curve.prices[curve.breaks.filter((b) => b <= level).length]);
  const line = (name, x, y, style) => {
    const hovertext = y.map((price, at) => `${figure(x[at])} MWh: ${figure(price)} ${unit}`);
    return { name, x, y, hovertext, mode: "lines", line: style };
  };
  const level = (name, at, marker) => ({
    ...line(`${name}: ${figure(move[at], high)} MWh`, [move[at]], [heights[at]]),
    mode: "markers",
    marker,
    cliponaxis: false,
  });
  const steps = [...curve.prices, curve.prices.at(-1)];
  const data = [
    line("its curve", edges, steps, { color, shape: "hv", width: 2.5 }),
    ...prices.map(([name, price], at) => {
      const style = { color: ["#d9730d", "#f0b070"][at], dash: "dash", width: 1.5 };
      return line(`${name}: ${figure(price)}`, [low, high], [price, price], style);
    }),
    level("before", 0, { symbol: "circle-open", size: 12, color: INK }),
    level("after", 1, { size: 8, color: INK }),
  ];
  const yaxis = { title: { text: unit }, rangemode: "tozero" };
  const xaxis = { title: { text: axis }, range: [low, high], zeroline: false };
  return plot(node, data, { xaxis, yaxis });
}

function mountExplorer(root, explorer) {
  const { sites, slots } = explorer;
  const names = sites.map(({ site }) => site.name);
  let [row, asked] = [slots.indexOf(explorer.first.slot), explorer.first.slot];
  const select = picker("Site", names, () => update());
  select.selectedIndex = explorer.first.site;
  const slider = element("input", { type: "range", min: 0, max: slots.length - 1 });
  const box = element("input", { type: "number", min: 0, max: clock.slots - 1 });
  const stepper = (text, by) =>
    element("button", { onclick: () => go(slots[clamp(row + by, 0, slots.length - 1)]) }, text);
  const words = element("div", { className: "reasons" });
  const panels = element("div", { className: "panels" });
  const toast = element("div", { className: "toast", hidden: true });
  slider.setAttribute("aria-label", "Time");
  slider.addEventListener("input", () => go(slots[slider.valueAsNumber]));
  box.addEventListener("change", () => {
    go(clamp(Math.round(box.valueAsNumber) || 0, 0, clock.slots - 1));
  });
  const controls = [element("label", {}, "Site", select), element("label", {}, "Slot", box)];
  controls.push(stepper("Earlier", -1), stepper("Later", 1), slider);
  root.append(element("div", { className: "controls" }, ...controls), words, panels, toast);

  function paragraphs() {
    const entry = sites[select.selectedIndex];
    const role = entry.isFront ? "Front end" : hasWork(entry) ? "Back end" : "Site";
    const lines = [`${role} ${entry.site.name}, ${momentText(slots[row])} (slot ${slots[row]})`];
    if (asked !== slots[row]) lines.push(`Slot ${asked} is not in this file; this is the nearest.`);
    return [...lines, ...reasons(explorer, entry, row)].map((text) => element("p", {}, text));
  }

  function update() {
    [slider.value, box.value, toast.hidden] = [row, slots[row], true];
    words.replaceChildren(...paragraphs());
    const plots = curvePlots(explorer, sites[select.selectedIndex], row);
    if (plots.length !== panels.children.length) {
      panels.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
      panels.replaceChildren(...plots.map(({ title }) => panelBox(title, 320, false).box));
    }
    panels.querySelectorAll(".panel > .plot").forEach((node, at) => {
      drawSoon(node, () => drawCurve(node, plots[at], `${explorer.currency}/MWh`));
    });
  }

  function go(slot) {
    const gap = (at) => Math.abs(slots[at] - slot);
    [asked, row] = [slot, slots.reduce((best, _, at) => (gap(at) < gap(best) ? at : best), 0)];
    update();
    choose("slot", slots[row]);
  }

  // A click far from here gets its answer where the reader is looking.
  document.addEventListener("slot", ({ detail, target }) => {
    const site = names.indexOf(target.closest("figure").dataset.site);
    if (site >= 0) select.selectedIndex = site;
    go(detail);
    const hide = () => (toast.hidden = true);
    const link = element("a", { href: "#decisions", onclick: hide }, "Curves and other sites");
    toast.replaceChildren(element("button", { onclick: hide }, "Close"), ...paragraphs(), link);
    toast.hidden = false;
  });
  listeners.push((change) => {
    if (change === "width") update();
    if (change === "range") toast.hidden = true;
  });
  update();
}
