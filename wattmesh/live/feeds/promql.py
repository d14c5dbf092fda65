"""From a PromQL query to one for the time of the samples that it reads.

`timestamp()` gives a sample's own time only for a bare selector. Around anything else, even
`sum(x)`, it gives the time of asking. So the selectors are picked out of the query.
"""

import re

_STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)"""
_LABELS = rf"""\{{(?:{_STRING}|[^}}"'`])*\}}"""
_NAME = r"[a-zA-Z_:][\w:]*+"
_TOKEN = re.compile(
    rf"{_STRING}|\d[\w.]*|\[[^\]]*\]"
    r"|(?i:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)"
    r"|(?P<shift>@|(?i:offset)(?![\w:]))"
    r"|(?P<choice>(?i:or|unless)(?![\w:]))"
    r"|(?i:and|bool|atan2|group_left|group_right|inf|nan)(?![\w:])"
    rf"|{_NAME}(?=\s*(?:\(|(?i:by|without)\s*\())"
    rf"|(?P<selector>{_NAME}(?:\s*{_LABELS})?|{_LABELS})(?:\s*\[(?P<range>[\w\s]+)\])?",
    re.ASCII,
)


def sample_time_query(query: str) -> str | None:
    """It gives the time of the oldest series. None where that says nothing about the value."""
    query = re.sub(rf"({_STRING})|#.*", lambda match: match[1] or "", query)
    tokens = list(_TOKEN.finditer(query))
    ranges = {token["selector"]: token["range"] for token in tokens if token["selector"]}
    has_choice = len(ranges) > 1 and any(token["choice"] for token in tokens)
    if not ranges or has_choice or any(token["shift"] for token in tokens):
        return None
    times = []
    for number, (selector, length) in enumerate(ranges.items()):
        time = f"min(timestamp({selector}))"
        if length:  # a range still holds the samples of a series that has ended
            time += f" or max(max_over_time(timestamp({selector})[{length}:15s]))"
        times.append(f'label_replace({time}, "n", "{number}", "", "")')
    return f"min({' or '.join(times)})"
