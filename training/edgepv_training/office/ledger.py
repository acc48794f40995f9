"""What the office has of one site, in a hidden SQLite file in that site's folder.

A record first waits in the ledger's inbox, and is then written to the folder's files. The ledger
may be deleted at any time: the gateway then sends its history again.
"""

import logging
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from edgepv.core.errors import EdgepvError
from edgepv.uplink.messages import digest
from edgepv_training.office.checks import Name

log = logging.getLogger(__name__)

FILE_NAME = ".ledger.db"
FORMAT = 1

_ROWS_AT_ONCE = 200
# The inbox of a whole past is large. Its room is given back, but for this much, which is reused.
_SPARE_PAGES = 64
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS revision (id INTEGER PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS digests (name TEXT PRIMARY KEY, digest TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS inbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, subject TEXT NOT NULL,
    size INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS written (name TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS files (
    subject TEXT PRIMARY KEY, size INTEGER NOT NULL, last TEXT NOT NULL, appending_to TEXT
);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# Of these newest days the readings are remembered as written, to tell an addition from a change.
_REMEMBERED_DAYS = 3


@dataclass(frozen=True)
class FileState:
    """One of the folder's files, as `collect` last left it."""

    size: int
    last: str  # the position of its last row; whatever sorts after it can be appended
    appending_to: str | None = None  # the file's inode while an append may be half done


@dataclass(frozen=True)
class Record:
    name: str
    about: Name
    body: bytes
    size: int  # how many values it adds to the folder


class Ledger:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @property
    def revision(self) -> str:
        row = self._db.execute("SELECT value FROM revision").fetchone()
        return str(row[0]) if row else ""

    @property
    def waiting_size(self) -> int:
        return int(self._db.execute("SELECT total(size) FROM inbox").fetchone()[0])

    def lacking(self, digests: Mapping[str, str]) -> tuple[str, ...]:
        query = "SELECT 1 FROM digests WHERE name = ? AND digest = ?"
        return tuple(each[0] for each in digests.items() if not self._one(query, *each))

    def take(self, records: Iterable[Record], complete: Mapping[str, str]) -> None:
        """Put the new records in the inbox, and note the days that are now complete."""
        with self._transaction() as db:
            for record in records:
                if self.lacking({record.name: digest(record.body)}):
                    row = record.name, record.about.subject, record.size, record.body
                    db.execute("REPLACE INTO inbox VALUES (NULL, ?, ?, ?, ?)", row)
                    db.execute("REPLACE INTO digests VALUES (?, ?)", (row[0], digest(record.body)))
                    db.execute("DELETE FROM digests WHERE name = ?", [record.about.day])
            db.executemany("REPLACE INTO digests VALUES (?, ?)", complete.items())
            self._revise()

    def ask_again(self, kind: str) -> None:
        """Forget the records whose names begin with `kind`, so that the gateway sends them anew."""
        with self._transaction() as db:
            days = "name NOT LIKE '%/%'"
            db.execute(f"DELETE FROM digests WHERE name LIKE ? OR {days}", [f"{kind}/%"])
            self._revise()

    def waiting(self) -> dict[str, int]:
        """Return the number of the newest record in the inbox, for each subject that has one."""
        return dict(self._db.execute("SELECT subject, max(number) FROM inbox GROUP BY subject"))

    def inbox(self, subject: str, newest: int) -> Iterator[tuple[str, bytes]]:
        """Yield names and bodies in the order of time. Between pages, others may write."""
        query = (
            "SELECT name, body FROM inbox WHERE name > ? AND subject = ? AND number <= ? "
            f"ORDER BY name LIMIT {_ROWS_AT_ONCE}"
        )
        after = ""
        while page := self._db.execute(query, (after, subject, newest)).fetchall():
            yield from page
            after = page[-1][0]

    def written(self, name: str) -> bytes | None:
        row = self._one("SELECT body FROM written WHERE name = ?", name)
        return bytes(row[0]) if row else None

    def files(self) -> dict[str, FileState]:
        """Return the state of each subject's file, if `collect` has ever written that file."""
        rows = self._db.execute("SELECT subject, size, last, appending_to FROM files").fetchall()
        return {subject: FileState(*state) for subject, *state in rows}

    def note_file(self, subject: str, state: FileState) -> None:
        row = subject, state.size, state.last, state.appending_to
        self._db.execute("REPLACE INTO files VALUES (?, ?, ?, ?)", row)

    def finish(
        self, subject: str, newest: int, state: FileState, remembered: Iterable[tuple[str, bytes]]
    ) -> None:
        """Clear the inbox of a subject whose file now holds its records."""
        with self._transaction() as db:
            self.note_file(subject, state)
            db.executemany("REPLACE INTO written VALUES (?, ?)", remembered)
            db.execute(
                "DELETE FROM written WHERE name NOT IN "
                f"(SELECT name FROM written ORDER BY name DESC LIMIT {_REMEMBERED_DAYS})"
            )
            db.execute("DELETE FROM inbox WHERE subject = ? AND number <= ?", (subject, newest))
        if self._db.execute("PRAGMA freelist_count").fetchall()[0][0] > _SPARE_PAGES:
            self._db.executescript("PRAGMA incremental_vacuum")

    def _one(self, query: str, *values: object) -> tuple[bytes, ...] | None:
        return next(iter(self._db.execute(query, values).fetchall()), None)

    def _revise(self) -> None:
        self._db.execute("REPLACE INTO revision VALUES (0, ?)", [secrets.token_hex(4)])

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """Open a site's ledger.

    A damaged ledger is deleted. This call then fails, and the next call starts a new ledger.
    """
    path = folder / FILE_NAME
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as db:
            # A journal that stays spares making and deleting a file for each change.
            db.executescript(
                "PRAGMA journal_mode = PERSIST; PRAGMA journal_size_limit = 65536;"
                "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
            )
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise EdgepvError(f"{path}: a newer edgepv wrote it, so upgrade")
            if not version:
                db.executescript(_SCHEMA)
            yield Ledger(db)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            path.unlink(missing_ok=True)
        raise EdgepvError(f"{path}: {error}") from None
