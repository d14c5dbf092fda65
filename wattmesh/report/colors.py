"""One colour for each thing, in every plot."""

_SERIES = (
    *("#2563a8", "#e07b22", "#2a9d6f", "#b8478f", "#3aa9c9"),
    *("#c9a400", "#7a5cc4", "#8c5a3c", "#d1495b", "#6b8e23"),
)
INK = "#1f2933"
GREY = "#8793a0"
RED = "#c8372d"
GRID = "#8c9bab"
SOLAR = "#f2c12e"
BATTERY = "#2a9d6f"
CHARGE = "#7a5cc4"
TIE = "#b8478f"
WORK = "#5b8fd0"

_POLICIES = {
    "immediate": GREY,
    "offline": INK,
    "adaptive": _SERIES[0],
    "lyapunov": _SERIES[1],
    "mpc": _SERIES[2],
    "no-sharing": _SERIES[3],
    "traditional": _SERIES[6],
    "greedy": _SERIES[5],
}


def nth(index: int) -> str:
    return _SERIES[index % len(_SERIES)]


def of_policy(name: str, index: int) -> str:
    return _POLICIES.get(name, _SERIES[7 + index % 3])


def faded(color: str, opacity: float = 0.45) -> str:
    red, green, blue = bytes.fromhex(color[1:])
    return f"rgba({red},{green},{blue},{opacity})"
