"""Cutting a CSV file whose rows are in the order of time into parts of whole days."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.disk.text import decode, unpacked

# Ten years of four weather models unpack to about 1 GiB, and to 3 GiB if no run was thinned out.
MAX_ORDERED_BYTES = 16 * 1024**3

_PART_BYTES = 256 * 1024
_LONGEST_LINE_BYTES = 4096
_LARGEST_DAY_BYTES = 16 * 1024**2
_DATE_BYTES = len("2026-06-01")
_ROW = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d)?Z,")


def is_ordered(path: Path, column: str) -> bool:
    """Tell whether the first column is named `column`, and holds UTC times with ascending dates."""
    with unpacked(path) as file:
        lines = iter(partial(file.readline, _LONGEST_LINE_BYTES), b"")
        if not next(lines, b"").startswith(f"{column},".encode()):
            return False
        last_date, day_bytes, earlier_bytes = b"", 0, 0
        for line in lines:
            date = line[:_DATE_BYTES]
            if date < last_date or day_bytes > _LARGEST_DAY_BYTES or not _ROW.match(line):
                return False
            if date != last_date:
                last_date, day_bytes, earlier_bytes = date, 0, earlier_bytes + day_bytes
                if earlier_bytes > MAX_ORDERED_BYTES:
                    raise InputError(
                        f"{path}: larger than the limit of {MAX_ORDERED_BYTES:,} bytes"
                    )
            day_bytes += len(line)
    return True


def ordered_parts(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each part of an ordered file: the number of rows before it, and its text with header.

    A short remainder is joined to the last part, since a few rows may not show the file's step.
    """
    with unpacked(path) as file:
        header, skipped = file.readline(), 0
        full = filling = b""
        for _, day in groupby(file, itemgetter(slice(_DATE_BYTES))):
            filling += b"".join(day)
            if len(filling) >= _PART_BYTES:
                if full:
                    yield skipped, decode(header + full)
                    skipped += full.count(b"\n")
                full, filling = filling, b""
    yield skipped, decode(header + full + filling)
