"""A running back end's shadow account. It follows the journal, and is saved so that a restart
need not read all of that."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wattmesh.model.errors import InputError
from wattmesh.model.sites import Frozen
from wattmesh.protocol.configs import BackEndConfig
from wattmesh.results.shadow import ShadowAccount
from wattmesh.storage.files import StorageError, write_text
from wattmesh.storage.journal_tables import site_history, site_rows
from wattmesh.storage.store import Store

SHADOW_FILE = "shadow.json"


class _Saved(Frozen):
    run: str
    account: ShadowAccount


class ShadowKeeper:
    def __init__(self, config: BackEndConfig, store: Store, folder: Path) -> None:
        self._config, self._store, self._path = config, store, folder / SHADOW_FILE
        self._account = ShadowAccount()
        with suppress(OSError, ValidationError):
            saved = _Saved.model_validate_json(self._path.read_bytes())
            if saved.run == config.run.id and saved.account.next_slot <= store.slots_closed():
                self._account = saved.account
        self.report: dict[str, Any] = self._account.report(config.setting.site)  # for any thread

    def catch_up(self) -> None:
        account, site, run = self._account, self._config.setting.site, self._config.run
        try:
            site_in = site_history(self._store)
            for row, following in pairwise(site_rows(self._store, account.next_slot)):
                account.add(site_in(row["slot"]), run.timeline, row, following)
        except InputError:  # an archive has been moved away, so the count goes on from now
            account.next_slot = self._store.slots_closed()
        self.report = account.report(site)
        with suppress(StorageError):  # a full disk is for the journal to report
            write_text(self._path, _Saved(run=run.id, account=account).model_dump_json())
