"""Collects what is wrong with a scenario, so that one message can list it all."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

from wattmesh.model.errors import InputError

MAX_LISTED = 20


@dataclass
class Findings:
    source: str
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def raise_errors(self) -> None:
        errors = list(dict.fromkeys(self.errors))
        if len(errors) == 1:
            raise InputError(f"{self.source}: {errors[0]}")
        if errors:
            lines = [f"  - {error}" for error in errors[:MAX_LISTED]]
            if len(errors) > MAX_LISTED:
                lines.append(f"  and {len(errors) - MAX_LISTED} more")
            raise InputError("\n".join([f"{self.source} has {len(errors)} errors:", *lines]))


def quoted(value: object) -> str:
    """A user's value, short and free of control characters."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:121])
    return f'"{text}"' if len(text) <= 120 else f'"{text[:117]}..."'


def listed(values: Iterable[object], most: int = 12) -> str:
    values = list(values)
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(quoted(value) for value in values[:most]) + more


def suggest(word: str, known: Iterable[str], most: int = 1) -> str:
    """A sentence that offers the nearest of `known`, or all of them where none is near."""
    by_fold = {name.casefold(): name for name in known}
    folded = word.casefold()
    near = get_close_matches(folded, by_fold, n=most, cutoff=0.6)
    near += [name for name in by_fold if folded and folded in name and name not in near]
    if near:
        return f"Did you mean {' or '.join(quoted(by_fold[name]) for name in near[:most])}?"
    return f"Choose from {listed(by_fold.values(), 20)}." if by_fold else "There are none."


def suggest_key(word: str, known: Iterable[str]) -> str:
    """The same for a key, whose value must change too if its unit does."""
    hint = suggest(word, known)
    if (kilo := re.search(r"(?<!per)_k(wh?)$", word.casefold())) and (
        mega := re.search(r'^Did.*_m(wh?)"\?$', hint)
    ):
        unit = f"M{mega[1].capitalize()}"
        hint += f" That is in {unit}, so divide the value by 1,000." * (kilo[1] == mega[1])
    return hint
