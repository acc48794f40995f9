"""Answering one parcel of one site."""

import os
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.uplink.messages import Parcel, Receipt
from edgepv_training.office import checks
from edgepv_training.office.health import one_line
from edgepv_training.office.ledger import Record, open_ledger

# Ten years of four weather models take about a fifth of this.
MAX_FOLDER_BYTES = 2 * 1024**3
# So many values may wait to be written, which is about two years of four weather models.
MAX_WAITING_VALUES = 30_000_000


def answer(folder: Path, parcel: Parcel, now_s: float) -> Receipt | None:
    """Store a parcel's records and return the answer, or nothing while the inbox is too full."""
    folder.mkdir(exist_ok=True)
    with open_ledger(folder) as ledger:
        before, records, refused = ledger.revision, [], {}
        if parcel.records and ledger.waiting_size > MAX_WAITING_VALUES:
            return None
        if (parcel.records or parcel.complete) and _size(folder) > MAX_FOLDER_BYTES:
            error = f"any more: the site's folder is larger than {MAX_FOLDER_BYTES:,} bytes"
            return Receipt(parcel.number, error=error)
        for name, body in parcel.records.items():
            try:
                about = checks.parse_name(name)
                size = checks.check_record(folder.name, about, body, now_s)
                records.append(Record(name, about, body, size))
            except InputError as error:
                refused[name] = one_line(str(error))[:200]
        days = {
            day: each for day, each in parcel.complete.items() if checks.is_day(day) and not refused
        }
        if records or days:
            ledger.take(records, days)
        return Receipt(
            parcel.number, before, ledger.revision, ledger.lacking(parcel.offer), refused
        )


def _size(folder: Path) -> int:
    scratch = (".part", "-journal")  # such files come and go while the writer works
    with os.scandir(folder) as entries:
        return sum(each.stat().st_size for each in entries if not each.name.endswith(scratch))
