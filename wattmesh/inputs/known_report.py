"""In words, what is known of each series and when, for `wattmesh check`."""

from collections.abc import Iterator
from datetime import datetime

from wattmesh.inputs.clocks import duration, find_zone, local_time
from wattmesh.inputs.known.terms import Rule, Term
from wattmesh.inputs.scenario import Scenario
from wattmesh.model.periods import slot_starts_us

_MOST_NOTICES = 5


def known_lines(scenario: Scenario) -> Iterator[str]:
    """Plain numbers are left out."""
    for site, series in scenario.series.items():
        for key in series:
            known = scenario.known.get(site, {}).get(key)
            if known is None and not is_number(scenario, site, key):
                yield f"{site}.{key}: only its present value"
            if known is None or known.is_number:
                continue
            terms = {term.name: term for term in (*known.hint, *known.terms)}
            for name, term in sorted(terms.items()):
                is_hint = ".forecast" in name
                yield f"{site}.{name}: {'a hint; ' * is_hint}{_when(term, scenario, is_hint)}"


def is_number(scenario: Scenario, site: str, key: str) -> bool:
    """For a series that declares nothing."""
    forms = (r.format for r in scenario.series_reports if (r.site, r.key) == (site, key))
    return next(forms, "constant") == "constant" and key not in scenario.live.feeds.get(site, ())


def _when(term: Term, scenario: Scenario, is_hint: bool) -> str:
    timeline = scenario.timeline
    zone, (hour, minute) = find_zone(timeline.timezone), divmod(term.published_minute, 60)
    words = {
        "now": "only its present value",
        "day-ahead": f"each day's values from {hour:02}:{minute:02} on the day before",
        "always": "as far as its source lists it" if term.is_live else "always",
    }[term.known]
    if term.known == "always" and (edges := term.rows.edges):
        last = edges[-1] if term.rows.values[-1] is not None else edges[-2]
        if last <= (timeline.slots or 0):
            words += f", up to {_text(local_time(int(slot_starts_us(timeline, last)), zone))}"
    if is_hint or not term.rules:
        return words
    noticed = [rule for rule in term.rules if rule.notice_us is not None]
    if len(noticed) < len(term.rules) and not term.daily:
        words += "; its schedule always"

    def notice(rule: Rule) -> str:
        assert rule.span_us is not None
        ahead = f"{duration(rule.notice_us)} before" if rule.notice_us else "as it starts"
        return f"the rule for {_text(local_time(rule.span_us[0], zone))} only {ahead}"

    more = [f"{len(noticed) - _MOST_NOTICES} more with notice"] * (len(noticed) > _MOST_NOTICES)
    return "; ".join([words, *map(notice, noticed[:_MOST_NOTICES]), *more])


def _text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"
