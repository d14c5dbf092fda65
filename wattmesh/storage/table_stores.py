"""Stores that keep no records, and write what the tables need of each straight into them.

They serve a run in memory, in which nobody is ever late or restarted.
"""

from array import array
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from wattmesh.model.quantities import COLUMNS
from wattmesh.protocol.configs import Config
from wattmesh.protocol.records import Record
from wattmesh.results.tables import Tables
from wattmesh.storage.journal_tables import LedgerRows, count_solves
from wattmesh.storage.store import MemoryStore

_SLOTS_AT_ONCE = 128


class _SiteStore(MemoryStore):
    def __init__(self, config: Config, tables: Tables, index: int) -> None:
        super().__init__(config)
        columns = tables.site_columns(config.role)
        names = [
            name for name in columns if name in COLUMNS[config.role] or name == "marginal_price"
        ]
        self._tables, self._columns = tables, [columns[name][:, index] for name in names]
        self._row_of, self._rows = itemgetter(*names), array("d")
        self._last_slot = tables.slots - 1

    def append(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.kind == "closed":
                count_solves(self._tables, closed := vars(record))
                self._rows.extend(self._row_of(vars(closed["result"])))
                if closed["slot"] % _SLOTS_AT_ONCE == 0 or closed["slot"] == self._last_slot:
                    self._write_rows(closed["slot"] + 1)

    def _write_rows(self, end_slot: int) -> None:
        rows = np.array(self._rows).reshape(-1, len(self._columns))
        for column, values in zip(self._columns, rows.T, strict=True):
            if (column[end_slot - len(rows) : end_slot] != values).any():
                column[end_slot - len(rows) : end_slot] = values
        del self._rows[:]


class _ClusterStore(MemoryStore):
    """The coordinator's, or the grid operator's."""

    def __init__(self, config: Config, tables: Tables) -> None:
        super().__init__(config)
        self._tables, self._ledger = tables, LedgerRows(tables)

    def append(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.kind == "settled":
                self._ledger.add(vars(record))
            elif record.kind == "traded":
                count_solves(self._tables, vars(record))


def table_stores(configs: Sequence[Config], tables: Tables) -> list[MemoryStore]:
    groups = tables.cluster.front_ends, tables.cluster.back_ends
    places = {site.name: index for sites in groups for index, site in enumerate(sites)}
    return [
        _SiteStore(config, tables, places[config.name])
        if config.name in places
        else _ClusterStore(config, tables)
        for config in configs
    ]
