"""Replacing a damaged store with a new one that holds all that can still be read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

from edgepv.core.times import HOUR_S, parse_time
from edgepv.disk.damage import set_aside
from edgepv.history import store_days, store_rows
from edgepv.history.store import FILE_NAME, Store, StoreError

_BATCH = 500
_FAULTS = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)
_TIMES_S = range(parse_time("2000-01-01"), parse_time("2100-01-01"))


def salvage(state: Path) -> tuple[Path, int]:
    """Where the damaged file is now, and how many readings were saved from it."""
    path = state.absolute() / FILE_NAME
    try:
        damaged = set_aside(path)
        with suppress(FileNotFoundError):
            path.with_name(f"{path.name}-wal").rename(f"{damaged}-wal")
    except OSError as error:
        raise StoreError(f"{path} is damaged and cannot be set aside: {error.strerror}") from None
    saved = 0
    if not damaged.stat().st_size:  # SQLite would delete the log of an empty file
        return damaged, saved
    with Store(state, write=True) as store, suppress(*_FAULTS), closing(_open(damaged)) as old:
        # Not through the index, which may be the damaged part.
        runs = _scan(old, "issue_s, source, body FROM runs", range(10**7), 1)
        store.record(runs=filter(None, (store_rows.to_run(*row[1:]) for row in runs)))
        rows = _scan(old, "power_w, curtailed, imported FROM readings", _TIMES_S, HOUR_S)
        saved = store.restore("readings", (row for row in rows if _is_sound(*row)))
        rows = _scan(old, "power_w, curtailed FROM overrides", _TIMES_S, HOUR_S)
        store.restore("overrides", (row for row in rows if row[1] is None or _is_sound(*row)))
        rows = _scan(old, "body FROM days", range(date(2000, 1, 1).toordinal(), 10**6), 1)
        store.restore_days(filter(None, (store_days.to_day(body) for _, body in rows)))
    return damaged, saved


def _open(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
    # With this, SQLite reads a file that is shorter than its header says.
    db.execute("PRAGMA writable_schema = ON")
    return db


def _is_sound(_time_s: int, power_w: object, curtailed: object, imported: object = 1) -> bool:
    return isinstance(power_w, float) and curtailed in (0, 1) and imported in (0, 1)


def _scan(db: sqlite3.Connection, columns: str, keys: range, stride: int) -> Iterator[Any]:
    """Rows in the order of their keys, stepping over pages that cannot be read."""
    key, skip = keys.start, stride
    while key < keys.stop:
        start = key
        try:
            query = f"SELECT rowid, {columns} WHERE rowid >= ? ORDER BY rowid"
            for row in islice(db.execute(query, [key]), _BATCH):
                if key <= row[0] < keys.stop:
                    key, skip = row[0] + 1, stride
                    yield row
            if key == start:
                return
        except _FAULTS:
            # Ever longer steps, so that a wide hole is crossed soon and little is passed over.
            key, skip = key + skip, skip + max(skip // 100, 1)
