"""What a shadow run would have saved, against each site's meter where it has one."""

from wattmesh.report.page import Page
from wattmesh.report.words import listed, number
from wattmesh.results.costs import closing_costs, slot_costs
from wattmesh.results.shadow import doubts
from wattmesh.results.tables import Tables


def add_shadow(page: Page, tables: Tables) -> None:
    if not (sites := tables.shadow):
        return
    currency, rows = tables.run.currency, list(sites.values())
    metered = [name for name, row in sites.items() if row["metered_slots"]]
    saving = sum(row["saving"] for row in rows)
    against = "the measured draw" if metered else "running the same work with no controller"
    against += f" at {listed(metered)}" if 0 < len(metered) < len(rows) else ""
    page.section("Shadow", "What the shadow would have saved")
    page.text(
        f"Following the set-points would have {'saved' if saving >= 0 else 'lost'} "
        f"{number(abs(saving))} {currency} at the back ends, against {against}."
        + " The saving above is against the scenario's loads, not the meter."
        * bool(metered)
    )
    size = max(abs(row[key]) for row in rows for key in ("planned_cost", "uncontrolled_cost"))
    labels = {"measured_cost": "As measured"} if metered else {}
    labels |= {
        "uncontrolled_cost": "No controller",
        "planned_cost": "As planned",
        "saving": "Saving",
    }
    columns = {f"Bill, in {currency}": list(sites)}
    columns["Slots"] = [f"{row['slots']:,}" for row in rows]
    if metered:
        columns["Metered"] = [f"{row['metered_slots']:,}" for row in rows]
    for key, label in labels.items():
        columns[label] = ["-" if row[key] is None else number(row[key], size) for row in rows]
    page.columns(columns)
    page.text(
        "Each bill is one site's energy, demand charges and wear, in the slots that settled "
        "in shadow. Where there is no reading, the draw with no controller stands in for the "
        "meter. Work counts where the plan sent it, so only the sum shows what routing saves.",
        "note",
    )
    costs = slot_costs(tables)
    counted = slice(min(r["first_slot"] for r in rows), max(r["last_slot"] for r in rows) + 1)
    parts = [part for part in ("transfer", "rejection", "late") if part in costs]
    unseen = sum(float(costs[part][counted].sum()) for part in parts)
    unseen += float(closing_costs(tables, counted.stop - 1)[: len(tables.cluster.front_ends)].sum())
    if unseen:
        page.text(
            f"The plan also spent {number(unseen)} {currency} on work that was moved, rejected, "
            "late or left at a front end. No meter shows that: set it against today's figure.",
            "note",
        )
    for name, row in sites.items():
        for doubt in doubts(row, currency):
            page.text(f"{name}: {doubt}", "warning")
    if any(row["undone_mwh"] > 1e-6 for row in rows):
        page.text("The rest of this report counts the plan's actions as done.", "note")
