"""Replacing a damaged store with a new one that holds all that can still be read.

The new file is built in its own folder, while the damaged file stays in place. Once the new file is
complete it is renamed to `SUCCESSOR_NAME`, and then the two files are swapped. If a salvage is
interrupted at any point, the next one continues it.
"""

import shutil
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

from edgepv.core.times import HOUR_S, parse_time
from edgepv.disk.damage import last_set_aside, set_aside
from edgepv.disk.files import sync_folder
from edgepv.history import store_days, store_rows
from edgepv.history.store import Store
from edgepv.history.store_file import (
    FILE_NAME,
    SUCCESSOR_NAME,
    BusyStoreError,
    DamagedStoreError,
    StoreError,
    translated,
)
from edgepv.history.store_pages import Row, leaf_pages

DRAFT_FOLDER = "salvage"
# These counters in the new store let the daemon tell the owner of a salvage even after a restart.
UNTOLD_DAYS = "salvage_untold_days"
SAVED_READINGS = "salvage_readings"
LOST_OVERRIDES = "salvage_lost_overrides"

_TOLD_FOR_DAYS = 7
_SOURCE = "salvage_source"
# These counters are not copied. Without `backfill_s`, the daemon refills the lost readings from
# Home Assistant's statistics. A garbled `clock_s` would stop the recording for a day.
_DROPPED_COUNTERS = ("backfill_s", "clock_s", _SOURCE)
_BATCH = 500
_BUSY_WAIT_S = 1
_TIMES_S = range(parse_time("2000-01-01"), parse_time("2100-01-01"))
_ORDINALS = range(date(2000, 1, 1).toordinal(), date(2200, 1, 1).toordinal())


@dataclass(frozen=True)
class _Table:
    name: str
    columns: str  # beside the rowid
    rowids: range
    stride: int  # the first step over rowids that cannot be read
    is_sound: Callable[..., object]

    def holds(self, row: Row) -> bool:
        is_of_shape = row[0] in self.rowids and len(row) == 2 + self.columns.count(",")
        return is_of_shape and bool(self.is_sound(*row[1:]))


def _is_reading(power_w: object, curtailed: object, imported: object = 1) -> bool:
    return isinstance(power_w, float | int) and curtailed in (0, 1) and imported in (0, 1)


def _is_override(power_w: object, curtailed: object) -> bool:
    return power_w is None or _is_reading(power_w, curtailed)


def _is_run(issue_s: int, source: object, body: bytes) -> bool:
    return isinstance(source, str) and bool(store_rows.to_run(issue_s, source, body))


def _is_day(revision: object, start_s: object, body: bytes) -> bool:
    return isinstance(revision, int) and isinstance(start_s, int) and bool(store_days.to_day(body))


_OVERRIDES = _Table("overrides", "power_w, curtailed", _TIMES_S, HOUR_S, _is_override)
# Read by rowid and not through an index, which may be the damaged part.
_TABLES = (
    _Table("readings", "power_w, curtailed, imported", _TIMES_S, HOUR_S, _is_reading),
    _Table("runs", "issue_s, source, body", range(10**7), 1, _is_run),
    _Table("days", "revision, start_s, body", _ORDINALS, 1, _is_day),
)


def is_unfinished(state: Path) -> bool:
    return (state / DRAFT_FOLDER).exists() or (state / SUCCESSOR_NAME).exists()


def salvage(state: Path, progress: Callable[[], None] = lambda: None) -> None:
    """Replace the store, which only the daemon may do. `progress` is called many times a second.

    After a `StoreError`, such as for a full disk, the damaged store is as it was.
    """
    path, folder, successor = (
        state.absolute() / name for name in (FILE_NAME, DRAFT_FOLDER, SUCCESSOR_NAME)
    )
    with translated(path):
        if not successor.exists():
            try:
                with _writers_kept_out(path):
                    copy_readable(path, folder, progress)
                    (folder / FILE_NAME).rename(successor)
            except StoreError as error:
                if not isinstance(error, BusyStoreError):  # free the disk space
                    shutil.rmtree(folder, ignore_errors=True)
                raise
        shutil.rmtree(folder, ignore_errors=True)
        sync_folder(state)
        if path.exists():
            set_aside(path)
        with suppress(FileNotFoundError):
            Path(f"{path}-wal").rename(f"{last_set_aside(path)}-wal")
        Path(f"{path}-shm").unlink(missing_ok=True)
        sync_folder(state)
        successor.rename(path)
        sync_folder(state)


def copy_readable(path: Path, folder: Path, progress: Callable[[], None]) -> None:
    """Copy all that can be read of the file at `path` into a new store in `folder`.

    An interrupted copy is continued, unless the file has changed since.
    """
    source = _fingerprint(path)
    if not _is_draft_of(source, folder):
        shutil.rmtree(folder, ignore_errors=True)
    with Store(folder, write=True) as new, ExitStack() as stack:
        new.record((), (), (), **{_SOURCE: source})
        old = None
        with _despite_damage(path):
            old = stack.enter_context(closing(_open(path, "ro")))
        for table in _TABLES:
            _copy(path, old, table, new.aggregate(table.name, "max(rowid)") + 1, new, progress)
        has_overrides = _copy(path, old, _OVERRIDES, 0, new, progress)
        # A raw page may hold a `forget` that was undone, so overrides come from the pages only if
        # SQLite could not read them all.
        _copy_pages(path, _TABLES if has_overrides else (*_TABLES, _OVERRIDES), new, progress)
        counters = _counters(path, old)
        if counters is None:  # a `forget` may have been waiting for the daemon
            counters = {"imports": int(bool(new.aggregate("overrides", "count(*)")))}
        revision = max(counters.get(store_days.REVISION, 0), new.aggregate("days", "max(revision)"))
        counters |= {
            store_days.REVISION: revision,
            UNTOLD_DAYS: _TOLD_FOR_DAYS,
            SAVED_READINGS: new.aggregate("readings", "count(*)"),
            LOST_OVERRIDES: int(not has_overrides and counters.get("imports", 0) > 0),
        }
        new.record((), (), (), **counters)
        new.checkpoint()


def _fingerprint(path: Path) -> int:
    """Return a number that changes whenever the file or its log is written to."""
    found = (each.stat() for each in (path, Path(f"{path}-wal")) if each.exists())
    return zlib.crc32(repr([(s.st_size, s.st_mtime_ns) for s in found if s.st_size]).encode())


def _is_draft_of(source: int, folder: Path) -> bool:
    with suppress(DamagedStoreError), Store(folder, write=True) as draft:
        return draft.counter(_SOURCE) == source
    return False


@contextmanager
def _writers_kept_out(path: Path) -> Iterator[None]:
    """Lock the file, because what another process wrote during the copy would be lost."""
    with ExitStack() as stack:
        with _despite_damage(path):  # if it cannot be locked, nobody can write to it either
            stack.enter_context(closing(_open(path, "rw"))).execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def _despite_damage(path: Path) -> Iterator[None]:
    """Suppress errors from damage. A full disk or a lock still raises, as no rows are lost."""
    with suppress(DamagedStoreError, MemoryError), translated(path):  # a garbled length is huge
        yield


def _open(path: Path, mode: str) -> sqlite3.Connection:
    if not path.exists() or not path.stat().st_size:  # SQLite would delete an empty file's log
        raise DamagedStoreError(f"{path} is empty")
    uri = f"{path.as_uri()}?mode={mode}"
    db = sqlite3.connect(uri, timeout=_BUSY_WAIT_S, isolation_level=None, uri=True)
    # With this, SQLite reads a file that is shorter than its header says.
    db.execute("PRAGMA writable_schema = ON")
    return db


def _counters(path: Path, old: sqlite3.Connection | None) -> dict[str, int] | None:
    with _despite_damage(path):
        rows = old.execute("SELECT name, value FROM counters").fetchall() if old else []
        return {
            name: value
            for name, value in rows
            if isinstance(name, str) and isinstance(value, int) and name not in _DROPPED_COUNTERS
        }
    return None


def _copy(
    path: Path,
    old: sqlite3.Connection | None,
    table: _Table,
    first_rowid: int,
    new: Store,
    progress: Callable[[], None],
) -> bool:
    """Copy the rows from `first_rowid` on, skipping damaged pages. Tell whether all were read."""
    if old is None:
        return False
    query = f"SELECT rowid, {table.columns} FROM {table.name} WHERE rowid >= ? ORDER BY rowid"
    rowid = max(table.rowids.start, first_rowid)
    skip, is_whole = table.stride, True
    while rowid < table.rowids.stop:
        progress()
        rows: list[Any] = []
        failed = True
        with _despite_damage(path):
            for row in islice(old.execute(query, [rowid]), _BATCH):
                if rowid <= row[0] < table.rowids.stop:
                    rowid, skip = row[0] + 1, table.stride
                    rows.append(row)
            failed = False
        if sound := list(filter(table.holds, rows)):
            new.put_rows(table.name, f"rowid, {table.columns}", sound)
        if failed:
            # The skips grow slowly, to cross a wide hole soon without missing many good rows.
            rowid, skip, is_whole = rowid + skip, skip + max(skip // 100, 1), False
        elif not rows:
            break
    return is_whole


def _copy_pages(
    path: Path, tables: Sequence[_Table], new: Store, progress: Callable[[], None]
) -> None:
    """Add the rows that SQLite could not reach. A row's shape tells which table it belongs to."""
    with path.open("rb") as file:
        for rows in leaf_pages(file):
            progress()
            # A column that is the rowid is stored as NULL.
            rows = [(row[0], *row[2:]) if row[1:2] == (None,) else row for row in rows]
            if table := next((each for each in tables if rows and each.holds(rows[0])), None):
                copied = new.rowids(table.name, rows[0][0], rows[-1][0])
                if lacking := [row for row in rows if row[0] not in copied and table.holds(row)]:
                    new.put_rows(table.name, f"rowid, {table.columns}", lacking)
