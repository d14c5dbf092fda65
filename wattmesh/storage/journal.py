"""A journal or a ledger in an SQLite file, which also holds its process's configuration."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, Self, cast

from pydantic import ValidationError

from wattmesh.model.errors import InputError
from wattmesh.protocol.codec import MalformedError, pack, unpack
from wattmesh.protocol.configs import CONFIG, Config, first_slot_of
from wattmesh.protocol.records import RECORD, Archived, Closing, Record
from wattmesh.storage import archives, formats
from wattmesh.storage.archives import Archive, read_archive, write_archive
from wattmesh.storage.files import StorageError, check_format
from wattmesh.storage.store import LATEST_KINDS, closing_kind

JOURNAL_FILE = "journal.sqlite"
LEDGER_FILE = "ledger.sqlite"

_SCHEMA = (
    "CREATE TABLE process (config TEXT NOT NULL)",
    "CREATE TABLE records (position INTEGER PRIMARY KEY, kind TEXT NOT NULL,"
    " slot INTEGER NOT NULL, written REAL NOT NULL, body BLOB NOT NULL)",
    "CREATE INDEX by_kind ON records (kind, slot)",
)
_ARCHIVES = "CREATE TABLE IF NOT EXISTS archives (first_slot INTEGER, end_slot INTEGER, file TEXT)"
_EPOCHS = "CREATE TABLE IF NOT EXISTS earlier_configs (end_slot INTEGER, config TEXT)"
_ARCHIVE_SLOTS = 10_000  # the most in one file
_KEPT_SLOTS = 64  # the latest, which a status shows and a peer may still ask for
_DELETED_SLOTS = 100  # at a time, so that the journal's own process is never kept waiting
_SET_FORMAT = f"PRAGMA user_version = {formats.JOURNAL}"
_INSERT = "INSERT INTO records VALUES (NULL, ?, ?, ?, ?)"
_CANNOT_WRITE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
)


def journal_path(folder: Path, config: Config) -> Path:
    return folder / (LEDGER_FILE if config.role == "coordinator" else JOURNAL_FILE)


class Journal:
    config: Config

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._connection = connection

    @classmethod
    def open(cls, path: Path, config: Config, survive_power_loss: bool = False) -> Self:
        """Open a process's own store for writing, making it if need be.

        A commit always survives the process. To survive the machine it must wait for the disk.
        """
        try:
            journal = cls(path, sqlite3.connect(path, isolation_level=None))
        except sqlite3.Error as error:
            raise StorageError(path, error) from None
        with journal._clear_errors():
            execute = journal._connection.execute
            execute("PRAGMA journal_mode = WAL")
            execute(f"PRAGMA synchronous = {'FULL' if survive_power_loss else 'NORMAL'}")
            execute(f"PRAGMA fullfsync = {int(survive_power_loss)}")  # macOS's fsync does not wait
            execute("PRAGMA cache_size = -256")
            if not execute("SELECT 1 FROM sqlite_master").fetchone():
                with journal._transaction():
                    for statement in _SCHEMA:
                        execute(statement)
                    execute(_SET_FORMAT)
                    execute("INSERT INTO process VALUES (?)", (config.model_dump_json(),))
            journal._read_config()
        if journal.config != config:
            journal.close()
            raise InputError(
                f"{path}: this was written by {journal.config.name!r} of run "
                f"{journal.config.run.id}, with another configuration than this process has. "
                "Use the configuration that wrote it; `wattmesh change` changes a live one."
            )
        with journal._clear_errors():
            execute(_SET_FORMAT)  # an earlier release could not read what this one will add
        return journal

    @classmethod
    def read(cls, path: Path) -> Self:
        """Open a store for reading, whether or not its process is running."""
        uri = f"{path.resolve().as_uri()}?mode=ro"
        try:
            connection = sqlite3.connect(uri, uri=True)
            try:
                connection.execute("PRAGMA user_version")
            except sqlite3.OperationalError:
                # A full or read-only disk has no room for the index of the write-ahead log.
                connection.close()
                logged = path.with_name(f"{path.name}-wal").exists()
                options = "&vfs=unix-none" if logged else "&immutable=1"
                connection = sqlite3.connect(uri + options, uri=True)
                connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}. Restore the file.") from None
        journal = cls(path, connection)
        with journal._clear_errors():
            journal._read_config()
        return journal

    @classmethod
    def share(cls, path: Path) -> Self:
        """Open a store for archiving, whether or not its process is running."""
        with closing(cls.read(path)) as journal:
            is_current = journal._execute("PRAGMA user_version") == [(formats.JOURNAL,)]
        if not is_current:
            raise InputError(
                f"{path}: an earlier release wrote this, and could not read it once it is "
                "archived. Start its process with this release first."
            )
        return cls.open(path, journal.config, survive_power_loss=True)

    def append(self, records: Sequence[Record]) -> None:
        now = time.time()
        rows = [(record.kind, record.slot, now, pack(record)) for record in records]
        with self._clear_errors():
            if len(rows) == 1 and records[0].kind != "snapshot":
                self._connection.execute(_INSERT, rows[0])  # a transaction by itself
                return
            with self._transaction():
                if any(record.kind == "snapshot" for record in records):
                    self._connection.execute("DELETE FROM records WHERE kind = 'snapshot'")
                self._connection.executemany(_INSERT, rows)

    def recover(self) -> tuple[Record, ...]:
        query = "WHERE kind = ? ORDER BY slot DESC, position DESC LIMIT 1"
        if self.config.role in ("coordinator", "grid_operator"):
            return tuple(record for kind in LATEST_KINDS for record in self._records(query, kind))
        return self._records(query, "followed") + self._records(
            "WHERE position >= (SELECT coalesce(max(position), 0) FROM records"
            " WHERE kind = 'snapshot') ORDER BY position"
        )

    def settlements(self, slot: int, most: int) -> tuple[Closing, ...]:
        for archive in self.archives():
            if archive.first_slot <= slot < archive.end_slot:
                slots = range(slot, min(slot + most, archive.end_slot))
                with suppress(InputError):
                    rows = islice(self.fields(closing_kind(self.config), slot), len(slots))
                    return tuple(cast(Closing, RECORD.validate_python(row)) for _, row in rows)
                return tuple(Archived(slot=number) for number in slots)
        query = "WHERE kind = ? AND slot >= ? ORDER BY slot LIMIT ?"
        found = self._records(query, closing_kind(self.config), slot, most)
        return cast(tuple[Closing, ...], found)

    def fields(self, kind: str, first_slot: int = 0) -> Iterator[tuple[float, dict[str, Any]]]:
        query = "SELECT written, body FROM records WHERE kind = ? AND slot >= ? ORDER BY slot"
        for archive in self.archives() if kind in archives.KINDS else ():
            if first_slot < archive.end_slot:
                for _, slot, written, body in read_archive(self.archive_folder, archive, kind):
                    if slot >= first_slot:
                        yield written, unpack(body)
                first_slot = archive.end_slot
        with self._clear_errors():
            for written, body in self._connection.execute(query, (kind, first_slot)):
                yield written, unpack(body)

    def slots_closed(self) -> int:
        query = "SELECT coalesce(max(slot) + 1, ?) FROM records WHERE kind = ?"
        return self._execute(query, first_slot_of(self.config), closing_kind(self.config))[0][0]

    def adopt(self, config: Config) -> None:
        with self._clear_errors(), self._transaction():
            self._execute(_EPOCHS)
            query = "INSERT INTO earlier_configs SELECT ?, config FROM process"
            if (closed := self.slots_closed()) > first_slot_of(self.config):
                self._execute(query, closed)
            self._execute("UPDATE process SET config = ?", config.model_dump_json())
        self.config = config

    def earlier_configs(self) -> list[tuple[int, Config]]:
        with self._clear_errors():
            return [
                (end, CONFIG.validate_json(text)) for end, text in self._rows("earlier_configs")
            ]

    @property
    def archive_folder(self) -> Path:
        return self.path.parent / archives.FOLDER

    def archives(self) -> list[Archive]:
        return [Archive(*row) for row in self._rows("archives")]

    def archive_before(self, end_slot: int) -> list[Archive]:
        """Move records to files, but none that a restart needs. It is safe to interrupt."""
        end_slot = min(end_slot, self.slots_closed() - _KEPT_SLOTS)
        if closing_kind(self.config) == "closed":
            query = "SELECT coalesce(max(slot), 0) FROM records WHERE kind = 'snapshot'"
            end_slot = min(end_slot, self._execute(query)[0][0])
        self._execute(_ARCHIVES)
        kinds, written = f"kind IN {archives.KINDS!r}", []
        done = max([first_slot_of(self.config), *(archive.end_slot for archive in self.archives())])
        for first in range(done, end_slot, _ARCHIVE_SLOTS):
            done = min(first + _ARCHIVE_SLOTS, end_slot)
            query = f"SELECT kind, slot, written, body FROM records WHERE {kinds}"
            rows = self._execute(f"{query} AND slot >= ? AND slot < ? ORDER BY 1, 2", first, done)
            written.append(
                write_archive(self.archive_folder, self.config, range(first, done), rows)
            )
            self._execute("INSERT INTO archives VALUES (?, ?, ?)", *written[-1])
        ((first,),) = self._execute(f"SELECT coalesce(min(slot), 0) FROM records WHERE {kinds}")
        for slot in range(first, done, _DELETED_SLOTS):
            last = min(slot + _DELETED_SLOTS, done)
            self._execute(f"DELETE FROM records WHERE {kinds} AND slot < ?", last)
            time.sleep(0.002)  # SQLite's lock has no queue
        return written

    def copy_to(self, path: Path) -> None:
        """A consistent copy, even while its process writes."""
        with closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)

    def close(self) -> None:
        self._connection.close()

    def _rows(self, table: str) -> list[Any]:
        """Of a table that is made when it is first needed."""
        if not self._execute("SELECT 1 FROM sqlite_master WHERE name = ?", table):
            return []
        return self._execute(f"SELECT * FROM {table} ORDER BY rowid")

    def _execute(self, query: str, *values: object) -> list[Any]:
        with self._clear_errors():
            return self._connection.execute(query, values).fetchall()

    def _records(self, query: str, *values: object) -> tuple[Record, ...]:
        with self._clear_errors():
            rows = self._connection.execute(f"SELECT body FROM records {query}", values)
            return tuple(RECORD.validate_python(unpack(body)) for (body,) in rows)

    def _read_config(self) -> None:
        execute = self._connection.execute
        check_format(self.path, execute("PRAGMA user_version").fetchone()[0], formats.JOURNAL)
        self.config = CONFIG.validate_json(execute("SELECT config FROM process").fetchone()[0])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield

    @contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, MalformedError, ValidationError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _CANNOT_WRITE:
                raise StorageError(self.path, error) from None
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.path}: {cause}. Restore the file from a backup.") from None
