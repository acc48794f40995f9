"""`history.db` as a file: its format, how it is made and opened, and how it can fail."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from edgepv.core.errors import EdgepvError, InputError
from edgepv.disk.files import write_atomically
from edgepv.history import store_days

FILE_NAME = "history.db"
# A salvage gives this name to its new file once that file is complete, and then swaps the two.
SUCCESSOR_NAME = "history.db.salvaged"
FORMAT = 3

# Python may be linked to a very old SQLite, so the SQL here needs nothing newer than this version.
_OLDEST_SQLITE = (3, 8, 2)
_APPLICATION_ID = int.from_bytes(b"EdPV")
# A short write-ahead log is soon overwritten in place. A log that grows also causes writes to the
# file system's journal.
_LOG_PAGES = 100
# Slots that were forgotten (NULL) or replaced by an import. Format 1 had no such table.
_OVERRIDES = "overrides (time_s INTEGER PRIMARY KEY, power_w REAL, curtailed INTEGER)"
# The tables that earlier formats lack, by the format that brought each.
_ADDED_TABLES = {2: _OVERRIDES, 3: store_days.TABLE}
# Pages are small, because a commit writes each page that it touches to the log in full.
PAGE_BYTES = 1024
_SCHEMA = f"""
PRAGMA page_size = {PAGE_BYTES};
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
CREATE TABLE {_OVERRIDES};
CREATE TABLE {store_days.TABLE};
"""


class StoreError(EdgepvError):
    """The disk is full or read-only. The same call may work later."""


class BusyStoreError(StoreError):
    """Another process is writing, as an import does."""


class DamagedStoreError(StoreError):
    """The file is damaged, so trying again will not help."""

    def __init__(self, finding: str) -> None:
        super().__init__(f"{finding}; `edgepv run` sets it aside and saves what it can")
        self.finding = finding


def require_recent_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise EdgepvError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and the history needs "
            f"{'.'.join(map(str, _OLDEST_SQLITE))} or later; upgrade the system's SQLite"
        )


def create(path: Path) -> None:
    """Create the store atomically, so that a file without its tables is always a damaged one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(draft)) as db:
            db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}")
        image = bytearray(draft.read_bytes())
    finally:
        draft.unlink(missing_ok=True)
    image[18:20] = b"\2\2"  # the file format's mark for write-ahead logging
    for leftover in ("-wal", "-shm"):
        path.with_name(path.name + leftover).unlink(missing_ok=True)
    write_atomically(path, bytes(image))
    if os.name == "posix" and os.geteuid() == 0:
        # `sudo edgepv import` must leave a file that the service can write. SQLite gives its log
        # and index the same owner as this file.
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def connect(path: Path, mode: str, wait_s: float) -> sqlite3.Connection:
    if not path.stat().st_size:
        raise damaged(path, "it is empty")
    try:
        return _checked(path, f"mode={mode}", wait_s)
    except sqlite3.OperationalError as error:
        no_room = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR")
        if mode != "ro" or not error.sqlite_errorname.startswith(no_room):
            raise
    # Even a reader must create the log's index, which a full or read-only disk does not allow.
    return _checked(path, "immutable=1", wait_s)


def _checked(path: Path, access: str, wait_s: float) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{access}"
    db = sqlite3.connect(uri, timeout=wait_s, isolation_level=None, uri=True)
    try:
        (maker,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if maker != _APPLICATION_ID or not 0 < version < 100:
            raise damaged(path, "it is not edgepv's history")
        if version > FORMAT:
            raise InputError(
                f"{path}: format {version} is unknown; a newer edgepv wrote it, so upgrade"
            )
        db.executescript(
            "PRAGMA synchronous = FULL; PRAGMA cache_size = -64; PRAGMA temp_store = MEMORY;"
            "PRAGMA secure_delete = OFF;"  # otherwise pruning writes zeros over freed pages
            f"PRAGMA wal_autocheckpoint = {_LOG_PAGES};"
            f"PRAGMA journal_size_limit = {2 * PAGE_BYTES * _LOG_PAGES};"
        )
        lacking = [table for since, table in _ADDED_TABLES.items() if version < since]
        if lacking and access == "mode=rw":
            tables = "".join(f"CREATE TABLE IF NOT EXISTS {table};" for table in lacking)
            db.executescript(f"BEGIN IMMEDIATE; {tables} PRAGMA user_version = {FORMAT}; COMMIT;")
        else:
            for table in lacking:
                db.execute(f"CREATE TEMP TABLE {table}")
    except BaseException:
        db.close()
        raise
    return db


@contextmanager
def translated(path: Path) -> Iterator[None]:
    """Turn errors from SQLite or the system about the file at `path` into a `StoreError`."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise damaged(path, "its text is garbled") from None
    except sqlite3.DatabaseError as error:
        # Our SQL is fixed, so a plain error means that the stored schema has changed.
        kind = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
        if kind.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
            raise damaged(path, str(error)) from None
        failure = BusyStoreError if kind.startswith("SQLITE_BUSY") else StoreError
        raise failure(f"{path}: {error}") from None


def damaged(path: Path, cause: str) -> DamagedStoreError:
    return DamagedStoreError(f"{path} is damaged ({cause[:80]})")
