"""The sun and the clear sky at the middle of each five-minute slot, as a plain table."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, SLOT_S, format_time

BLOCK_S = 64 * DAY_S

_MAGIC = b"edgepv-sun"
_FORMAT = 1
_HEADER = struct.Struct("<10sHqI")  # magic, format, start, checksum
_ROWS = 7


class SunOutOfRangeError(EdgepvError):
    """The table does not reach the time that was asked for."""


@dataclass(frozen=True, eq=False)
class SunTable:
    """The sun and the clear sky, with a column for each slot from `start_s`.

    The rows are the unit vector to the apparent sun (east, north, up), then clear-sky GHI, DNI and
    DHI, and the extraterrestrial DNI, in W/m². All values fit float32, so a stored table is exact.
    """

    start_s: int
    rows: Floats

    @property
    def end_s(self) -> int:
        return self.start_s + SLOT_S * int(self.rows.shape[1])

    @property
    def direction(self) -> Floats:
        return self.rows[:3]

    @property
    def cos_zenith(self) -> Floats:
        return self._row(2)

    @property
    def ghi_clear(self) -> Floats:
        return self._row(3)

    @property
    def dni_clear(self) -> Floats:
        return self._row(4)

    @property
    def dhi_clear(self) -> Floats:
        return self._row(5)

    @property
    def dni_extra(self) -> Floats:
        return self._row(6)

    def _row(self, index: int) -> Floats:
        row: Floats = self.rows[index]
        return row

    def window(self, start_s: int, end_s: int) -> "SunTable":
        if start_s < self.start_s or end_s > self.end_s:
            raise SunOutOfRangeError(
                f"the sun table does not cover {format_time(start_s)} to {format_time(end_s)}"
            )
        first, last = (start_s - self.start_s) // SLOT_S, (end_s - self.start_s) // SLOT_S
        return SunTable(self.start_s + first * SLOT_S, self.rows[:, first:last])

    def to_bytes(self) -> bytes:
        body = self.rows.astype("<f4").tobytes()
        return _HEADER.pack(_MAGIC, _FORMAT, self.start_s, _checksum(self.start_s, body)) + body

    @staticmethod
    def from_bytes(data: bytes) -> "SunTable":
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise InputError("not a sun table")
        _, version, start_s, checksum = _HEADER.unpack_from(data)
        if version != _FORMAT:
            raise InputError(f"the sun table has the unknown format {version}")
        body = data[_HEADER.size :]
        if _checksum(start_s, body) != checksum:
            raise InputError("the sun table is damaged")
        return SunTable(start_s, np.frombuffer(body, "<f4").reshape(_ROWS, -1).astype(np.float64))


def _checksum(start_s: int, body: bytes) -> int:
    return zlib.crc32(body, start_s & 0xFFFFFFFF)


# A function that returns the table between a start and an end.
SunSource = Callable[[int, int], SunTable]


def from_blocks(block: Callable[[int], SunTable]) -> SunSource:
    """Return a function that gives the sun for any span, and caches its last few blocks.

    `block(n)` returns the table from `n * BLOCK_S` to the start of the next block.
    """
    cached = lru_cache(maxsize=4)(block)

    def window(start_s: int, end_s: int) -> SunTable:
        blocks = [cached(i) for i in range(start_s // BLOCK_S, (end_s - 1) // BLOCK_S + 1)]
        parts = [b.window(max(start_s, b.start_s), min(end_s, b.end_s)) for b in blocks]
        return SunTable(parts[0].start_s, np.hstack([part.rows for part in parts]))

    return window
