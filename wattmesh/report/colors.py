"""One colour for each thing, in every plot, and no colour for two things.

A hue is a family: the grid is steel, batteries green, work blue, ties pink, prices orange, and
limits and faults red. Within one, what comes in is dark and what goes out is pale.
"""

INK = "#1f2933"
GREY = "#8793a0"
NET_IMPORT, IMPORT, EXPORT = "#2c4a5e", "#6f8ea3", "#bccdd9"
STORED, DISCHARGE, CHARGE = "#17694a", "#2a9d6f", "#9bd8b8"
ARRIVING, QUEUED, WORK = "#123f73", "#2f77c4", "#7db2ea"
FROM_TIES, TO_TIES = "#b8478f", "#e5b1d2"
SOLAR, CURTAILED, LOAD = "#f2c12e", "#9c7c00", "#4a4541"
BUY, SELL = "#d9730d", "#f0b070"
LIMIT, REJECTED, RESERVE, ABSENT = "#c8372d", "#f08a7a", "#e0526c", "#7a1710"
PEAKS = ("#9e2a2b", "#e4572e", "#5e1b1c", "#ef959d")
HIGHEST, MEAN, LOWEST = "#9b7fc4", "#4b2e73", "#c3b1dd"
PLANNED, DONE = "#6d63e8", "#111827"
ITERATIONS, GAP, FALLBACK = "#6d6459", "#a3937d", "#c98f8a"

SERIES = {
    "demand_mw": ARRIVING,
    "buy_price": BUY,
    "sell_price": SELL,
    "solar_mw": SOLAR,
    "base_load_mw": LOAD,
    "import_limit_mw": LIMIT,
    "reserve_mwh": RESERVE,
}
COSTS = {
    "grid": IMPORT,
    "battery": DISCHARGE,
    "transfer": WORK,
    "rejection": REJECTED,
    "late": QUEUED,
    "peak": PEAKS[2],
    "fixed": NET_IMPORT,
    "carbon": ITERATIONS,
    "breach": LIMIT,
    "closing": CURTAILED,
}
# For sites, or whatever else a page has a list of.
_LISTED = (
    *("#0e9fb5", "#8e5bd0", "#8c5a3c", "#7f9a1e"),
    *("#f06fa6", "#0b5f66", "#c79a62", "#5b2a6e"),
    *("#55c9c0", "#b39ddb", "#5a3a22", "#b5c94a"),
    *("#a81d5c", "#4f8f8a", "#d9c39a", "#86608e"),
)
_POLICIES = {
    "adaptive": "#4338ca",
    "immediate": "#a3a3a3",
    "offline": "#000000",
    "lyapunov": "#c026d3",
    "mpc": "#14b8a6",
    "no-sharing": "#f5a3ff",
    "traditional": "#78350f",
    "greedy": "#a3c60f",
}
_OWN_POLICIES = ("#1d4ed8", "#0e7490", "#be185d")


def nth(index: int) -> str:
    return _LISTED[index % len(_LISTED)]


def of_policy(name: str, index: int) -> str:
    return _POLICIES.get(name, _OWN_POLICIES[index % len(_OWN_POLICIES)])


def ramp(share: float) -> str:
    """For values in order, from pale at 0 to dark at 1."""
    ends = zip(bytes.fromhex("b4b0f5"), bytes.fromhex("1e1b5b"), strict=True)
    return "#" + bytes(round(pale + share * (dark - pale)) for pale, dark in ends).hex()


def faded(color: str, opacity: float = 0.45) -> str:
    red, green, blue = bytes.fromhex(color[1:])
    return f"rgba({red},{green},{blue},{opacity})"
