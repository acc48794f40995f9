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
_MISSING = frozenset((
    "", "-", "--", "---", "/", "nan", "na", "n/a", "#n/a", "#nv", "n.a.", "null", "none", "nil",
    "\\n", "unavailable", "unknown", "undefined", "no data",
))  # fmt: skip
_PLAIN = str.maketrans("\u2212\u2013\u2014", "---", " '\u2019\"=\t\u200b\ufeff")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class CellError(ValueError):
    """A cell that cannot be read. The caller knows which line its index stands for."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def batches(items: Iterable[T], cells_each: int = 2) -> Iterator[list[T]]:
    """As many at a time as take a few megabytes."""
    rest = iter(items)
    while batch := list(itertools.islice(rest, _CELLS_AT_ONCE // cells_each + 1)):
        yield batch


def tidy(cell: str) -> str:
    """Without padding, invisible characters or full-width forms."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = "".join(c for c in cell if unicodedata.category(c) != "Cf")
    return cell.strip()


def is_missing(cell: str) -> bool:
    return tidy(cell).lower().replace("\u2013", "-").replace("\u2014", "-") in _MISSING


def parse_numbers(cells: Sequence[str], separator: str, decimal: str | None = None) -> Floats:
    """One column, with NaN for what is missing. The whole column settles the decimal mark."""
    values = plain_numbers(cells, decimal or ".") if decimal or separator == "," else None
    if values is None:
        values = _parse_local_numbers(cells, separator, decimal)
    for index in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
        raise CellError(int(index), f"{cells[index][:40]!r} is too large to be true")
    return values


def plain_numbers(cells: Sequence[str], decimal: str) -> Floats | None:
    """The fast way. None unless each cell is empty or a bare number of a credible size."""
    if decimal == ",":
        cells = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
    try:
        values = np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        return None
    return None if np.any(np.abs(values) > _LARGEST) else values


def _parse_local_numbers(cells: Sequence[str], separator: str, decimal: str | None) -> Floats:
    plain = {c: tidy(c).translate(_PLAIN) for c in dict.fromkeys(cells) if not is_missing(c)}
    decimal = decimal or decimal_mark(plain, separator)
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


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    texts = [tidy(cell).translate(_PLAIN) for cell in cells]
    marked = {mark: [text for text in texts if mark in text] for mark in ".,"}
    # A mark is decimal where it comes last and does not look like thousands.
    proof = {
        mark: sum(
            text.rfind(mark) > text.rfind(other) and not _GROUPED[mark].fullmatch(text)
            for text in marked[mark]
        )
        for mark, other in (".,", ",.")
    }
    if any(proof.values()):
        return max(proof, key=proof.__getitem__)
    # Only the likes of 1,234 are left. Next to a bare 987 that is a thousand.
    bare = any(text.isdigit() and len(text.lstrip("0")) in (2, 3) for text in texts)
    if marked[","]:
        return "." if bare or separator == "," else ","
    return "," if bare and separator == ";" else "."
