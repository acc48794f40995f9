"""Reading and writing the CSV files of site and fleet folders."""

import csv
import gzip
import io
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.disk.files import replacing
from edgepv.disk.text import read_text
from edgepv.history.cells import CellError, batches, parse_numbers, tidy
from edgepv.history.ordered_text import is_ordered, ordered_parts
from edgepv.history.stamps import parse_stamps

MAX_TABLE_BYTES = 1024**3
SEPARATORS = ",;\t|"

_MAX_TITLE_LINES = 50
_CELLS_AT_ONCE = 1_000_000  # as text, a cell takes ten times the memory of its value
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by name. `lines` has each row's line in the file."""

    path: Path
    header: tuple[str, ...]
    lines: Ints
    times: Mapping[str, Ints]
    texts: Mapping[str, list[str]]
    numbers: Mapping[str, Floats]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


def find_file(folder: Path, name: str) -> Path | None:
    """Find the file `name` in any letter case, plain or gzipped. Return None if it is absent."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    with os.scandir(folder) as entries:  # much faster than making a Path of every entry
        found = sorted(folder / e.name for e in entries if e.name.lower() in (name, f"{name}.gz"))
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} exist; remove one")
    return found[0] if found else None


def read_table(
    path: Path,
    required: Collection[str],
    times: Collection[str] = (),
    texts: Collection[str] = (),
    numbers: Collection[str] | None = None,
) -> Table:
    """Read the columns named in lower case in `times`, `texts` and `numbers`, where present.

    With `numbers=None` every other column is numbers too, under the name that the file gives it.
    """
    return _parse(path, read_text(path, MAX_TABLE_BYTES), 0, required, times, texts, numbers)


def stream_table(
    path: Path,
    required: Collection[str],
    times: Sequence[str],
    texts: Collection[str] = (),
    numbers: Collection[str] | None = None,
) -> Iterator[Table]:
    """Read a file as `read_table` does, but some days at a time, so that it takes little memory.

    This works only if the first column is `times[0]` and ascends. Any other file is yielded as one
    table.
    """
    if is_ordered(path, times[0]):
        for skipped, text in ordered_parts(path):
            yield _parse(path, text, skipped, required, times, texts, numbers)
    else:
        yield read_table(path, required, times, texts, numbers)


def _parse(
    path: Path,
    text: str,
    skipped_lines: int,
    required: Collection[str],
    times: Collection[str],
    texts: Collection[str],
    numbers: Collection[str] | None,
) -> Table:
    """Parse `text`, from which `skipped_lines` lines between header and rows were left out."""
    lines = map(itemgetter(0), _LINE.finditer(text))
    header_line, separator, header = _find_header(path, lines, required)
    known = {*times, *texts, *(numbers or ())}
    names = [_key(name) if _key(name) in known else name for name in header]
    wanted = {n: i for i, n in enumerate(names) if n in known or (n and numbers is None)}
    if len(wanted) < sum(name in wanted for name in names):
        twice = next(name for i, name in enumerate(names) if wanted.get(name, i) != i)
        raise InputError(f"{path}, line {header_line}: two columns are named {twice[:40]!r}")

    all_lines: list[int] = []
    words: dict[str, list[str]] = {name: [] for name in wanted if name in (*times, *texts)}
    parts: dict[str, list[Floats]] = {name: [np.empty(0)] for name in wanted if name not in words}
    rows = _rows(path, lines, separator, header, header_line + skipped_lines)
    try:
        while chunk := list(itertools.islice(rows, _CELLS_AT_ONCE // len(header) + 1)):
            first_row = len(all_lines)
            all_lines += map(itemgetter(0), chunk)
            columns = list(zip(*map(itemgetter(1), chunk), strict=True))
            for name, index in wanted.items():
                if name in words:
                    clean = {cell: tidy(cell) for cell in set(columns[index])}
                    words[name] += map(clean.__getitem__, columns[index])
                else:
                    nearby = (row[wanted[each]] for _, row in chunk for each in parts)
                    parts[name].append(parse_numbers(columns[index], separator, nearby=nearby))
        first_row = 0
        stamps = {}
        for name in (name for name in times if name in words):
            stamps[name] = parse_stamps(words.pop(name)).as_utc()
    except CellError as error:
        line = all_lines[first_row + error.index]
        raise InputError(f"{path}, line {line}: {name[:40]}: {error}") from None
    values = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return Table(path, tuple(names), np.array(all_lines, dtype=np.int64), stamps, words, values)


def _key(name: str) -> str:
    return re.sub(r"[ -]+", "_", name.lower())


def _find_header(
    path: Path, lines: Iterator[str], required: Collection[str]
) -> tuple[int, str, list[str]]:
    best: tuple[int, set[str]] = (1, set())
    for number, line in enumerate(itertools.islice(lines, _MAX_TITLE_LINES), 1):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            header = [tidy(cell).lstrip("# ") for cell in cells]
            found = set(map(_key, header)) & set(required)
            if len(found) == len(required):
                return number, separator, header
            if len(found) > len(best[1]):
                best = number, found
    missing = ", ".join(name for name in required if name not in best[1])
    raise InputError(
        f"{path}, line {best[0]}: no column {missing}; the header must name {','.join(required)}"
    )


def _rows(
    path: Path, lines: Iterator[str], separator: str, header: list[str], header_line: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    width = len(header)
    try:
        for row in reader:
            if not row or row[0].startswith("#") or not (row[0].strip() or "".join(row).strip()):
                continue
            # The header of a second file that was appended.
            if row[0] == header[0] and row == header:
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise csv.Error(f"{len(row)} cells, but the header has {width}")
                row = (row + [""] * width)[:width]
            yield header_line + reader.line_num, row
    except csv.Error as error:
        line = header_line + reader.line_num
        raise InputError(f"{path}, line {line}: {error}; check its separators and quotes") from None


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write a CSV file atomically, gzipped if its name ends in `.gz`."""
    with replacing(path) as file:
        _write_rows(file, path, itertools.chain([header], rows), len(header))


def table_bytes(path: Path, rows: Iterable[Sequence[str]], width: int) -> bytes:
    """Return rows of `width` cells as they can be appended to the table at `path`."""
    data = io.BytesIO()
    _write_rows(data, path, rows, width)
    return data.getvalue()


def gzipped_as(path: Path, file: BinaryIO) -> AbstractContextManager[gzip.GzipFile | BinaryIO]:
    """Wrap `file` so that what is written to it is gzipped, if `path` ends in `.gz`."""
    is_packed = path.suffix.lower() == ".gz"
    return gzip.GzipFile("", "wb", 4, file, mtime=0) if is_packed else nullcontext(file)


def _write_rows(file: BinaryIO, path: Path, rows: Iterable[Sequence[str]], width: int) -> None:
    with gzipped_as(path, file) as out:
        for batch in batches(rows, width):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(batch)
            out.write(text.getvalue().encode())


def format_times(time_s: Ints) -> list[str]:
    texts: list[str] = np.datetime_as_string(time_s.astype("M8[s]"), timezone="UTC").tolist()
    return texts


def format_numbers(values: Floats, decimals: int = 3) -> list[str]:
    """Format the values as cells, with an empty cell for NaN."""
    rounded = np.round(values.astype(np.float64), decimals) + 0.0
    return [_format_number(value) if value == value else "" for value in rounded.tolist()]


@lru_cache(maxsize=2**14)  # most of the weather's values repeat
def _format_number(value: float) -> str:
    return f"{value:.15g}"
