"""A site folder's `days.jsonl`: the account, with one day of JSON on each line."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from edgepv.account.day_json import day_from_json, day_to_json
from edgepv.account.days import KeptDay
from edgepv.core.errors import InputError
from edgepv.disk.files import replacing
from edgepv.disk.text import read_text

FILE_NAME = "days.jsonl"
MAX_DAYS_BYTES = 32 * 1024**2


def read_days(folder: Path) -> Iterator[KeptDay]:
    """Yield the days in the file's order. A later line supersedes one with the same date."""
    path = folder / FILE_NAME
    lines = read_text(path, MAX_DAYS_BYTES).split("\n") if path.exists() else []
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                yield day_from_json(json.loads(line))
        except (InputError, ValueError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: {error}; mend or remove the line") from None


def day_line(day: KeptDay) -> bytes:
    return json.dumps(day_to_json(day), separators=(",", ":")).encode() + b"\n"


def merge_days(folder: Path, days: Iterable[KeptDay]) -> None:
    """Add days to the file, replacing any that have the same dates."""
    if new := {day.date: day_line(day) for day in days}:
        lines = {day.date: day_line(day) for day in read_days(folder) if day.date not in new} | new
        with replacing(folder / FILE_NAME) as file:
            file.writelines(lines[date] for date in sorted(lines))
