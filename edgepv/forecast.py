"""A forecast, from which every step length, quantile and energy is drawn, so that all agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.errors import InputError
from edgepv.grid import coarsen
from edgepv.models.bands import DAY_SPAN, FIRST_NEAR_GROUP, WIDTHS, Calibration
from edgepv.series import Floats, Ints
from edgepv.times import HOUR_S, SLOT_S, floor_to, format_time

_BAND = (0.1, 0.5, 0.9)
# A span longer than this has its band from the errors of whole days.
_DAY_LIKE_SLOTS = 36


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
        rows, group = self._steps(step_s, start_s, end_s)
        p10, p50, p90 = self._quantiles(_BAND, rows, group, step_s // SLOT_S)
        clear = np.minimum(np.maximum(rows[2], 0), rows[3])
        return Slots(floor_to(start_s, SLOT_S), step_s, rows[0], p10, p50, p90, clear)

    def power_w(self, step_s: int) -> Floats:
        power: Floats = self._steps(step_s, self.start_s, None)[0][0]
        return power

    def quantiles_w(self, levels: Sequence[float], step_s: int) -> Floats:
        """A row for each level, which lies between 0 and 1."""
        if not all(0 < level < 1 for level in levels):
            raise InputError("a quantile lies between 0 and 1, such as 0.1")
        rows, group = self._steps(step_s, self.start_s, None)
        return self._quantiles(tuple(levels), rows, group, step_s // SLOT_S)

    def energy(self, start_s: int, end_s: int) -> Energy:
        """The band is that of the span as a whole: errors partly cancel over hours."""
        span = self._span(start_s, end_s)
        rows, group = self._rows[:, span], self._group[span]
        unsure = rows[1] > 0
        to_kwh = SLOT_S / HOUR_S / 1000
        kwh = float(rows[0].sum()) * to_kwh
        if not unsure.any():
            return Energy(kwh, kwh, kwh)
        ahead = rows[:, unsure].sum(axis=1, keepdims=True)
        low, high = (
            self._quantiles((0.1, 0.9), ahead, *_judged_as(group[unsure], rows[1, unsure]))[:, 0]
            - ahead[0, 0]
        )
        return Energy(kwh, max(kwh + float(low) * to_kwh, 0), kwh + float(high) * to_kwh)

    def _span(self, start_s: int, end_s: int | None) -> slice:
        if start_s < self.start_s:
            raise InputError(f"the forecast starts at {format_time(self.start_s)}")
        end_s = self.end_s if end_s is None else min(end_s, self.end_s)
        return slice((start_s - self.start_s) // SLOT_S, max(end_s - self.start_s, 0) // SLOT_S)

    def _steps(self, step_s: int, start_s: int, end_s: int | None) -> tuple[Floats, Ints]:
        if step_s <= 0 or step_s % SLOT_S:
            raise InputError("a step is a multiple of 5 minutes")
        width = step_s // SLOT_S
        span = self._span(start_s, end_s)
        whole = slice(span.start, span.start + max(span.stop - span.start, 0) // width * width)
        return coarsen(self._rows[:, whole], width), self._group[whole][width - 1 :: width]

    def _quantiles(
        self, levels: tuple[float, ...], rows: Floats, group: Ints, width: int
    ) -> Floats:
        power, error, clear, most = rows
        span = int(np.searchsorted([2, 6], width, side="right"))
        if width > _DAY_LIKE_SLOTS:
            span, group = DAY_SPAN, np.minimum(group, FIRST_NEAR_GROUP)
        offsets = self._calibration.offsets(levels, group, span, power, clear)
        return np.clip(power + error * offsets, 0, most)


def _judged_as(group: Ints, error: Floats) -> tuple[Ints, int]:
    """The group and the width that stand for a whole span."""
    if len(group) <= _DAY_LIKE_SLOTS:
        return group[-1:], min(len(group), WIDTHS[-1])
    shares = np.bincount(np.minimum(group, FIRST_NEAR_GROUP), error)
    return np.array([shares.argmax()]), len(group)
