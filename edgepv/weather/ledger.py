"""When each service was asked and may be asked again, kept across restarts."""

import dataclasses
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, ceil_to
from edgepv.disk.damage import set_aside
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_bytes

log = logging.getLogger(__name__)

FILE_NAME = "weather.json"
FORMAT = 1
LONGEST_WAIT_S = DAY_S

_MAX_BYTES = 1024 * 1024
_BLOCK_BYTES = 4096


@dataclass
class LedgerEntry:
    """When one service was last asked, how it answered, and how long to wait."""

    settings: str = ""  # a hash of the config and key; a change allows a request at once
    asked_s: int = 0
    wait_s: int = 0
    barred_s: int = 0  # the part of the wait that the service itself asked for
    failures: int = 0
    error: str = ""
    remarks: list[str] = field(default_factory=list)
    calls_s: list[int] = field(default_factory=list)  # of the last 24 hours
    notes: dict[str, str] = field(default_factory=dict)

    @property
    def due_s(self) -> int:
        return self.asked_s + min(self.wait_s, LONGEST_WAIT_S)

    def follow_clock(self, now_s: int) -> None:
        """Handle a clock that was set back, by treating times in the future as just now."""
        self.asked_s = min(self.asked_s, now_s)
        self.calls_s = [min(call_s, now_s) for call_s in self.calls_s if call_s > now_s - DAY_S]


def load_ledger(path: Path) -> dict[str, LedgerEntry]:
    """Read the file. An unusable file is set aside, which only causes one early request."""
    try:
        if not path.exists():
            return {}
        content = json.loads(read_bytes(path, _MAX_BYTES))
        if content["format"] != FORMAT:
            raise InputError("its format is unknown; a newer edgepv wrote it")
        return {name: _entry(values) for name, values in content["accounts"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = str(error) if isinstance(error, InputError) else "it is damaged"
    log.warning("%s is set aside: %s", path, cause)
    try:
        set_aside(path)
    except OSError as error:
        log.warning("%s: %s", path, error.strerror)
    return {}


def _entry(values: Mapping[str, object]) -> LedgerEntry:
    entry, blank = LedgerEntry(**values), LedgerEntry()  # type: ignore[arg-type]
    whole = [entry.asked_s, entry.wait_s, entry.barred_s, entry.failures, *entry.calls_s]
    if (
        any(type(value) is not type(getattr(blank, name)) for name, value in values.items())
        or not all(type(number) is int and 0 <= number < 2**40 for number in whole)
        or not all(type(text) is str for text in [*entry.remarks, *entry.notes.values()])
    ):
        raise TypeError
    return entry


def save_ledger(path: Path, entries: Mapping[str, LedgerEntry]) -> None:
    content = {name: dataclasses.asdict(entry) for name, entry in entries.items()}
    try:
        _overwrite(path, json.dumps({"format": FORMAT, "accounts": content}).encode())
    except OSError as error:
        log.warning("%s: %s; a restart will forget the weather quotas", path, error.strerror)


def _overwrite(path: Path, data: bytes) -> None:
    """Write the data in place and without a sync, if it fits in the existing file.

    A new file would cost an SD card ten times the writes. A power cut can lose or garble the last
    change, which only causes one early request.
    """
    size = path.stat().st_size if path.exists() else 0
    if len(data) <= size:
        with path.open("r+b", buffering=0) as file:
            file.write(data.rjust(size))
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data.rjust(ceil_to(len(data), _BLOCK_BYTES)))
