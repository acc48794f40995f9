"""The account's days as the store's rows. Unlike readings and weather, they are never pruned."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Iterable
from datetime import date

from edgepv.account.day_json import day_from_json, day_to_json
from edgepv.account.days import KeptDay, updated
from edgepv.core.account import DayAccount
from edgepv.core.errors import InputError

log = logging.getLogger(__name__)

# `day` is the date's ordinal. `revision` rises with each change to any day, so that a reader can
# ask for what has changed since it last looked. Formats 1 and 2 had no such table.
TABLE = """days (
    day INTEGER PRIMARY KEY, revision INTEGER NOT NULL, start_s INTEGER NOT NULL, body BLOB NOT NULL
)"""
REVISION = "days_revision"

# A day as the forecaster gave it, and whether it did so in a replay.
GivenDay = tuple[DayAccount, bool]


def to_day(body: bytes) -> KeptDay | None:
    """Unpack a stored day, or return None if the row is damaged."""
    try:
        return day_from_json(json.loads(zlib.decompress(body)))
    except (zlib.error, ValueError, TypeError, InputError):
        log.warning("a stored day of the account is damaged and is left out")
        return None


def write(db: sqlite3.Connection, days: Iterable[KeptDay]) -> int:
    """Store the days as they are, and count those that are new or changed."""
    counter = db.execute("SELECT CAST(value AS INTEGER) FROM counters WHERE name = ?", [REVISION])
    revision = before = int((counter.fetchone() or [0])[0])
    for day in days:
        body = zlib.compress(json.dumps(day_to_json(day), separators=(",", ":")).encode())
        if body != _body(db, day.date):
            revision += 1
            row = day.date.toordinal(), revision, int(day.hours.start_s), body
            db.execute("REPLACE INTO days VALUES (?, ?, ?, ?)", row)
    if revision > before:
        db.execute("REPLACE INTO counters VALUES (?, ?)", [REVISION, revision])
    return revision - before


def update(db: sqlite3.Connection, given: Iterable[GivenDay]) -> None:
    """Store new days and corrections, within the rules on how a kept day may change."""
    for account, replayed in given:
        body = _body(db, account.date)
        if day := updated(to_day(body) if body else None, account, replayed):
            write(db, [day])


def _body(db: sqlite3.Connection, day: date) -> bytes | None:
    rows = db.execute("SELECT body FROM days WHERE day = ?", [day.toordinal()]).fetchall()
    return rows[0][0] if rows else None
