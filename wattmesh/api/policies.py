"""Checks on a policy of the user's, so that a slip in it gets a plain message."""

from dataclasses import replace
from typing import Any

import numpy as np

from wattmesh.model.curves import PriceCurve
from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy, SitePolicy

LARGEST_PRICE = 1e15  # leaves room below what a message can hold


def checked(policy: object) -> Policy:
    classes = (policy.front_end, policy.back_end) if isinstance(policy, Policy) else (None,)
    if not all(isinstance(kind, type) and issubclass(kind, SitePolicy) for kind in classes):
        raise InputError(
            f"{policy!r} is not a policy. Give a name, or Policy(MyFrontEnd, MyBackEnd) with "
            "subclasses of FrontEndPolicy and BackEndPolicy."
        )
    front_end: type[FrontEndPolicy]
    back_end: type[BackEndPolicy]
    front_end, back_end = map(_checking, classes)
    return Policy(front_end, back_end)


def _checking(kind: Any) -> Any:
    def curves(self: Any, view: Any) -> Curves:
        found, site = kind.curves(self, view), self.setting.site
        place = f"for {site.name!r} in slot {view.slot}"
        wanted = ["queue", "battery"] if getattr(site, "battery", None) else ["queue"]
        if not isinstance(found, Curves) or not all(
            isinstance(getattr(found, key), PriceCurve) for key in wanted
        ):
            raise InputError(
                f"{kind.__name__}.curves gave {found!r} {place}. "
                f"Return Curves({', '.join(f'{key}=PriceCurve(...)' for key in wanted)})."
            )
        announce = np.ravel(found.announce if found.announce is not None else ())
        curves = [curve for curve in (found.queue, found.battery) if isinstance(curve, PriceCurve)]
        numbers = np.concatenate([announce, *(curve.prices for curve in curves)])
        if numbers.dtype.kind != "f" or not (np.abs(numbers) <= LARGEST_PRICE).all():
            raise InputError(
                f"{kind.__name__}.curves gave {found!r} {place}. Prices, and what is announced, "
                f"must be numbers of at most {LARGEST_PRICE:g}."
            )
        return replace(found, announce=tuple(announce.astype(float).tolist()))

    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind)(kind.__name__, (kind,), names | {"curves": curves})
