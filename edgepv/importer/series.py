"""A column's values in time, for one way of reading its clock."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.importer.clock import to_utc
from edgepv.importer.columns import Column
from edgepv.importer.spans import Spans, is_counter, is_logged_on_change, lone_hours, spans_of


@dataclass(frozen=True)
class Timing:
    order: str  # of day, month and year
    zone: tzinfo
    stamp: str
    offsets: bool = True  # whether an offset within a time goes before `zone`


@dataclass(frozen=True, eq=False)
class Series:
    column: Column

    @cached_property
    def sign(self) -> int:
        """A meter that is wired as a load counts production as negative."""
        values = self.column.values
        return -1 if np.nansum(np.sign(values) * np.sqrt(np.abs(values))) < 0 else 1

    @cached_property
    def counts(self) -> bool:
        """Whether it moves as a counter does."""
        return is_counter(*self._timed(self._any_timing)[:2])

    @property
    def kind(self) -> str:
        """As far as it can be told without the kWp."""
        meaning = self.column.meaning
        if meaning.unit and meaning.is_power:
            return "power"
        return "counter" if self.counts else "energy" if meaning.is_power is False else "power"

    @cached_property
    def rough(self) -> Spans:
        """By the file's own clock: good enough to compare columns."""
        return self.spans(self.kind, self._any_timing)

    @property
    def _any_timing(self) -> Timing:
        return Timing(self.column.table.stamps[0].order, UTC, "end")

    def spans(self, kind: str, timing: Timing) -> Spans:
        return spans_of(*self._timed(timing)[:2], kind, timing.stamp)

    def require_one_value_each(self, timing: Timing) -> None:
        """A few repeats are a clock that was set. More are two devices, or dates gone wrong."""
        time_s, values, clashes = self._timed(timing)
        if len(clashes) > 0.02 * np.sum(values > 0) and not is_logged_on_change(
            time_s[~lone_hours(time_s)]
        ):
            first, second = (self.column.place(int(index)) for index in clashes[0])
            raise InputError(
                f"{second}: this time has another value at {first}; "
                "if these are different inverters, put each in its own file and give --add"
            )

    def _timed(self, timing: Timing) -> tuple[Ints, Floats, Ints]:
        """Ascending times with the last value of each, and the pairs of cells that disagree."""
        column = self.column
        readings = column.table.stamps
        stamps = next((each for each in readings if each.order == timing.order), readings[0])
        index = np.arange(len(column.rows))
        if np.sum(np.sign(np.diff(stamps.clock_s[column.rows]))) < 0:  # the newest comes first
            index = index[::-1]
        rows = column.rows[index]
        time_s, exists = to_utc(stamps.clock_s[rows], timing.zone)
        stated = ~np.isnan(stamps.offset_s[rows]) & timing.offsets
        time_s, exists = np.where(stated, stamps.as_utc()[rows], time_s), exists | stated
        if exists.any():
            index, time_s = index[exists], time_s[exists]
        values = self.sign * column.values[index]
        order = np.lexsort((~np.isnan(values), time_s))
        index, time_s, values = index[order], time_s[order], values[order]
        repeated = np.diff(time_s) == 0
        # Files that overlap may have been exported while the last row was still filling.
        differ = np.abs(np.diff(values)) > 0.01 * np.abs(values[1:])
        at = np.flatnonzero(repeated & differ)
        last = np.r_[~repeated, True]
        return time_s[last], values[last], np.column_stack([index[at], index[at + 1]])
