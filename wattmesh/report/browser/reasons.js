// A decision in plain words. A reason is given only where the recorded figures bear it out.

function near(one, other, size) {
  return Math.abs(one - other) <= 2e-4 * Math.max(size, Math.abs(one), Math.abs(other));
}

/** The curve's prices just below and just above a level. They differ only on a break. */
function pricesAt({ prices, breaks }, level, size) {
  const at = (mwh) => prices[breaks.filter((edge) => edge <= mwh).length];
  return [at(level - 1e-4 * size), at(level + 1e-4 * size)];
}

/** -1, 0 or 1: whether a price is below, within or above a range. */
function against(price, [low, high]) {
  const slack = 2e-3 * Math.max(Math.abs(price), Math.abs(low), Math.abs(high));
  return price < low - slack ? -1 : price > high + slack ? 1 : 0;
}

function rangeText([low, high]) {
  return [...new Set([figure(low), figure(high)])].join(" to ");
}

/** The ways in which the slot was not an ordinary one. */
function caveats(now) {
  return [
    now.stale && "One of its live inputs had no fresh value.",
    now.absent && "It was absent from this slot, so nothing flowed to it or from it.",
    now.fallback && "It did not hear this slot's settlement, and followed its fallback.",
    !now.agreed && "The slot was settled before the agents fully agreed on the flows.",
  ].filter(Boolean);
}

/** An action that the curve does not explain, though a deadline may. */
function overruled(now, action, byDeadline) {
  const isSure = byDeadline && !now.fallback && !now.stale;
  return isSure ? `But to meet its wait limit, it ${action}.` : `It ${action}.`;
}

function energyReason({ site }, now, unit) {
  const size = site.capacity_mw || now.bought + now.sold;
  const isAtLimit = now.bought >= now.importLimit * (1 - 1e-4);
  const deals = [
    [now.bought, "bought", "from the grid"],
    [now.sold, "sold", "to the grid"],
    [now.shared, "took", "from its ties"],
    [-now.shared, "gave", "to its ties"],
    [now.curtailed, "curtailed", "of its own generation"],
  ]
    .filter(([mw]) => mw > 1e-4 * size)
    .map(([mw, verb, where]) => `${verb} ${figure(mw)} MW ${where}`);
  const hasPeak = site.peak || site.demand_charges.length;
  const extras = [site.carbon_price && "carbon", hasPeak && "the demand charge"].filter(Boolean);
  return (
    `Energy: one more MWh here cost ${figure(now.energyPrice)} ${unit}` +
    `${extras.length ? `, counting ${extras.join(" and ")}` : ""} (the grid's prices: buy ` +
    `${figure(now.buyPrice)}, sell ${figure(now.sellPrice)}). ` +
    `It ${deals.join(" and ") || "neither bought nor sold"}.` +
    (isAtLimit ? ` Its import limit was ${figure(now.importLimit)} MW, which comes first.` : "")
  );
}

function workReason({ site }, now) {
  const running = site.pue * now.energyPrice;
  const later = pricesAt(now.queue, now.queueEnd, site.queue_mwh);
  const side = against(running, later);
  const ran = `${figure(now.processed, now.capacity)} MW`;
  const isIdle = near(now.processed, 0, now.capacity);
  const isEmpty = near(now.queueEnd, 0, site.queue_mwh);
  let outcome = overruled(now, `ran ${ran}`, side > 0 && site.deadline);
  if (isIdle && isEmpty) outcome = "It had no work to run.";
  else if (side <= 0 && near(now.processed, now.capacity, 0)) {
    outcome = `So it ran at its full capacity, ${ran}.`;
  } else if (side <= 0 && isEmpty) outcome = `So it ran all the work that it had, ${ran}.`;
  else if (side >= 0 && isIdle) outcome = "So it ran nothing, and let the work wait.";
  else if (side === 0) outcome = `So it ran ${ran}, up to where the two were equal.`;
  else if (side > 0 && !now.fallback && near(now.queueEnd, site.queue_mwh, 0)) {
    outcome = `But its queue was full, so it had to run ${ran}.`;
  }
  const comparison = ["less than", "the same as", "more than"][side + 1];
  return (
    `Work: running a MWh now cost ${figure(running)}, ${comparison} the ${rangeText(later)} ` +
    `that its curve put on leaving it queued. ${outcome}`
  );
}

function batteryReason({ site: { battery } }, now) {
  const worth = pricesAt(now.battery, now.batteryEnd, battery.max_mwh).map((p) => 0 - p).reverse();
  const chargeBelow = worth.map((price) => battery.charge_efficiency * price - battery.wear_cost);
  const dischargeAbove = worth.map((p) => p / battery.discharge_efficiency + battery.wear_cost);
  const charging = against(now.energyPrice, chargeBelow);
  const discharging = against(now.energyPrice, dischargeAbove);
  const at = (level) => near(now.batteryEnd, level, battery.max_mwh);
  const told = (follows, action) => `${follows ? "So it" : "It"} ${action}.`;
  let outcome = told(false, "stayed idle");
  if (now.charged > 1e-4 * battery.charge_mw) {
    outcome = told(charging <= 0, `charged at ${figure(now.charged)} MW`);
  } else if (now.discharged > 1e-4 * battery.discharge_mw) {
    outcome = told(discharging >= 0, `discharged at ${figure(now.discharged)} MW`);
  } else if (charging >= 0 && discharging <= 0) outcome = "So it stayed idle.";
  else if (charging < 0 && at(battery.max_mwh)) outcome = "But it was full, so it stayed idle.";
  else if (discharging > 0 && at(battery.min_mwh)) outcome = "But it was empty, so it stayed idle.";
  else if (discharging > 0 && (at(now.reserve) || now.batteryEnd < now.reserve)) {
    outcome = "But it had only its reserve, so it stayed idle.";
  }
  // On a break, the step that decided is the one that the level moved along.
  const below = chargeBelow[now.charged > 0 ? 1 : 0];
  const above = dischargeAbove[now.discharged > 0 ? 0 : 1];
  return (
    `Battery: its curve valued a stored MWh at ${rangeText(worth)}. After losses and wear, ` +
    `charging paid below ${figure(below)} and discharging above ${figure(above)}, and energy ` +
    `cost ${figure(now.energyPrice)}. ${outcome}`
  );
}

function intakeReason({ site }, now, unit) {
  const later = pricesAt(now.queue, now.queueEnd, site.queue_mwh);
  const side = against(site.reject_cost, later);
  const rejected = `rejected ${figure(now.demand - now.accepted)} of the ${figure(now.demand)} MW`;
  let outcome = overruled(now, rejected, site.deadline);
  if (now.demand === 0) outcome = "No work arrived.";
  else if (near(now.accepted, now.demand, 0)) {
    outcome = `${side >= 0 ? "So it" : "It"} accepted all ${figure(now.demand)} MW that arrived.`;
  } else if (side <= 0) outcome = `So it ${rejected} that arrived.`;
  else if (near(now.queueEnd, site.queue_mwh, 0)) {
    outcome = `But its queue was full, so it ${rejected}.`;
  }
  return (
    `Intake: its curve put ${rangeText(later)} ${unit} on work left in its queue, and ` +
    `rejecting it cost ${figure(site.reject_cost)}. ${outcome}`
  );
}

/** What a back end would charge for one more MWh of work: to queue it, or to run it at once. */
function workPrice({ site }, now) {
  const [, queued] = pricesAt(now.queue, now.queueEnd, site.queue_mwh);
  const running = site.pue * now.energyPrice;
  const canRun = !near(now.processed, now.capacity, 0);
  if (near(now.queueEnd, site.queue_mwh, 0)) return canRun ? running : null;
  return canRun ? Math.min(queued, running) : queued;
}

/** Each offer has its link, the MW `sent`, and its `price` with the link's cost (null: no room). */
function sendingReason(offers) {
  if (!offers.length) return "Sending: it has no links.";
  const size = Math.max(...offers.map((offer) => offer.link.capacity_mw));
  const used = offers.filter((offer) => offer.sent > 1e-4 * size);
  const named = ({ link, price }) =>
    `${link.back_end} (${price === null ? "now full" : `at ${figure(price)}`})`;
  const [cheapest] = offers.filter((offer) => offer.price !== null && !used.includes(offer));
  const sends = used.slice(0, 4).map((offer) => `${figure(offer.sent)} MW to ${named(offer)}`);
  if (used.length > 4) sends.push(`some to ${used.length - 4} more`);
  return (
    "Sending: work goes where the link's cost plus the back end's price for work is lowest, if " +
    `that beats keeping it. It sent ${sends.join(", ") || "nothing"}.` +
    (cheapest ? ` The cheapest that it did not use was ${named(cheapest)}.` : "")
  );
}
