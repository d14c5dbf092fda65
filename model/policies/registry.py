"""The policies that a scenario can name."""

from ..errors import InputError
from .base import Policy


def policy_named(name: str) -> Policy:
    # Each is imported when asked for, so that an agent loads only its own.
    if name == "lyapunov":
        from .lyapunov import LYAPUNOV

        return LYAPUNOV
    if name == "adaptive":
        from .adaptive import ADAPTIVE

        return ADAPTIVE
    raise InputError(f"there is no policy named {name!r}. Choose lyapunov or adaptive.")
