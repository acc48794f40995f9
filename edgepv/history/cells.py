"""Numbers as people and spreadsheets write them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from edgepv.core.series import Floats

T = TypeVar("T")

_CELLS_AT_ONCE = 50_000
_LARGEST = 1e15
_NEARBY_CELLS = 2000  # of other columns, that are asked for the decimal mark
_MISSING = frozenset((
    "", "-", "--", "---", "/", "nan", "na", "n/a", "#n/a", "#nv", "n.a.", "null", "none", "nil",
    "\\n", "unavailable", "unknown", "undefined", "no data",
))  # fmt: skip
_PLAIN = str.maketrans("\u2212\u2013\u2014", "---", " '\u2019\"=\t\u200b\ufeff")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class CellError(ValueError):
    """A cell that cannot be read. The caller turns `index` into a line of the file."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def batches(items: Iterable[T], cells_each: int = 2) -> Iterator[list[T]]:
    """Yield the items in lists that are small enough to take only a few megabytes."""
    rest = iter(items)
    while batch := list(itertools.islice(rest, _CELLS_AT_ONCE // cells_each + 1)):
        yield batch


def tidy(cell: str) -> str:
    """Remove padding and invisible characters, and turn full-width characters into plain ones."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = "".join(c for c in cell if unicodedata.category(c) != "Cf")
    return cell.strip()


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def is_missing(cell: str) -> bool:
    return tidy(cell).lower().replace("\u2013", "-").replace("\u2014", "-") in _MISSING


def parse_numbers(
    cells: Sequence[str], separator: str, decimal: str | None = None, nearby: Iterable[str] = ()
) -> Floats:
    """Read a column of numbers, with NaN for missing ones.

    Unless `decimal` is given, the decimal mark is inferred from the whole column. If the column
    has only cells such as 5.000, the numbers `nearby` in the table's other columns decide.
    """
    values = plain_numbers(cells, decimal or ".") if decimal or separator == "," else None
    if values is None:
        values = _parse_local_numbers(cells, separator, decimal, nearby)
    for index in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
        raise CellError(int(index), f"{cells[index][:40]!r} is too large to be true")
    return values


def plain_numbers(cells: Sequence[str], decimal: str) -> Floats | None:
    """Read a column quickly if every cell is empty or a plain number. Otherwise return None."""
    if decimal == ",":
        cells = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
    try:
        values = np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        return None
    return None if np.any(np.abs(values) > _LARGEST) else values


def _parse_local_numbers(
    cells: Sequence[str], separator: str, decimal: str | None, nearby: Iterable[str]
) -> Floats:
    plain = {c: tidy(c).translate(_PLAIN) for c in dict.fromkeys(cells) if not is_missing(c)}
    decimal = decimal or decimal_mark(plain, separator, nearby)
    group = "." if decimal == "," else ","
    known = {}
    for cell, text in plain.items():
        whole, mark, fraction = text.partition(decimal)
        if _GROUPED[group].fullmatch(whole):
            whole = whole.replace(group, "")
        try:
            known[cell] = float(whole + "." * len(mark) + fraction) if text else math.nan
        except ValueError:
            cause = f"{cell[:40]!r} is not a number; leave the cell empty if the value is unknown"
            raise CellError(cells.index(cell), cause) from None
    return np.array([known.get(cell, math.nan) for cell in cells])


def decimal_mark(cells: Iterable[str], separator: str, nearby: Iterable[str] = ()) -> str:
    texts = [tidy(cell).translate(_PLAIN) for cell in cells]
    if mark := _proven_mark(texts):
        return mark
    has_mark = any("." in text or "," in text for text in texts)
    if has_mark and (mark := _proven_mark(_first_numbers(nearby))):
        return mark
    # Only ambiguous cells such as 1,234 are left. If the column also has whole numbers such as 987,
    # the mark separates thousands.
    bare = any(text.isdigit() and len(text.lstrip("0")) in (2, 3) for text in texts)
    if any("," in text for text in texts):
        return "." if bare or separator == "," else ","
    return "," if bare and separator == ";" else "."


def _proven_mark(texts: Sequence[str]) -> str | None:
    """A mark is the decimal mark if it comes last in a cell and cannot be a thousands separator."""
    proof = {
        mark: sum(
            text.rfind(mark) > text.rfind(other) and not _GROUPED[mark].fullmatch(text)
            for text in texts
        )
        for mark, other in (".,", ",.")
    }
    return max(proof, key=proof.__getitem__) if any(proof.values()) else None


def _first_numbers(cells: Iterable[str]) -> list[str]:
    first = itertools.islice(cells, _NEARBY_CELLS)
    return [tidy(cell).translate(_PLAIN) for cell in first if not is_missing(cell)]
