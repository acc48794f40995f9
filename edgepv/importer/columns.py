"""The series that a table holds: one for each column, and for each device where rows have one."""

import bisect
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Bools, Floats, Ints
from edgepv.history.cells import CellError, decimal_mark, parse_numbers, plain_numbers, tidy
from edgepv.history.stamps import Stamps, stamp_readings
from edgepv.importer import words
from edgepv.importer.choices import UNITS, Choices
from edgepv.importer.clock import zone_in
from edgepv.importer.layout import Block, is_number
from edgepv.importer.packed import Texts

MAX_SERIES = 2000
_WITH_UNIT = re.compile(r"(.*\d)\s?([km]?w[hs]?)", re.IGNORECASE)
# Matches a cell that is meant as a number: digits with no word. A log's message may have digits
# too, but it has words.
_FIGURE = re.compile(r"(?!#DIV/0!|.*[^\W\d_]{4})\D*\d", re.DOTALL)
# A recorder that writes only changes uses these words to end the value before them.
_INTERRUPTIONS = frozenset(("unavailable", "unknown", "offline"))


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

    def cells(self, column: int) -> Texts:
        first, *others = (block.columns[column] for block in self.blocks)
        return Texts(itertools.chain(first, *others)) if others else first

    def place(self, row: int) -> str:
        index = bisect.bisect_right(self.firsts, row) - 1
        return self.blocks[index].sheet.place(self.blocks[index].rows[row - self.firsts[index]])

    @cached_property
    def stamps(self) -> list[Stamps]:
        """The table's times, once for each order of day and month that they allow."""
        cells = itertools.chain.from_iterable(block.times for block in self.blocks)
        try:
            readings = stamp_readings(cells, self.choices.date_order)
        except CellError as error:
            raise InputError(f"{self.place(error.index)}: {error}") from None
        stated = words.date_order_in(self.time_name)
        return [each for each in readings if each.order == stated] or readings

    @cached_property
    def zone(self) -> tzinfo | None:
        """The time zone that the header names, or a column that has the same zone in every row."""
        texts = [self.time_name]
        for column, name in enumerate(self.blocks[0].names):
            if "zone" in name.lower() and len(cells := self.cells(column).sample(50)) == 1:
                texts += cells
        return next(filter(None, map(zone_in, texts)), None)


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one device under one heading.

    `rows` are the table's rows that belong to the device, and `cells` are their text.
    """

    table: Table
    heading: str
    device: str
    rows: Ints
    cells: Texts
    stated_unit: str | None  # by a column of units
    of_inverter: bool  # `device` stands under a heading such as "Inverter"

    @property
    def name(self) -> str:
        return f"{self.device} {self.heading}".strip()

    @property
    def own_heading(self) -> str:
        """The heading without the path that leads to it in JSON: "pac" for "data pac"."""
        return self.heading.removeprefix(self.table.blocks[0].sheet.label)

    @cached_property
    def meaning(self) -> words.Meaning:
        unit = self._unit_of_cells or (None if words.unit_in(self.heading) else self.stated_unit)
        name = self.heading if self.is_told_by_heading else self.name
        if self.of_inverter and self.is_told_by_heading and not words.meaning(name).is_production:
            name = f"inverter {name}"
        return words.meaning(f"{name} [{unit}]" if unit else name)

    @property
    def is_told_by_heading(self) -> bool:
        """Whether the heading says what is measured, and the device is only a name or a number."""
        heading, device = words.meaning(self.heading), words.meaning(self.device)
        tells = heading.is_power is not None or heading.produced
        is_quantity = device.elsewhere or device.solar or device.produced
        is_name = not is_quantity or (self.of_inverter and words.has_own_name(self.device))
        return tells and is_name and not words.names_total(self.device)

    @cached_property
    def figures(self) -> list[str]:
        """A sample of the distinct cells that are meant as numbers."""
        return list(filter(_FIGURE.match, self.cells.sample(2000)))

    @cached_property
    def _unit_of_cells(self) -> str | None:
        found = (_WITH_UNIT.fullmatch(tidy(cell)) for cell in self.figures[:50])
        return next((words.unit_in(f"[{match[2]}]") for match in found if match), None)

    @cached_property
    def values(self) -> Floats:
        """The cells as numbers.

        Words are missing values; digits that make no number are an error.
        """
        separator, parts = self.table.blocks[0].sheet.separator, list[Floats]()
        sample = [self._figure(cell)[0] for cell in self.figures]
        decimal = self.table.choices.decimal or decimal_mark(sample, separator)
        for batch in self.cells.batches():
            values = plain_numbers(batch, decimal)
            if values is None:
                known = {cell: self._figure(cell) for cell in set(batch)}
                texts, scales = zip(*map(known.__getitem__, batch), strict=True)
                try:
                    values = parse_numbers(texts, separator, decimal) * scales
                except CellError as error:
                    place = self.place(sum(map(len, parts)) + error.index)
                    raise InputError(f"{place}: {error}") from None
            parts.append(values)
        return np.concatenate(parts)

    def _figure(self, cell: str) -> tuple[str, float]:
        """Return a cell's number as text, and the factor from the cell's unit to the column's."""
        if self._unit_of_cells and (match := _WITH_UNIT.fullmatch(tidy(cell))):
            unit = words.unit_in(f"[{match[2]}]") or self._unit_of_cells
            return match[1], UNITS[unit] / UNITS[self._unit_of_cells]
        return cell if _FIGURE.match(cell) else "", 1

    def place(self, index: int) -> str:
        return self.table.place(int(self.rows[index]))


def columns_of(table: Table) -> list[Column]:
    names = table.blocks[0].names
    cells = [table.cells(column) for column in range(len(names))]
    numeric = [i for i in range(len(names)) if _is_numeric(cells[i])]
    readings = _rows_with_readings(table, cells, numeric)
    if not readings.any():
        return []
    group, labels, keys = _devices(table, cells, numeric, readings)
    numeric = [i for i in numeric if i not in keys]
    if len(labels) * len(numeric) > MAX_SERIES:
        raise InputError(
            f"{table.blocks[0].sheet.path}: more than the limit of {MAX_SERIES:,} series; "
            "export the PV power alone"
        )
    units = [cells[i] for i, name in enumerate(names) if words.names_unit(name)]
    units = _split(units[0], group, len(labels)) if len(units) == 1 else [Texts()] * len(labels)
    split = {i: _split(cells[i], group, len(labels)) for i in numeric}
    found, inverters = [], any(words.names_inverter(names[i]) for i in keys if i >= 0)
    for index, label in enumerate(labels):
        rows, unit = np.flatnonzero(group == index), next(filter(None, units[index]), None)
        device = label or _sole_device(names, cells, numeric)
        own = (i for i in numeric if len(labels) == 1 or _is_numeric(split[i][index]))
        found += [
            Column(table, names[i], device, rows, split[i][index], unit, inverters) for i in own
        ]
    return found


def _is_numeric(cells: Texts) -> bool:
    numbers = [is_number(cell) for cell in cells.sample(500) if _FIGURE.match(cell)]
    return sum(numbers) > 0.5 * len(numbers)


def _rows_with_readings(table: Table, cells: list[Texts], numeric: list[int]) -> Bools:
    """Flag the rows that hold readings.

    The other rows are blank or hold a log's messages, which come at any time and from no device.
    """
    meanings = {i: words.meaning(table.blocks[0].names[i]) for i in numeric}
    measured = [i for i in numeric if meanings[i].is_power is not None]
    measured += [i for i in numeric if meanings[i].solar or meanings[i].produced]
    found = np.zeros(table.firsts[-1], dtype=bool)
    for i in measured or [i for i in numeric if not meanings[i].other_quantity] or numeric:
        if not found.all():
            found |= np.concatenate([_are_readings(batch) for batch in cells[i].batches()])
    return found


def _are_readings(cells: list[str]) -> Bools:
    if (values := plain_numbers(cells, ".")) is not None:
        return ~np.isnan(values)
    known = {c: bool(_FIGURE.match(c)) or c.lower() in _INTERRUPTIONS for c in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), bool)


def _split(cells: Texts, group: Ints, count: int) -> list[Texts]:
    if count == 1 and not group.any():
        return [cells]
    parts, at = [Texts() for _ in range(count)], 0
    for batch in cells.batches():
        own, texts = group[at : at + len(batch)], np.array(batch, dtype=object)
        for index in np.unique(own[own >= 0]).tolist():
            parts[index].extend(texts[own == index].tolist())
        at += len(batch)
    return parts


def _sole_device(names: Sequence[str], cells: list[Texts], numeric: list[int]) -> str:
    """Return the name of the table's only sensor, for headings as bare as "state"."""
    named = (i for i, name in enumerate(names) if i not in numeric and words.names_device(name))
    own = (i for i in named if not words.plain(names[i]).startswith(("plant", "site")))
    found = (next(iter(cells[i])) for i in own)
    return " ".join(each for each in found if not any(each in name for name in names))


def _devices(
    table: Table, cells: list[Texts], numeric: list[int], readings: Bools
) -> tuple[Ints, list[str], list[int]]:
    """Find out which device each row belongs to.

    Returns each row's device (-1 if the row has no reading), the devices' names, and the columns
    that tell the devices apart.
    """
    names, time_s = table.blocks[0].names, table.stamps[0].clock_s[readings]
    named = [i for i, name in enumerate(names) if words.names_device(name)]
    texts = [i for i in range(len(names)) if i not in numeric and i not in named]
    numbers = [i for i in numeric if i not in named and words.meaning(names[i]).is_power is None]
    sections = itertools.chain.from_iterable(block.sections() for block in table.blocks)
    device, labels, keys = np.zeros(len(time_s), dtype=np.int64), [""], list[int]()
    repeats = _repeats(time_s, device)
    spacing_s = np.diff(np.sort(time_s), append=time_s.max())
    in_bursts = np.mean(spacing_s < 0.2 * np.quantile(spacing_s, 0.9)) > 0.3  # polled in turn
    for index in [*sorted(named, key=numeric.__contains__), *texts, -1, *numbers]:
        # Sensors that are logged when they change share no times.
        is_name = index in named and (index not in numeric or in_bursts)
        if not is_name and repeats <= 0.2 * len(time_s):
            continue
        codes, values = _coded(
            itertools.compress(cells[index] if index >= 0 else sections, readings)
        )
        if not 1 < len(values) <= len(codes) / 3:
            continue
        pairs, finer = np.unique(device * len(values) + codes, return_inverse=True)
        left = _repeats(time_s, finer)
        # A state or a voltage differs between devices too, but has more values than there are
        # devices.
        few = index in named or len(pairs) <= 2 * np.unique(time_s, return_counts=True)[1].max()
        tells_apart = repeats > 0.2 * len(time_s) and left < 0.7 * repeats and few
        if tells_apart or (is_name and _overlap(time_s, codes)):
            places = (divmod(pair, len(values)) for pair in pairs.tolist())
            labels = [f"{labels[before]} {values[own]}".strip() for before, own in places]
            device, repeats, keys = finer, left, [*keys, index]
    group = np.full(len(readings), -1)
    group[readings] = device
    return group, labels, keys


def _coded(cells: Iterable[str]) -> tuple[Ints, list[str]]:
    """Return a code for each cell, and the distinct cells. Those past MAX_SERIES share a code."""
    known: dict[str, int] = {}
    codes = (known.setdefault(c if len(known) <= MAX_SERIES else "", len(known)) for c in cells)
    return np.fromiter(codes, np.int64), list(known)


def _repeats(time_s: Ints, device: Ints) -> int:
    return int(np.sum(np.diff(np.sort(device << 33 | time_s)) == 0))


def _overlap(time_s: Ints, device: Ints) -> bool:
    """Whether the devices run side by side, unlike an inverter and the one that replaced it."""
    first, last = np.full(device.max() + 1, 2**40), np.zeros(device.max() + 1, dtype=np.int64)
    np.minimum.at(first, device, time_s)
    np.maximum.at(last, device, time_s)
    order = np.argsort(first)
    return bool(np.any(first[order][1:] < last[order][:-1]))
