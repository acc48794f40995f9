"""A column's values in time, for one way of reading its clock, and the sum of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.importer.choices import UNITS
from edgepv.importer.clock import to_utc
from edgepv.importer.columns import Column
from edgepv.importer.joining import added
from edgepv.importer.spans import Spans, is_counter, is_logged_on_change, lone_hours, spans_of


@dataclass(frozen=True)
class Timing:
    order: str  # of day, month and year
    zone: tzinfo
    stamp: str
    offsets: bool = True  # whether a UTC offset written in a time overrides `zone`


# Takes the times as they are written, which is good enough to tell what the values measure.
AS_WRITTEN = Timing("", UTC, "end")


@dataclass(frozen=True, eq=False)
class Series:
    column: Column

    @cached_property
    def sign(self) -> int:
        """-1 if production is negative, as from a meter that is wired as a load, and else 1."""
        values = self.column.values
        return -1 if np.nansum(np.sign(values) * np.sqrt(np.abs(values))) < 0 else 1

    def spans(self, kind: str, timing: Timing) -> Spans:
        return spans_of(*self.timed(timing)[:2], kind, timing.stamp)

    def require_one_value_each(self, timing: Timing) -> None:
        """Raise if many times have two different values.

        A few such times come from setting the clock. More mean two devices, or wrongly read dates.
        """
        time_s, values, clashes = self.timed(timing)
        if len(clashes) > 0.02 * np.sum(values > 0) and not is_logged_on_change(
            time_s[~lone_hours(time_s)]
        ):
            first, second = (self.column.place(int(index)) for index in clashes[0])
            raise InputError(
                f"{second}: this time has another value at {first}; "
                "if these are different inverters, put each in its own file and give --add"
            )

    def timed(self, timing: Timing) -> tuple[Ints, Floats, Ints]:
        """Return ascending times, the last value of each, and the pairs of cells that disagree."""
        index, time_s = self._instants(timing)
        values = self.sign * self.column.values[index]
        if np.all(time_s[1:] > time_s[:-1]):
            return time_s, values, index[:0]
        order = np.lexsort((~np.isnan(values), time_s))
        index, time_s, values = index[order], time_s[order], values[order]
        repeated = np.diff(time_s) == 0
        # Files that overlap may have been exported while the last row was still filling.
        at = np.flatnonzero(repeated)
        at = at[np.abs(values[at + 1] - values[at]) > 0.01 * np.abs(values[at + 1])]
        last = np.r_[~repeated, True]
        return time_s[last], values[last], np.column_stack([index[at], index[at + 1]])

    def _instants(self, timing: Timing) -> tuple[Ints, Ints]:
        """Return the rows whose local time exists, the oldest first, and their times in UTC."""
        readings, rows = self.column.table.stamps, self.column.rows
        stamps = next((each for each in readings if each.order == timing.order), readings[0])
        index = np.arange(len(rows))
        if np.sum(np.sign(np.diff(stamps.clock_s[rows]))) < 0:  # the newest comes first
            index, rows = index[::-1], rows[::-1]
        stated = ~np.isnan(stamps.offset_s)[rows] & timing.offsets
        if stated.all():
            return index, stamps.as_utc()[rows]
        time_s, exists = to_utc(stamps.clock_s[rows], timing.zone)
        if stated.any():
            time_s, exists = np.where(stated, stamps.as_utc()[rows], time_s), exists | stated
        return (index[exists], time_s[exists]) if exists.any() else (index, time_s)


@dataclass(frozen=True, eq=False)
class Profile:
    """A series' hourly means in its own unit, which are enough to compare it with others."""

    time_s: Ints
    rate: Floats
    peak: float
    step_s: int
    coarse: bool  # a counter whose steps hide what happened within an hour
    roughness: float  # the share by which its energy may be off, since its values are snapshots


@dataclass(frozen=True, eq=False)
class Sum:
    """Several series added up.

    Only the sum is judged, since a part may look like anything: what charges a battery rises and
    stops, as a counter does.
    """

    parts: Sequence[Series]

    @property
    def column(self) -> Column:
        return self.parts[0].column

    @cached_property
    def scales(self) -> list[float]:
        """The factors from each part's unit to the first part's."""
        units = [part.column.meaning.unit for part in self.parts]
        return [UNITS[unit] / UNITS[units[0]] if unit and units[0] else 1 for unit in units]

    @cached_property
    def counts(self) -> bool:
        """Whether the values rise as a counter's do."""
        timed = [part.timed(AS_WRITTEN)[:2] for part in self.parts]
        if len(timed) == 1:
            return is_counter(*timed[0])
        time_s = np.unique(np.concatenate([time_s for time_s, _ in timed]))
        total = np.zeros(len(time_s))
        for (own_s, values), scale in zip(timed, self.scales, strict=True):
            known = ~np.isnan(values)
            total += scale * np.interp(time_s, own_s[known], values[known]) if known.any() else 0
        return is_counter(time_s, total)

    @property
    def kind(self) -> str:
        """Whether the values are "power", "energy" or a "counter", judged without the kWp."""
        meaning = self.column.meaning
        if meaning.unit and meaning.is_power:
            return "power"
        return "counter" if self.counts else "energy" if meaning.is_power is False else "power"

    def spans(self, kind: str, timing: Timing) -> Spans:
        first = self.parts[0].spans(kind, timing)
        if len(self.parts) == 1:
            return first
        others = zip(self.parts[1:], self.scales[1:], strict=True)
        grids = [first.on_grid(), *(part.spans(kind, timing).on_grid(by) for part, by in others)]
        total = added(grids, 0, blank_is_zero=True)
        length_s = np.full(len(total.time_s), total.step_s)
        return replace(first, start_s=total.time_s, length_s=length_s, rate=total.power_w)

    @cached_property
    def profile(self) -> Profile:
        spans = self.spans(self.kind, AS_WRITTEN)
        gains = (spans.rate * spans.length_s)[spans.rate > 0]
        coarse = self.kind == "counter" and len(gains) > 0
        coarse = coarse and bool(spans.stepwise or np.quantile(gains, 0.9) < 30 * gains.min())
        swings = np.nansum(np.abs(np.diff(spans.rate))) / max(np.nansum(np.abs(spans.rate)), 1e-9)
        roughness = float(swings) / 2 * (self.kind == "power")
        return Profile(*spans.hourly(), spans.peak, spans.step_s, coarse, roughness)
