// Local time. Plots run along slot numbers, so that a change of the clocks leaves neither a gap
// nor a fold, and only their labels are times. A "wall" time is read with the UTC methods.

const clock = report.clock;
const MINUTE = 60e3;
const DAY = 1440 * MINUTE;
const TICK_STEPS = [
  ...[1, 5, 15, 30].map((seconds) => seconds * 1e3),
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE),
  ...[1, 2, 4, 7, 14, 28].map((days) => days * DAY),
];
const A_MONDAY = 4 * DAY;

function zoneAt(slot) {
  return clock.zones.findLast((zone) => zone.slot <= slot) ?? clock.zones[0];
}

function wallAt(slot, zone = zoneAt(slot)) {
  return Math.round(clock.startMs + slot * clock.slotMs + zone.offsetMs);
}

function dayText(wall, withYear = false) {
  const [weekday, day, month, year] = new Date(wall).toUTCString().split(/,? /);
  return `${weekday} ${Number(day)} ${month}${withYear ? ` ${year}` : ""}`;
}

function hourText(wall) {
  return new Date(wall).toISOString().slice(11, wall % MINUTE ? 19 : 16);
}

function momentText(slot) {
  return `${dayText(wallAt(slot), true)}, ${hourText(wallAt(slot))} ${zoneAt(slot).name}`;
}

function lengthText(slots) {
  const minutes = (slots * clock.slotMs) / MINUTE;
  return minutes < 120 ? `${figure(minutes)} min` : `${figure(Math.round(minutes / 6) / 10)} h`;
}

/** The places from `first` to `last` at which the wall clock shows a multiple of `step`. */
function roundTimes(first, last, step) {
  return clock.zones.flatMap((zone, index) => {
    const end = clock.zones[index + 1]?.slot ?? Infinity;
    const origin = wallAt(0, zone);
    const from = wallAt(Math.max(first, zone.slot), zone) - A_MONDAY;
    const found = [];
    for (let wall = Math.ceil(from / step) * step + A_MONDAY; ; wall += step) {
      const slot = (wall - origin) / clock.slotMs;
      if (slot > last || slot >= end) return found;
      found.push({ slot, wall, zone });
    }
  });
}

function monthTicks(first, last, every) {
  const starts = roundTimes(first, last, DAY).filter(({ wall }) => new Date(wall).getUTCDate() === 1);
  const ticks = starts.filter((_, index) => index % every === 0);
  const ticktext = ticks.map(({ wall }) => dayText(wall, true).split(" ").slice(2).join(" "));
  return { tickvals: ticks.map((tick) => tick.slot), ticktext };
}

function timeTicks([first, last], most) {
  const least = Math.max(((last - first) * clock.slotMs) / most, clock.slotMs);
  const step = TICK_STEPS.find((length) => length >= least) ?? TICK_STEPS.at(-1);
  if (step >= 28 * DAY) return monthTicks(first, last, Math.ceil(least / (30 * DAY)));
  const ticks = roundTimes(first, last, step);
  const changes = zoneAt(first) !== zoneAt(last);
  const ticktext = ticks.map(({ wall, zone }, index) => {
    if (step >= DAY) return dayText(wall);
    const newDay = index === 0 || dayText(ticks[index - 1].wall) !== dayText(wall);
    return hourText(wall) + (changes ? ` ${zone.name}` : "") + (newDay ? `\n${dayText(wall)}` : "");
  });
  return { tickvals: ticks.map((tick) => tick.slot), ticktext };
}

/** The whole run, its weeks and its days, to zoom to. */
function periods() {
  const found = [{ name: "Whole run", range: [0, clock.slots] }];
  for (const [step, prefix] of [[7 * DAY, "Week from "], [DAY, ""]]) {
    if (clock.slots * clock.slotMs <= step || clock.slotMs >= step) continue;
    const starts = roundTimes(0, clock.slots, step).map((tick) => tick.slot);
    const edges = [...new Set([0, ...starts, clock.slots])];
    edges.slice(1).forEach((end, index) => {
      found.push({ name: prefix + dayText(wallAt(edges[index])), range: [edges[index], end] });
    });
  }
  return found;
}
