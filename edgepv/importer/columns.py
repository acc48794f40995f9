"""The series that a table holds: one for each column, and for each device where rows have one."""

import bisect
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.history.cells import CellError, is_missing, parse_numbers, tidy
from edgepv.history.stamps import Stamps, stamp_readings
from edgepv.importer import words
from edgepv.importer.choices import UNITS, Choices
from edgepv.importer.clock import zone_in
from edgepv.importer.layout import Block, is_number

MAX_SERIES = 2000
_WITH_UNIT = re.compile(r"(.*\d)\s?([km]?wh?)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Blocks with the same header, one after the other."""

    blocks: Sequence[Block]
    choices: Choices

    @property
    def time_name(self) -> str:
        return self.blocks[0].time_name

    @cached_property
    def firsts(self) -> list[int]:
        return [0, *itertools.accumulate(len(block.rows) for block in self.blocks)]

    def cells(self, column: int) -> list[str]:
        return [cell for block in self.blocks for cell in block.columns[column]]

    def place(self, row: int) -> str:
        index = bisect.bisect_right(self.firsts, row) - 1
        return self.blocks[index].sheet.place(self.blocks[index].rows[row - self.firsts[index]])

    @cached_property
    def stamps(self) -> list[Stamps]:
        """Each way in which the times can be read."""
        cells = [cell for block in self.blocks for cell in block.times]
        try:
            readings = stamp_readings(cells, self.choices.date_order)
        except CellError as error:
            raise InputError(f"{self.place(error.index)}: {error}") from None
        stated = words.date_order_in(self.time_name)
        return [each for each in readings if each.order == stated] or readings

    @cached_property
    def zone(self) -> tzinfo | None:
        """What the header names, or a column that has the same zone in every row."""
        texts = [self.time_name]
        for column, name in enumerate(self.blocks[0].names):
            if "zone" in name.lower() and len(cells := set(self.cells(column)) - {""}) == 1:
                texts += cells
        return next(filter(None, map(zone_in, texts)), None)


@dataclass(frozen=True, eq=False)
class Column:
    """`rows` are the table's rows that belong to it, and `cells` their text."""

    table: Table
    heading: str
    device: str
    rows: Ints
    cells: list[str]
    stated_unit: str | None  # by a column of units

    @property
    def name(self) -> str:
        return f"{self.device} {self.heading}".strip()

    @cached_property
    def meaning(self) -> words.Meaning:
        unit = self._unit_of_cells or (None if words.unit_in(self.heading) else self.stated_unit)
        name = self.heading if self.is_told_by_heading else self.name
        return words.meaning(f"{name} [{unit}]" if unit else name)

    @property
    def is_told_by_heading(self) -> bool:
        """If so, the device is a serial number or an inverter's name, and not a quantity."""
        heading, device = words.meaning(self.heading), words.meaning(self.device)
        tells = heading.is_power is not None or heading.produced
        is_sum = words.names_total(self.device)
        return tells and not (device.elsewhere or device.solar or device.produced or is_sum)

    @cached_property
    def _unit_of_cells(self) -> str | None:
        found = (_WITH_UNIT.fullmatch(tidy(cell)) for cell in _sample(self.cells))
        return next((words.unit_in(match[2]) for match in found if match), None)

    @cached_property
    def values(self) -> Floats:
        """A word such as "offline" is a missing value. Digits that make no number are an error."""
        texts, scales = {}, {}
        for cell in set(self.cells):
            texts[cell] = cell if re.search(r"\d", cell) else ""
            if self._unit_of_cells and (match := _WITH_UNIT.fullmatch(tidy(cell))):
                texts[cell] = match[1]
                scales[cell] = UNITS[words.unit_in(match[2]) or "W"] / UNITS[self._unit_of_cells]
        separator = self.table.blocks[0].sheet.separator
        try:
            values = parse_numbers(
                [texts[cell] for cell in self.cells], separator, self.table.choices.decimal
            )
        except CellError as error:
            raise InputError(f"{self.place(error.index)}: {error}") from None
        return values * [scales.get(cell, 1) for cell in self.cells] if scales else values

    def place(self, index: int) -> str:
        return self.table.place(int(self.rows[index]))


def columns_of(table: Table) -> list[Column]:
    names = table.blocks[0].names
    cells = [table.cells(column) for column in range(len(names))]
    numeric = [i for i in range(len(names)) if _is_numeric(cells[i])]
    keys = _device_columns(table, cells, numeric)
    units = [cells[i] for i, name in enumerate(names) if words.names_unit(name)]
    groups = defaultdict(list)
    for row, device in enumerate(zip(*keys, strict=True) if keys else [()] * table.firsts[-1]):
        groups[device].append(row)
    numeric = [i for i in numeric if not any(cells[i] is key for key in keys)]
    if len(groups) * len(numeric) > MAX_SERIES:
        raise InputError(
            f"{table.blocks[0].sheet.path}: more than the limit of {MAX_SERIES:,} series; "
            "export the PV power alone"
        )
    found = []
    for device, rows in groups.items():
        unit = (
            next(filter(None, (units[0][row] for row in rows)), None) if len(units) == 1 else None
        )
        label = " ".join(device) or _sole_device(names, cells, numeric)
        for i in numeric:
            own = [cells[i][row] for row in rows] if keys else cells[i]
            if _is_numeric(own):
                found.append(Column(table, names[i], label, np.array(rows), own, unit))
    return found


def _sample(cells: Sequence[str]) -> Iterator[str]:
    distinct = list(dict.fromkeys(cells))
    return (cell for cell in distinct[:: len(distinct) // 50 + 1] if not is_missing(cell))


def _is_numeric(cells: Sequence[str]) -> bool:
    numbers = [is_number(cell) for cell in _sample(cells) if re.search(r"\d", cell)]
    return sum(numbers) > 0.5 * len(numbers)


def _sole_device(names: Sequence[str], cells: list[list[str]], numeric: list[int]) -> str:
    """The sensor's name, where the values stand under a heading as bare as "state"."""
    named = (i for i, name in enumerate(names) if i not in numeric and words.names_device(name))
    found = (cells[i][0] for i in named if not words.plain(names[i]).startswith(("plant", "site")))
    return " ".join(each for each in found if not any(each in name for name in names))


def _device_columns(table: Table, cells: list[list[str]], numeric: list[int]) -> list[list[str]]:
    """The columns that say whose row it is, where several devices or sensors share the table."""
    names = table.blocks[0].names
    time_s = table.stamps[0].clock_s
    named = [i for i, name in enumerate(names) if words.names_device(name)]
    texts = [i for i in range(len(names)) if i not in numeric and i not in named]
    sections = [section for block in table.blocks for section in block.sections]
    keys: list[list[str]] = []
    rows: list[object] = time_s.tolist()
    for index in sorted(named, key=numeric.__contains__) + texts + [None]:
        column = sections if index is None else cells[index]
        if not 1 < len(set(column)) <= len(column) / 3:
            continue
        apart: list[object] = list(zip(rows, column, strict=True))
        repeats = len(rows) - len(set(rows))
        tells_apart = repeats > 0.2 * len(rows) and len(rows) - len(set(apart)) < 0.7 * repeats
        # Sensors that are logged when they change share no times.
        if tells_apart or (index in named and index not in numeric and _overlap(time_s, column)):
            keys.append(column)
            rows = apart
    return keys


def _overlap(time_s: Ints, column: list[str]) -> bool:
    """Whether they run side by side, unlike an inverter and the one that replaced it."""
    index = np.unique(column, return_inverse=True)[1]
    first, last = np.full(index.max() + 1, 2**40), np.zeros(index.max() + 1, dtype=np.int64)
    np.minimum.at(first, index, time_s)
    np.maximum.at(last, index, time_s)
    order = np.argsort(first)
    return bool(np.any(first[order][1:] < last[order][:-1]))
