"""Every difference between the methods: the rules by which slots are agreed and solved.

An earlier method is kept so that its traces replay, and so that a release can work beside the one
before it. Policies are no part of a method, since their curves are journalled. A change to any
other decision gets a flag here, which is off in every released method.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Method:
    # Each end of a flow has its own penalty, and agreed flows are rounded.
    has_two_penalties: bool = True
    # With its flows fixed a site has only a merit order left. The direct solver gives that
    # exactly, and breaks ties the same way whichever solver ran the iterations.
    settles_directly: bool = True
    # An iteration's messages are dropped once it is taken, and not used again if a round reopens.
    drops_used_messages: bool = True
    has_quotes: bool = True  # each end tells the other its price and slope, by `admm/quotes.py`
    tops_up_deadlines: bool = True  # a front end with one is settled the larger agreed copy too
    bounds_scales: bool = True  # by `price_scale`
    admits_by_capacity: bool = True  # a back end that is down takes no work
    counts_elapsed_hours: bool = True  # to a month's end, and not hours on the local clock
    tells_of_infeasibility: bool = True
    plans_all_charges: bool = True  # by `peaks/plan.py`, and not `peaks/earlier_limit.py`
    meters_from_start: bool = True  # an interval's slots before the run leave no room under a peak
    has_terms: bool = True  # a coordinator asks the sites before it takes over
    has_standing_routes: bool = True
    # The rest are an agent's own affairs, so they go by its release's latest method.
    books_lost_slots: bool = True
    catches_up_by_ledger: bool = True  # it books each slot that it missed as it hears of it


LATEST_METHOD = 3
METHODS = {3: Method()}
METHODS[2] = replace(
    METHODS[3],
    has_quotes=False,
    tops_up_deadlines=False,
    bounds_scales=False,
    admits_by_capacity=False,
    counts_elapsed_hours=False,
    tells_of_infeasibility=False,
    plans_all_charges=False,
    meters_from_start=False,
    has_terms=False,
    has_standing_routes=False,
    books_lost_slots=False,
    catches_up_by_ledger=False,
)
METHODS[1] = replace(
    METHODS[2], has_two_penalties=False, settles_directly=False, drops_used_messages=False
)
