"""The gateway's history of readings, weather runs and the account's days, in one SQLite file.

The daemon writes to it while other commands read it or import into it. Every change is one
transaction that is on the disk when the call returns.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np

from edgepv.account.days import KeptDay, renewed
from edgepv.core.errors import InputError
from edgepv.core.series import Ints, Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.history import store_days, store_file, store_rows
from edgepv.history.cells import batches
from edgepv.history.store_file import FILE_NAME as FILE_NAME
from edgepv.history.store_file import SUCCESSOR_NAME, translated
from edgepv.history.store_file import BusyStoreError as BusyStoreError
from edgepv.history.store_file import DamagedStoreError as DamagedStoreError
from edgepv.history.store_file import StoreError as StoreError

# All weather runs are kept for this many days. After that, each source keeps one run per period.
ALL_RUNS_DAYS = 30
THINNED_PERIOD_S = 6 * HOUR_S
FOR_EVER_S = 2**40

_PART_S = 64 * DAY_S
_READINGS = """
SELECT time_s, power_w, curtailed = 1 FROM (
    SELECT time_s, power_w, curtailed FROM readings
    WHERE time_s > ?1 AND time_s <= ?2 AND time_s NOT IN (SELECT time_s FROM overrides)
    UNION ALL SELECT * FROM overrides WHERE time_s > ?1 AND time_s <= ?2
) WHERE typeof(power_w) = 'real' AND curtailed NOT NULL
"""
_IMPORT_READING = """
REPLACE INTO readings SELECT ?1, ?2, ?3, 1 WHERE NOT EXISTS (
    SELECT 1 FROM readings
    WHERE time_s = ?1 AND (NOT imported OR (power_w = ?2 AND curtailed = ?3))
)
"""
# A portal's export does not say when the site was throttled, so the daemon's flag is kept.
_REPLACE_READING = """
REPLACE INTO overrides SELECT time_s, ?2, max(?3, curtailed) FROM readings
WHERE time_s = ?1
AND coalesce((SELECT power_w IS NOT ?2 FROM overrides WHERE time_s = ?1), power_w != ?2)
"""
_ADD_RUN = """
REPLACE INTO runs SELECT ?1, ?2, ?3
WHERE NOT EXISTS (SELECT 1 FROM runs WHERE issue_s = ?1 AND source = ?2 AND body = ?3)
"""


class Store:
    def __init__(self, state: Path, write: bool = False, wait_s: float = 30) -> None:
        """Open the store. With `write`, create the directory and the file if they are missing."""
        self.path = state.absolute() / FILE_NAME
        store_file.require_recent_sqlite()
        with translated(self.path):
            if not self.path.exists():
                self._require_no_successor()
                if not write:
                    raise InputError(
                        f"{state}: no history here; give the daemon's directory with --state"
                    )
                store_file.create(self.path)
            self._inode = self.path.stat().st_ino
            self._db = store_file.connect(self.path, "rw" if write else "ro", wait_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def readings(self, start_s: float = 0, end_s: float = FOR_EVER_S) -> Readings:
        """Return the slots that end after `start_s` and by `end_s`, except forgotten ones."""
        span = (int(start_s) - SLOT_S, int(end_s) - SLOT_S)
        return store_rows.to_readings(self._rows(_READINGS, *span))

    def readings_in_parts(self) -> Iterator[Readings]:
        """Yield all readings, some weeks at a time, to save memory."""
        query, start_s = "SELECT min(time_s) FROM readings WHERE time_s >= ?", 0
        while (start_s := next(self._rows(query, start_s))[0]) is not None:
            part = self.readings(start_s, start_s + _PART_S)
            if len(part.time_s):
                yield part
            start_s += _PART_S

    def forgotten_s(self) -> Ints:
        """Return the starts of the slots that were forgotten and have not been replaced."""
        rows = self._rows("SELECT time_s FROM overrides WHERE power_w IS NULL")
        return np.fromiter((time_s for (time_s,) in rows), np.int64)

    def runs(self, start_s: float = 0, end_s: float = FOR_EVER_S) -> Iterator[WeatherRun]:
        """Yield the runs that were issued after `start_s` and by `end_s`, oldest first."""
        for row in self.packed_runs(start_s, end_s):
            if run := store_rows.to_run(*row):
                yield run

    def packed_runs(
        self, start_s: float = 0, end_s: float = FOR_EVER_S
    ) -> Iterator[tuple[int, str, bytes]]:
        """Yield the same runs as they are stored: the issue time, the source and the packed
        table."""
        query = "SELECT * FROM runs WHERE issue_s > ? AND issue_s <= ? ORDER BY issue_s, source"
        return self._rows(query, int(start_s), int(end_s))

    def days(
        self, first: date | None = None, last: date | None = None, after_revision: int = 0
    ) -> Iterator[KeptDay]:
        """Yield the account's days from `first` to `last`, both included, oldest first.

        To get only the days that have changed, pass an earlier `days_revision` as `after_revision`.
        """
        query = "SELECT body FROM days WHERE day BETWEEN ? AND ? AND revision > ? ORDER BY day"
        span = (first or date.min).toordinal(), (last or date.max).toordinal()
        for (body,) in self._rows(query, *span, after_revision):
            if day := store_days.to_day(body):
                yield day

    @property
    def days_revision(self) -> int:
        """A number that rises whenever a day of the account is added or changed."""
        return self.counter(store_days.REVISION)

    def days_span(self) -> tuple[date, date] | None:
        """The first and the last day of the account."""
        ((first, last),) = self._rows(
            "SELECT (SELECT min(day) FROM days), (SELECT max(day) FROM days)"
        )
        return None if first is None else (date.fromordinal(first), date.fromordinal(last))

    def span_s(self) -> tuple[int, int] | None:
        """Return the start of the first reading and the end of the last, or None without any."""
        ((first_s, last_s),) = self._rows(
            "SELECT (SELECT min(time_s) FROM readings), (SELECT max(time_s) FROM readings)"
        )
        return None if first_s is None else (first_s, last_s + SLOT_S)

    def counter(self, name: str) -> int:
        found = list(self._rows("SELECT CAST(value AS INTEGER) FROM counters WHERE name = ?", name))
        return int(found[0][0] or 0) if found else 0

    def record(
        self,
        readings: Iterable[Readings] = (),
        runs: Iterable[WeatherRun] = (),
        days: Iterable[store_days.GivenDay] = (),
        **counters: int,
    ) -> None:
        """Store what the daemon measured and fetched, its forecaster's days, and its counters."""
        with self._transaction() as db:
            store_days.update(db, days)
            for each in readings:
                rows = store_rows.of_readings(each)
                db.executemany("REPLACE INTO readings VALUES (?, ?, ?, 0)", rows)
            db.executemany(_ADD_RUN, map(store_rows.of_run, runs))
            db.executemany("REPLACE INTO counters VALUES (?, ?)", counters.items())

    def restore_days(self, days: Iterable[KeptDay]) -> int:
        """Store days from a site folder unchanged, and count the new or changed ones."""
        with self._transaction() as db:
            return store_days.write(db, days)

    def renew_days(self, replay: Mapping[date, KeptDay]) -> None:
        """Merge in the days from a replay of the whole history, and add 1 to `replays`."""
        with self._transaction() as db:
            start_s, _ = self.span_s() or (FOR_EVER_S, FOR_EVER_S)
            forgotten_hours = set(np.unique(self.forgotten_s() // HOUR_S).tolist())
            store_days.write(db, list(renewed(self.days(), replay, start_s, forgotten_hours)))
            db.execute("REPLACE INTO counters VALUES ('replays', ?)", [self.counter("replays") + 1])

    def import_history(
        self,
        readings: Iterable[Readings] = (),
        runs: Iterable[WeatherRun] = (),
        replace: bool = False,
        relearn: bool = True,
    ) -> tuple[int, int]:
        """Import readings and runs, and return how many slots and runs are new or changed.

        An import always replaces an earlier import. With `replace` it also overrides what the
        daemon measured or was told to forget, until `remember` undoes that.
        """
        with self._transaction() as db:
            slots = 0
            for rows in (
                rows for each in readings for rows in batches(store_rows.of_readings(each))
            ):
                taken = "SELECT 1 FROM readings WHERE time_s BETWEEN ? AND ? LIMIT 1"
                # This checks each row, which would double a first import's time.
                query = _IMPORT_READING
                if not db.execute(taken, (rows[0][0], rows[-1][0])).fetchall():
                    query = "REPLACE INTO readings VALUES (?, ?, ?, 1)"
                slots += db.executemany(query, rows).rowcount
                slots += db.executemany(_REPLACE_READING, rows).rowcount if replace else 0
            issues = db.executemany(_ADD_RUN, map(store_rows.of_run, runs)).rowcount
            self._count_revision(slots + issues if relearn else 0)
        return slots, issues

    def forget(self, start_s: int, end_s: int) -> int:
        """Hide these slots from all readers, even if they are stored later. Count the new ones."""
        query = (
            "REPLACE INTO overrides SELECT ?1, NULL, NULL "
            "WHERE NOT EXISTS (SELECT 1 FROM overrides WHERE time_s = ?1 AND power_w IS NULL)"
        )
        slots_s = range(floor_to(start_s, SLOT_S), end_s, SLOT_S)
        with self._transaction() as db:
            return self._count_revision(db.executemany(query, zip(slots_s)).rowcount)

    def remember(self, start_s: int, end_s: int) -> int:
        """Undo `forget` and a replacing import, and count the slots."""
        query = "DELETE FROM overrides WHERE time_s >= ? AND time_s < ?"
        with self._transaction() as db:
            return self._count_revision(db.execute(query, (start_s, end_s)).rowcount)

    @property
    def imports(self) -> int:
        """How often the history was edited. When this rises, the daemon learns its history anew."""
        return self.counter("imports")

    def _count_revision(self, changes: int) -> int:
        if changes:
            self._db.execute("REPLACE INTO counters VALUES ('imports', ?)", [self.imports + 1])
        return changes

    def put_rows(self, table: str, columns: str, rows: Iterable[tuple[object, ...]]) -> None:
        """Store rows of another file's table as they are, unless their keys are taken."""
        marks = ", ".join("?" for _ in columns.split(","))
        with self._transaction() as db:
            db.executemany(f"INSERT OR IGNORE INTO {table} ({columns}) VALUES ({marks})", rows)

    def rowids(self, table: str, first: int, last: int) -> set[int]:
        query = f"SELECT rowid FROM {table} WHERE rowid BETWEEN ? AND ?"
        return {rowid for (rowid,) in self._rows(query, first, last)}

    def aggregate(self, table: str, expression: str) -> int:
        """Return an SQL aggregate of a whole table, such as `count(*)`, or 0 if it is NULL."""
        ((value,),) = self._rows(f"SELECT {expression} FROM {table}")
        return int(value or 0)

    def checkpoint(self) -> None:
        """Move the write-ahead log into the file, so that the file can be moved or copied alone."""
        with translated(self.path):
            self._db.execute("PRAGMA wal_checkpoint(FULL)").fetchall()

    def copy_to(self, state: Path) -> None:
        """Copy the store as it is at one moment, while other processes go on writing to it."""
        path = state / FILE_NAME
        with translated(path), closing(sqlite3.connect(path)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            self._db.backup(copy)

    def restamp(self, start_s: float, end_s: float, by_s: float) -> None:
        """Shift what the daemon recorded in this span by `by_s`, to correct for a wrong clock."""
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
            # A day that ended by the wrong clock has the wrong hours and date, so it is deleted.
            ended = (int(start_s) - DAY_S, int(end_s) - DAY_S)
            db.execute("DELETE FROM days WHERE start_s > ? AND start_s <= ?", ended)

    def prune(self, keep_days: int) -> None:
        """Keep only the newest `keep_days` days that have data, and thin out old weather runs.

        The age is counted from the data and not from the clock, so a wrong clock deletes nothing.
        """
        with self._transaction() as db:
            for table, stamp in (("readings", "time_s"), ("runs", "issue_s")):
                oldest_s = self._start_of_newest(keep_days, table, stamp)
                db.execute(f"DELETE FROM {table} WHERE {stamp} < ?", [oldest_s])
            db.execute("DELETE FROM overrides WHERE time_s < (SELECT min(time_s) FROM readings)")
            whole_s = self._start_of_newest(ALL_RUNS_DAYS, "runs", "issue_s")
            db.execute(
                "DELETE FROM runs WHERE issue_s < :whole_s AND EXISTS (SELECT 1 FROM runs AS later "
                "WHERE later.issue_s > runs.issue_s AND later.source = runs.source "
                "AND later.issue_s < (runs.issue_s / :period_s + 1) * :period_s)",
                {"whole_s": whole_s, "period_s": THINNED_PERIOD_S},
            )

    def verify(self) -> None:
        """Check the whole file, to find damage in parts that no query has read."""
        if (verdict := list(self._rows("PRAGMA quick_check(1)"))) != [("ok",)]:
            raise store_file.damaged(self.path, str(verdict[0][0]).splitlines()[-1])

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

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with translated(self.path):
            yield from self._db.execute(query, values)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with translated(self.path), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._require_no_successor()
            if self.path.stat().st_ino != self._inode:
                raise BusyStoreError(f"{self.path} was repaired meanwhile; try again")
            yield self._db

    def _require_no_successor(self) -> None:
        if self.path.with_name(SUCCESSOR_NAME).exists():
            raise BusyStoreError(
                f"{self.path} is being repaired; start the daemon if it is stopped, and try again"
            )


def read_history(
    state: Path, start_s: float = 0, end_s: float = FOR_EVER_S
) -> tuple[Readings, tuple[WeatherRun, ...]]:
    """Return what became known after `start_s` and by `end_s`; nothing if there is no store."""
    return read_readings(state, start_s, end_s), tuple(stream_runs(state, start_s, end_s))


def read_readings(state: Path, start_s: float, end_s: float) -> Readings:
    if not (state / FILE_NAME).exists():
        return store_rows.to_readings(())
    with Store(state) as store:
        return store.readings(start_s, end_s)


def stream_runs(state: Path, start_s: float, end_s: float) -> Iterator[WeatherRun]:
    """Yield the stored runs one at a time, because three years of them would take 350 MiB."""
    if (state / FILE_NAME).exists():
        with Store(state) as store:
            yield from store.runs(start_s, end_s)
