"""The policies that a scenario can name."""

from wattmesh.model.errors import InputError
from wattmesh.model.policies.base import Policy


def policy_named(name: str) -> Policy:
    # Each is imported when asked for, so that an agent loads only its own.
    if name == "lyapunov":
        from wattmesh.model.policies.lyapunov import LYAPUNOV

        return LYAPUNOV
    if name == "adaptive":
        from wattmesh.model.policies.adaptive import ADAPTIVE

        return ADAPTIVE
    raise InputError(f"there is no policy named {name!r}. Choose lyapunov or adaptive.")
