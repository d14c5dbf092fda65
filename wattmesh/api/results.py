"""A run's results, as a notebook reads them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh.inputs.problems import suggest
from wattmesh.model.errors import InputError
from wattmesh.model.text import join_names
from wattmesh.results.bills import statements
from wattmesh.results.scores import summarise
from wattmesh.results.tables import Tables
from wattmesh.storage.run_folder import load_results
from wattmesh.studies.audit import audit_tables
from wattmesh.studies.results import Summary


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    summary: Summary  # as in summary.json
    _tables: Tables

    def __repr__(self) -> str:
        summary = self.summary
        cost = f"{summary['cost']['adjusted']:,.2f} {summary['currency']}"
        return f"<Result of {summary['policy']} on {summary['scenario']!r}: {cost}>"

    @property
    def cost(self) -> float:
        """The adjusted cost, by which policies are compared."""
        return self.summary["cost"]["adjusted"]

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of a table, with its file's rows. `pandas.DataFrame` takes them as they are.

        `time` is in UTC.
        """
        tables, cluster = self._tables, self._tables.cluster
        backs = tables.site_columns("back_end")
        found: dict[str, tuple[dict[str, list[str]], dict[str, Any]]] = {
            "front_ends": ({"name": [site.name for site in cluster.front_ends]}, tables.front_ends),
            "back_ends": ({"name": [site.name for site in cluster.back_ends]}, backs),
            "links": (
                {
                    end: [getattr(k, end) for k in cluster.links]
                    for end in ("front_end", "back_end")
                },
                {"work_mwh": tables.work_mwh},
            ),
            "ties": (
                {
                    key: [t.between[end] for t in cluster.ties]
                    for end, key in enumerate(("from", "to"))
                },
                {"energy_mwh": tables.energy_mwh},
            ),
            "slots": (
                {},
                {
                    "iterations": tables.iterations,
                    "outcome": tables.outcomes,
                    "absent": [join_names(absent) for absent in tables.absent],
                },
            ),
        }
        if name not in found:
            raise InputError(f"there is no table named {name!r}. {suggest(name, list(found))}")
        keys, columns = found[name]
        items = len(next(iter(keys.values()), [None]))
        starts = [tables.run.timeline.utc_time(t).replace(tzinfo=None) for t in range(tables.slots)]
        return {
            "slot": np.arange(tables.slots).repeat(items),
            "time": np.array(starts, dtype="datetime64[us]").repeat(items),
            **{
                key: np.tile(np.array(names, dtype=str), tables.slots)
                for key, names in keys.items()
            },
            **{column: np.array(values).ravel() for column, values in columns.items()},
        }

    def bills(self) -> dict[str, dict[str, float]]:
        """Each site's statement."""
        return statements(self._tables)

    def audit(self) -> list[str]:
        """The first few breaches of each physical law. None, if the run is sound."""
        return audit_tables(self._tables).faults


def result_of(tables: Tables) -> Result:
    return Result(summarise(tables), tables)


def read(folder: str | Path) -> Result:
    """The results in a run's folder."""
    return result_of(load_results(Path(folder)))
