"""Millions of short texts in little memory: as Python objects, each would cost sixty bytes."""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence

from edgepv.history.cells import batches

_BETWEEN_CELLS, _BETWEEN_TEXTS = "\x1f", "\0"


class Texts:
    """A list of texts, which is held as a few long strings and split a batch at a time."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._joined: list[str] = []
        self._length = 0
        for batch in batches(texts):
            self.extend(batch)

    def extend(self, texts: Sequence[str]) -> None:
        joined = _BETWEEN_TEXTS.join(texts)
        if joined.count(_BETWEEN_TEXTS) >= len(texts):
            joined = _BETWEEN_TEXTS.join(text.replace(_BETWEEN_TEXTS, "") for text in texts)
        self._joined += [joined] if texts else []
        self._length += len(texts)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.batches())

    def batches(self) -> Iterator[list[str]]:
        return (joined.split(_BETWEEN_TEXTS) for joined in self._joined)

    def sample(self, count: int) -> list[str]:
        """Return about `count` distinct texts from all over the list, in their order."""
        each, found = count // max(len(self._joined), 1) + 1, list[str]()
        for batch in self.batches():
            distinct = list(dict.fromkeys(filter(None, batch)))
            # At random, since an even stride could meet only one of several alternating kinds of
            # row.
            places = random.Random(0).sample(range(len(distinct)), min(each, len(distinct)))
            found += (distinct[place] for place in sorted(places))
        return list(dict.fromkeys(found))


class Rows:
    def __init__(self, rows: Iterable[Sequence[str]] = ()) -> None:
        self._lines = Texts(map(_BETWEEN_CELLS.join, rows))

    def __iter__(self) -> Iterator[list[str]]:
        return map(str.split, self._lines, itertools.repeat(_BETWEEN_CELLS))

    def head(self, count: int) -> list[list[str]]:
        return list(itertools.islice(self, count))

    def sample(self, count: int) -> list[list[str]]:
        return [line.split(_BETWEEN_CELLS) for line in self._lines.sample(count)]


def cell_at(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def transposed(rows: Iterable[Sequence[str]], width: int) -> list[Texts]:
    """Return the rows' first `width` columns. Each row must have at least that many cells."""
    columns = [Texts() for _ in range(width)]
    for batch in batches(rows, width):
        for column, cells in zip(columns, zip(*batch, strict=False), strict=False):
            column.extend(cells)
    return columns
