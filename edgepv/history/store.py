"""The gateway's history of readings and weather runs, in one SQLite file.

The daemon writes to it while other commands read it or import into it. Every change is one
transaction that is on the disk when the call returns.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.disk.files import write_atomically
from edgepv.history import store_rows

FILE_NAME = "history.db"
FORMAT = 1
# Every weather run is kept for this many days, and of older ones one per source in each period.
ALL_RUNS_DAYS = 30
THINNED_PERIOD_S = 6 * HOUR_S
FOR_EVER_S = 2**40

_APPLICATION_ID = int.from_bytes(b"EdPV")
# A short log is soon overwritten in place. One that grows costs the file system's journal as well.
_LOG_PAGES = 100
# Small pages, because the log takes a whole page for each that a commit touches.
_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE readings (
    time_s INTEGER PRIMARY KEY, power_w REAL NOT NULL,
    curtailed INTEGER NOT NULL, imported INTEGER NOT NULL
);
CREATE TABLE runs (
    issue_s INTEGER NOT NULL, source TEXT NOT NULL, body BLOB NOT NULL, UNIQUE (issue_s, source)
);
"""
_IMPORT_READING = """
INSERT INTO readings VALUES (?, ?, ?, 1) ON CONFLICT DO UPDATE
SET power_w = excluded.power_w, curtailed = excluded.curtailed
WHERE imported AND (power_w != excluded.power_w OR curtailed != excluded.curtailed)
"""
_ADD_RUN = """
INSERT INTO runs VALUES (?, ?, ?) ON CONFLICT DO UPDATE
SET body = excluded.body WHERE body != excluded.body
"""


class StoreError(EdgepvError):
    """The disk is full or read-only. The same call may work later."""


class BusyStoreError(StoreError):
    """Another process is writing, as an import does."""


class DamagedStoreError(StoreError):
    """The file will not get better by itself."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding}; `edgepv run` sets it aside and saves what it can")
        self.finding = finding


class Store:
    def __init__(self, state: Path, write: bool = False, wait_s: float = 30) -> None:
        """With `write`, the directory and the file are made if they are missing."""
        self.path = state.absolute() / FILE_NAME
        with self._translated():
            if not self.path.exists():
                if not write:
                    raise InputError(
                        f"{state}: no history here; give the daemon's directory with --state"
                    )
                _create(self.path)
            self._db = self._connect("rw" if write else "ro", wait_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def readings(self, start_s: float = 0, end_s: float = FOR_EVER_S) -> Readings:
        """The five-minute slots that end after `start_s` and by `end_s`."""
        query = (
            "SELECT time_s, power_w, curtailed = 1 FROM readings WHERE time_s > ? AND time_s <= ? "
            "AND typeof(power_w) = 'real' AND curtailed NOT NULL ORDER BY time_s"
        )
        span = (int(start_s) - SLOT_S, int(end_s) - SLOT_S)
        return store_rows.to_readings(self._rows(query, *span))

    def runs(self, start_s: float = 0, end_s: float = FOR_EVER_S) -> Iterator[WeatherRun]:
        """The runs issued after `start_s` and by `end_s`, in that order."""
        query = "SELECT * FROM runs WHERE issue_s > ? AND issue_s <= ? ORDER BY issue_s, source"
        for row in self._rows(query, int(start_s), int(end_s)):
            if run := store_rows.to_run(*row):
                yield run

    def span_s(self) -> tuple[int, int] | None:
        """From the first reading's start to the last one's end."""
        ((first_s, last_s),) = self._rows(
            "SELECT (SELECT min(time_s) FROM readings), (SELECT max(time_s) FROM readings)"
        )
        return None if first_s is None else (first_s, last_s + SLOT_S)

    def counter(self, name: str) -> int:
        found = list(self._rows("SELECT CAST(value AS INTEGER) FROM counters WHERE name = ?", name))
        return int(found[0][0] or 0) if found else 0

    def record(
        self, readings: Iterable[Readings] = (), runs: Iterable[WeatherRun] = (), **counters: int
    ) -> None:
        """What the daemon measured and fetched."""
        with self._transaction() as db:
            for each in readings:
                rows = store_rows.of_readings(each)
                db.executemany("REPLACE INTO readings VALUES (?, ?, ?, 0)", rows)
            db.executemany(_ADD_RUN, map(store_rows.of_run, runs))
            db.executemany("REPLACE INTO counters VALUES (?, ?)", counters.items())

    def import_history(
        self, readings: Iterable[Readings] = (), runs: Iterable[WeatherRun] = ()
    ) -> tuple[int, int]:
        """How many five-minute slots and how many runs are new or changed.

        An import replaces an earlier import, but never what the daemon measured. If anything
        changed, the daemon learns its whole history anew.
        """
        with self._transaction() as db:
            rows = (row for each in readings for row in store_rows.of_readings(each))
            slots = db.executemany(_IMPORT_READING, rows).rowcount
            issues = db.executemany(_ADD_RUN, map(store_rows.of_run, runs)).rowcount
            if slots or issues:
                db.execute("REPLACE INTO counters VALUES ('imports', ?)", [self.imports + 1])
        return slots, issues

    @property
    def imports(self) -> int:
        return self.counter("imports")

    def restore(self, rows: Iterable[tuple[int, float, int, int]]) -> int:
        """Take rows from the readings table of another file, and count them."""
        with self._transaction() as db:
            return db.executemany("REPLACE INTO readings VALUES (?, ?, ?, ?)", rows).rowcount

    def restamp(self, start_s: float, end_s: float, by_s: float) -> None:
        """Move what the daemon recorded in this span, by a clock that was off, to its true time."""
        values = (floor_to(start_s, SLOT_S), int(end_s), round(by_s / SLOT_S) * SLOT_S)
        within = "FROM readings WHERE time_s BETWEEN ? AND ? AND NOT imported"
        with self._transaction() as db:
            rows = db.execute(f"SELECT * {within}", values[:2]).fetchall()
            db.execute(f"DELETE {within}", values[:2])
            moved = ((time_s + values[2], *rest) for time_s, *rest in rows)
            db.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)", moved)
            db.execute(
                "UPDATE OR REPLACE runs SET issue_s = issue_s + ? WHERE issue_s BETWEEN ? AND ?",
                (int(by_s), int(start_s), int(end_s)),
            )

    def prune(self, keep_days: int) -> None:
        """Keep the newest days that have data. No clock is asked, so a wrong one does no harm."""
        with self._transaction() as db:
            for table, stamp in (("readings", "time_s"), ("runs", "issue_s")):
                oldest_s = self._start_of_newest(keep_days, table, stamp)
                db.execute(f"DELETE FROM {table} WHERE {stamp} < ?", [oldest_s])
            whole_s = self._start_of_newest(ALL_RUNS_DAYS, "runs", "issue_s")
            db.execute(
                "DELETE FROM runs WHERE issue_s < :whole_s AND EXISTS (SELECT 1 FROM runs AS later "
                "WHERE later.issue_s > runs.issue_s AND later.source = runs.source "
                "AND later.issue_s < (runs.issue_s / :period_s + 1) * :period_s)",
                {"whole_s": whole_s, "period_s": THINNED_PERIOD_S},
            )

    def verify(self) -> None:
        """Read the whole file, to find damage where no query has been."""
        if (verdict := list(self._rows("PRAGMA quick_check(1)"))) != [("ok",)]:
            raise self._damaged(str(verdict[0][0]).splitlines()[-1])

    def _start_of_newest(self, days: int, table: str, stamp: str) -> int:
        start_s = FOR_EVER_S
        for _ in range(days):
            ((last_s,),) = self._rows(
                f"SELECT max({stamp}) FROM {table} WHERE {stamp} < ?", start_s
            )
            if not isinstance(last_s, int):
                return 0
            start_s = last_s // DAY_S * DAY_S
        return start_s

    def _connect(self, mode: str, wait_s: float) -> sqlite3.Connection:
        if not self.path.stat().st_size:
            raise self._damaged("it is empty")
        try:
            return self._checked(f"mode={mode}", wait_s)
        except sqlite3.OperationalError as error:
            no_room = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR")
            if mode != "ro" or not error.sqlite_errorname.startswith(no_room):
                raise
        # A reader must make the log's index, which a full or read-only disk does not allow.
        return self._checked("immutable=1", wait_s)

    def _checked(self, access: str, wait_s: float) -> sqlite3.Connection:
        uri = f"{self.path.as_uri()}?{access}"
        db = sqlite3.connect(uri, timeout=wait_s, isolation_level=None, uri=True)
        try:
            (maker,) = db.execute("PRAGMA application_id").fetchone()
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if maker != _APPLICATION_ID or not 0 < version < 100:
                raise self._damaged("it is not edgepv's")
            if version != FORMAT:
                raise InputError(
                    f"{self.path}: format {version} is unknown; a newer edgepv wrote it, so upgrade"
                )
            db.executescript(
                "PRAGMA synchronous = FULL; PRAGMA cache_size = -64; PRAGMA temp_store = MEMORY;"
                f"PRAGMA wal_autocheckpoint = {_LOG_PAGES};"
                f"PRAGMA journal_size_limit = {2 * 1024 * _LOG_PAGES};"
            )
        except BaseException:
            db.close()
            raise
        return db

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with self._translated():
            yield from self._db.execute(query, values)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._translated(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"{self.path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise self._damaged("its text is garbled") from None
        except sqlite3.DatabaseError as error:
            # Our SQL is fixed, so a plain error means that the stored schema has changed.
            kind = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
            if kind.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
                raise self._damaged(str(error)) from None
            failure = BusyStoreError if kind.startswith("SQLITE_BUSY") else StoreError
            raise failure(f"{self.path}: {error}") from None

    def _damaged(self, cause: str) -> DamagedStoreError:
        return DamagedStoreError(f"{self.path} is damaged ({cause[:80]})")


def read_history(
    state: Path, start_s: float = 0, end_s: float = FOR_EVER_S
) -> tuple[Readings, tuple[WeatherRun, ...]]:
    """What became known after `start_s` and by `end_s`. Empty if nothing was ever stored."""
    if not (state / FILE_NAME).exists():
        return store_rows.to_readings(()), ()
    with Store(state) as store:
        return store.readings(start_s, end_s), tuple(store.runs(start_s, end_s))


def _create(path: Path) -> None:
    """All at once, so that a file without its tables can only be a damaged one."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        image = bytearray(db.serialize())
    image[18:20] = b"\2\2"  # the file format's mark for write-ahead logging
    path.parent.mkdir(parents=True, exist_ok=True)
    for leftover in ("-wal", "-shm"):
        path.with_name(path.name + leftover).unlink(missing_ok=True)
    write_atomically(path, bytes(image))
    if os.name == "posix" and os.geteuid() == 0:
        # `sudo edgepv import` must leave a file that the service can write. SQLite gives its own
        # files to this one's owner.
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)
