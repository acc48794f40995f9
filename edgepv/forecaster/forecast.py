"""A forecast, from which every step length, quantile and energy is drawn, so that all agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S, SLOT_S, floor_to, format_time
from edgepv.models.quantiles import DAY_SPAN, FIRST_NEAR_GROUP, WIDTHS, Calibration

BAND = (0.1, 0.5, 0.9)
# A span longer than this has its band from the errors of whole days.
_DAY_LIKE_SLOTS = 36
_NIGHT_SLOTS = 12


@dataclass(frozen=True)
class Basis:
    """What a forecast rests on. An age is None when there is no such input."""

    weather_age_s: int | None
    reading_age_s: int | None
    model: str | None
    sources: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Slots:
    start_s: int
    step_s: int
    power_w: Floats
    p10_w: Floats
    p50_w: Floats
    p90_w: Floats
    clear_sky_w: Floats

    @property
    def time_s(self) -> Ints:
        return self.start_s + self.step_s * np.arange(len(self.power_w))


@dataclass(frozen=True)
class Energy:
    kwh: float
    p10_kwh: float
    p90_kwh: float


@dataclass(frozen=True, eq=False)
class Forecast:
    issued_s: int
    start_s: int
    basis: Basis
    # By slot, in W: power, its expected error, clear sky, and the most that can be.
    _rows: Floats
    _group: Ints
    _calibration: Calibration

    @property
    def end_s(self) -> int:
        return self.start_s + SLOT_S * len(self._group)

    def slots(self, step_s: int, start_s: int | None = None, end_s: int | None = None) -> Slots:
        """Whole steps from `start_s`, as far as `end_s` and the forecast reach."""
        start_s = self.start_s if start_s is None else start_s
        span, width = self._steps(step_s, start_s, end_s)
        rows = coarsen(self._rows[:, span], width)
        p10, p50, p90 = self._quantiles(BAND, span, width)
        clear = np.minimum(np.maximum(rows[2], 0), rows[3])
        return Slots(floor_to(start_s, SLOT_S), step_s, rows[0], p10, p50, p90, clear)

    def power_w(self, step_s: int) -> Floats:
        span, width = self._steps(step_s, self.start_s, None)
        return coarsen(self._rows[0, span], width)

    def quantiles_w(self, levels: Sequence[float], step_s: int) -> Floats:
        """A row for each level, which lies between 0 and 1."""
        if not all(0 < level < 1 for level in levels):
            raise InputError("a quantile lies between 0 and 1, such as 0.1")
        return self._quantiles(tuple(levels), *self._steps(step_s, self.start_s, None))

    def energy(self, start_s: int, end_s: int) -> Energy:
        """The band is that of the span as a whole: errors partly cancel over hours."""
        span, _ = self._steps(SLOT_S, start_s, end_s)
        low, _, high = self._quantiles_of_sum(BAND, span)
        sums_w = self._rows[0, span].sum(), low, high
        return Energy(*(float(sum_w) * SLOT_S / HOUR_S / 1000 for sum_w in sums_w))

    def _steps(self, step_s: int, start_s: int, end_s: int | None) -> tuple[slice, int]:
        """The slots of as many whole steps as there are, and how many make a step."""
        if step_s <= 0 or step_s % SLOT_S:
            raise InputError("a step is a multiple of 5 minutes")
        if start_s < self.start_s:
            raise InputError(f"the forecast starts at {format_time(self.start_s)}")
        end_s = self.end_s if end_s is None else min(end_s, self.end_s)
        first, last = ((time_s - self.start_s) // SLOT_S for time_s in (start_s, end_s))
        width = step_s // SLOT_S
        return slice(first, first + max(last - first, 0) // width * width), width

    def _quantiles(self, levels: tuple[float, ...], span: slice, width: int) -> Floats:
        if width <= _DAY_LIKE_SLOTS:
            rows = coarsen(self._rows[:, span], width)
            return self._judged(levels, rows, self._group[span][width - 1 :: width], width)
        firsts = range(span.start, span.stop, width)
        sums = [self._quantiles_of_sum(levels, slice(first, first + width)) for first in firsts]
        return np.reshape(sums, (-1, len(levels))).T / width

    def _quantiles_of_sum(self, levels: tuple[float, ...], span: slice) -> Floats:
        """What was measured is certain, and one day's error says little of the next day's."""
        rows, group = self._rows[:, span], self._group[span]
        unsure = np.flatnonzero(rows[1] > 0)
        total = rows[0].sum() - rows[0, unsure].sum()
        variance, sign = np.zeros(len(levels)), np.sign(np.array(levels) - 0.5)
        for day in np.split(unsure, np.flatnonzero(np.diff(unsure) > _NIGHT_SLOTS) + 1):
            if len(day):
                sums = rows[:, day].sum(axis=1, keepdims=True)
                judged_as = _judged_as(group[day], rows[1, day])
                quantiles = self._judged((*levels, 0.5), sums, *judged_as)[:, 0]
                total += quantiles[-1]
                variance += (quantiles[:-1] - quantiles[-1]) ** 2
        sums_w: Floats = np.maximum(total + sign * np.sqrt(variance), 0)
        return sums_w

    def _judged(self, levels: tuple[float, ...], rows: Floats, group: Ints, width: int) -> Floats:
        power, error, clear, most = rows
        span = DAY_SPAN if width > _DAY_LIKE_SLOTS else int(np.searchsorted([2, 6], width, "right"))
        offsets = self._calibration.offsets(levels, group, span, power, clear)
        levels_w: Floats = np.clip(power + error * offsets, 0, most)
        return levels_w


def _judged_as(group: Ints, error: Floats) -> tuple[Ints, int]:
    """The group and the width that stand for a whole span."""
    if len(group) <= _DAY_LIKE_SLOTS:
        return group[-1:], min(len(group), WIDTHS[-1])
    shares = np.bincount(np.minimum(group, FIRST_NEAR_GROUP), error)
    return np.array([shares.argmax()]), len(group)
