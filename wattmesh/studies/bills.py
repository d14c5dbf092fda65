"""What each site gains from sharing energy."""

from wattmesh.results.bills import statements
from wattmesh.results.tables import Tables


def sharing_gains(with_ties: Tables, without_ties: Tables) -> dict[str, dict[str, float]]:
    """By site: its adjusted bill in each run, and the difference. Gains sum to the cluster's.

    Ties also change where work runs, and nobody is paid for running it. So a back end that does
    more work (`extra_work_mwh`) may lose although every trade suited it.
    """
    shared, alone = statements(with_ties), statements(without_ties)
    return {
        name: {
            "without_sharing": alone[name]["adjusted"],
            "with_sharing": bill["adjusted"],
            "gain": alone[name]["adjusted"] - bill["adjusted"],
            "payments": bill["sharing"],
            "extra_work_mwh": bill["work_mwh"] - alone[name]["work_mwh"],
        }
        for name, bill in shared.items()
    }
