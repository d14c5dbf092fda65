"""Rules that span several keys of a scenario file. Each is one small function."""

import math
import unicodedata

from wattmesh.inputs.limits import MAX_SITES
from wattmesh.inputs.problems import Findings, quoted, suggest
from wattmesh.inputs.schema import ScenarioFile, site_label
from wattmesh.model.sites import COORDINATOR, GRID_OPERATOR


def check_file(file: ScenarioFile, findings: Findings) -> None:
    if len(file.sites) > MAX_SITES:
        findings.errors.append(
            f"{len(file.sites):,} sites are over the limit of {MAX_SITES}. Split the cluster."
        )
        findings.raise_errors()
    for check in (_names, _links, _ties, _batteries, _deadlines, _price_range):
        check(file, findings)


def _names(file: ScenarioFile, findings: Findings) -> None:
    seen = set()
    for site in file.sites:
        name = unicodedata.normalize("NFC", site.name)
        if name.casefold() in (COORDINATOR, GRID_OPERATOR):
            findings.errors.append(
                f"{site_label(site)}: that name is reserved for a process. Choose another."
            )
        elif name in seen:
            findings.errors.append(f"two sites are named {quoted(name)}. Rename one of them.")
        seen.add(name)


def _require_site(file: ScenarioFile, findings: Findings, place: str, kind: str, name: str) -> None:
    names = [site.name for site in getattr(file, kind)]
    if name not in names:
        findings.errors.append(
            f"{place}: there is no {kind.replace('_', ' ')} named {quoted(name)}. "
            + suggest(name, names)
        )


def _links(file: ScenarioFile, findings: Findings) -> None:
    seen: dict[tuple[str, str], int] = {}
    for count, link in enumerate(file.link, 1):
        _require_site(file, findings, f"link {count}", "front_end", link.front_end)
        _require_site(file, findings, f"link {count}", "back_end", link.back_end)
        if (first := seen.setdefault((link.front_end, link.back_end), count)) != count:
            findings.errors.append(
                f"links {first} and {count} both join {quoted(link.front_end)} to "
                f"{quoted(link.back_end)}. Keep one, with their total capacity."
            )
    linked = {name for pair in seen for name in pair}
    findings.errors.extend(
        f'{site_label(site)}: the key "capacity_mw" is missing. Add it.'
        for site in file.back_end
        if site.name in linked and not site.gives("capacity_mw")
    )
    findings.errors.extend(
        f'{site_label(site)}: the key "queue_mwh" is missing. Add it, '
        "or give max_wait_minutes and the queue is sized for that wait."
        for site in (*file.front_end, *(site for site in file.back_end if site.name in linked))
        if not site.gives("queue_mwh") and site.max_wait_minutes is None
    )
    fed_by_links = [s for s in file.back_end if s.gives("capacity_mw") and not s.measured_queue_mwh]
    for sites, fate in (
        (file.front_end, "none of its work can run"),
        (fed_by_links, "it gets no work"),
    ):
        findings.warnings.extend(
            f"{site_label(site)} has no link, so {fate}."
            for site in sites
            if site.name not in linked
        )


def _ties(file: ScenarioFile, findings: Findings) -> None:
    seen: dict[frozenset[str], int] = {}
    for count, tie in enumerate(file.tie, 1):
        one, other = tie.between
        for name in tie.between:
            _require_site(file, findings, f"tie {count}", "back_end", name)
        if one == other:
            findings.errors.append(
                f"tie {count} joins {quoted(one)} to itself. Name two different back ends."
            )
        elif (first := seen.setdefault(frozenset(tie.between), count)) != count:
            findings.errors.append(
                f"ties {first} and {count} both join {quoted(one)} and {quoted(other)}. "
                "A tie carries energy both ways: keep one."
            )


def _batteries(file: ScenarioFile, findings: Findings) -> None:
    for site in file.back_end:
        if (battery := site.battery) is None:
            continue
        place = f"{site_label(site)}, battery"
        if battery.min_mwh > battery.max_mwh:
            findings.errors.append(
                f"{place}: min_mwh ({battery.min_mwh:g}) is above max_mwh ({battery.max_mwh:g}). "
                "Swap or correct them."
            )
        elif not battery.min_mwh <= battery.initial_mwh <= battery.max_mwh:
            side = "below min_mwh" if battery.initial_mwh < battery.min_mwh else "above max_mwh"
            findings.warnings.append(
                f"{place}: initial_mwh ({battery.initial_mwh:g}) is {side}. "
                "The battery returns to its range as fast as it can."
            )


def _deadlines(file: ScenarioFile, findings: Findings) -> None:
    for site in file.sites:
        if site.late_cost is not None and site.max_wait_minutes is None:
            findings.errors.append(f"{site_label(site)}: late_cost needs max_wait_minutes. Add it.")


def _price_range(file: ScenarioFile, findings: Findings) -> None:
    declared = file.control.price_range
    if declared is not None and declared[0] > declared[1]:
        findings.errors.append(
            f"control.price_range: {declared[0]:g} is above {declared[1]:g}. "
            "Put the lowest sell price first, then the highest buy price."
        )


def whole_slots(minutes: float, slot_minutes: float) -> int | None:
    count = round(minutes / slot_minutes)
    return count if count and math.isclose(count * slot_minutes, minutes) else None
