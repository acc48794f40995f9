"""The points of SunSpec's information models that edgepv reads.

A test compares them with pysunspec2.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from edgepv.meter.modbus.register import decode


@dataclass(frozen=True)
class Point:
    offset: int  # in registers, from the model's ID or from the start of a repeating group
    code: str  # the format code in `struct`
    scale_offset: int | None = None  # of its scale factor, from the model's ID


@dataclass(frozen=True)
class Group:
    start: int
    size: int
    points: Mapping[str, Point]


COMMON, MPPT, DC_PORTS, DER_AC, STORAGE, BATTERY_BANK, DER_STORAGE = 1, 160, 714, 701, 124, 802, 713
INVERTERS = (101, 102, 103, 111, 112, 113, DER_AC)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)

POINTS: Mapping[int, Mapping[str, Point]] = {
    COMMON: {
        "Mn": Point(2, "32s"),
        "Md": Point(18, "32s"),
        "Opt": Point(34, "16s"),
        "SN": Point(50, "32s"),
    },
    **{
        model: {"W": Point(14, "h", 15), "DCW": Point(31, "h", 32), "St": Point(38, "H")}
        for model in (101, 102, 103)
    },
    **{
        model: {"W": Point(22, "f"), "DCW": Point(38, "f"), "St": Point(48, "H")}
        for model in (111, 112, 113)
    },
    DER_AC: {"InvSt": Point(4, "H"), "W": Point(10, "h", 116), "ThrotPct": Point(110, "H")},
    **{model: {"W": Point(18, "h", 22)} for model in (201, 202, 203, 204)},
    **{model: {"W": Point(28, "f")} for model in (211, 212, 213, 214)},
    STORAGE: {"WChaMax": Point(2, "H"), "ChaState": Point(8, "H", 22)},
    DER_STORAGE: {"SoC": Point(4, "H", 8)},
    BATTERY_BANK: {"SoC": Point(11, "H", 56), "W": Point(47, "h", 63)},
}
GROUPS: Mapping[int, Group] = {
    MPPT: Group(
        10, 20, {"IDStr": Point(1, "16s"), "DCW": Point(11, "H", 4), "DCSt": Point(17, "H")}
    ),
    DC_PORTS: Group(20, 25, {"PrtTyp": Point(0, "H"), "DCW": Point(12, "h", 17)}),
}
_LARGEST_SCALE = 10


@dataclass(frozen=True)
class Block:
    """A model's registers as they were read, or one repetition of its group."""

    data: bytes
    points: Mapping[str, Point]
    start: int = 0

    def __getitem__(self, name: str) -> float:
        """Return a point's scaled value, or NaN if the model or the device lacks the point."""
        point = self.points.get(name)
        if point is None:
            return math.nan
        value = self._number(self.start + point.offset, point.code)
        if point.scale_offset is None:
            return value
        exponent = self._number(point.scale_offset, "h")
        return value * 10.0**exponent if abs(exponent) <= _LARGEST_SCALE else math.nan

    def is_zero_before(self, name: str) -> bool:
        """Whether every register between the model's length and this point holds zero."""
        return name in self.points and not any(self.data[4 : 2 * self.points[name].offset])

    def text(self, name: str) -> str:
        point = self.points[name]
        data = self._bytes(self.start + point.offset, point.code).partition(b"\0")[0]
        return "".join(filter(str.isprintable, data.decode(errors="ignore"))).strip()

    def _number(self, offset: int, code: str) -> float:
        data = self._bytes(offset, code)
        return decode(data, code) if len(data) == struct.calcsize(f">{code}") else math.nan

    def _bytes(self, offset: int, code: str) -> bytes:
        return self.data[2 * offset : 2 * offset + struct.calcsize(f">{code}")]


def repetitions(model: int, data: bytes) -> Iterator[Block]:
    group = GROUPS[model]
    for start in range(group.start, len(data) // 2 - group.size + 1, group.size):
        yield Block(data, group.points, start)
