"""A forecast, from which every step length, quantile and energy is drawn, so that all agree."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, SLOT_S, floor_to, format_time
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.power_series import SEASON, PowerSeries
from edgepv.models.quantiles import DAY_SPAN, FIRST_NOWCAST_CLASS, Calibration
from edgepv.models.trained.bands import shifted

BAND = (0.1, 0.5, 0.9)
# A span longer than this has its band from the errors of whole days.
_DAY_LIKE_SLOTS = 36
_SPAN_STARTS = (2, 6, _DAY_LIKE_SLOTS + 1)  # the widths at which the next histograms take over
_NIGHT_SLOTS = 12

RestsOn = Literal["measured", "weather", "season"]
_BASES: tuple[RestsOn, ...] = ("measured", "weather", "season")  # as `PowerSeries.basis` counts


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
    _series: PowerSeries  # from `start_s` on
    _site: Site
    _calibration: Calibration
    _days: Sequence[DayForecast]  # those that `_series` was made of

    @property
    def end_s(self) -> int:
        return self.start_s + SLOT_S * len(self._series.power_pu)

    def slots(self, step_s: int, start_s: int | None = None, end_s: int | None = None) -> Slots:
        """Return whole steps from `start_s`, as far as both `end_s` and the forecast reach."""
        start_s = self.start_s if start_s is None else start_s
        span, width = self._steps(step_s, start_s, end_s)
        means = self._series[span].coarsened(width)
        clear = np.clip(means.clear_pu, 0, means.max_pu)
        columns = np.array([means.power_pu, *self._quantiles(BAND, span, width), clear])
        return Slots(floor_to(start_s, SLOT_S), step_s, *self._watts(columns))

    def power_w(self, step_s: int) -> Floats:
        span, width = self._steps(step_s, self.start_s, None)
        return self._watts(coarsen(self._series.power_pu[span], width))

    def quantiles_w(self, levels: Sequence[float], step_s: int) -> Floats:
        """Return a row of power for each level. A level lies between 0 and 1."""
        if not all(0 < level < 1 for level in levels):
            raise InputError("a quantile lies between 0 and 1, such as 0.1")
        span, width = self._steps(step_s, self.start_s, None)
        return self._watts(self._quantiles(tuple(levels), span, width))

    def energy(self, start_s: int, end_s: int) -> Energy:
        """Return a span's energy. Its band is that of the sum, in which errors partly cancel."""
        span, _ = self._steps(SLOT_S, start_s, end_s)
        low, _, high = self._quantiles_of_sum(BAND, span)
        sums = self._series.power_pu[span].sum(), low, high
        return Energy(*(float(each) * self._kwh_per_pu for each in sums))

    def rests_on(self, start_s: int, end_s: int) -> RestsOn:
        """Return what most of the span's energy is based on."""
        series = self._series[self._steps(SLOT_S, start_s, end_s)[0]]
        # Where there is no energy, as at night or in an outage, daylight and then time decide.
        weights = series.power_pu + 1e-6 * series.clear_pu + 1e-12
        return _BASES[np.bincount(series.basis, weights, minlength=len(_BASES)).argmax()]

    def past_weather(
        self, step_s: int, start_s: int | None = None, end_s: int | None = None
    ) -> Bools:
        """Tell for each step of `slots` whether most of it has neither weather nor readings."""
        span, width = self._steps(step_s, self.start_s if start_s is None else start_s, end_s)
        series = self._series[span]
        weights = series.clear_pu + 1e-9
        return coarsen(weights * (series.basis == SEASON), width) > coarsen(weights, width) / 2

    def arrays_kwh(self, start_s: int, end_s: int) -> tuple[float, ...]:
        """Return the span's energy by array, in the site's order.

        One meter cannot tell the arrays apart, so physics divides the total.
        """
        span, _ = self._steps(SLOT_S, start_s, end_s)
        shares = np.hstack([day.array_shares for day in self._days])
        slots = np.arange(span.start, span.stop)
        slots += (self.start_s - self._days[0].day.sun.start_s) // SLOT_S
        sums = shares.take(slots, axis=1, mode="clip") @ self._series.power_pu[span]
        return tuple((sums * self._kwh_per_pu).tolist())

    @property
    def _kwh_per_pu(self) -> float:
        return self._site.capacity_w * SLOT_S / HOUR_S / 1000

    def _watts(self, power_pu: Floats) -> Floats:
        return np.minimum(power_pu * self._site.capacity_w, self._site.limit_w)

    def _steps(self, step_s: int, start_s: int, end_s: int | None) -> tuple[slice, int]:
        """Return the slots of all whole steps in the span, and the number of slots in a step."""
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
            return self._from_errors(levels, self._series[span].coarsened(width), width)
        firsts = range(span.start, span.stop, width)
        sums = [self._quantiles_of_sum(levels, slice(first, first + width)) for first in firsts]
        return np.reshape(sums, (-1, len(levels))).T / width

    def _quantiles_of_sum(self, levels: tuple[float, ...], span: slice) -> Floats:
        """Return quantiles of a sum. Measured slots are certain, and days err independently."""
        series = self._series[span]
        unsure = np.flatnonzero(series.error_pu > 0)
        total = series.power_pu.sum() - series.power_pu[unsure].sum()
        variance, sign = np.zeros(len(levels)), np.sign(np.array(levels) - 0.5)
        for slots in np.split(unsure, np.flatnonzero(np.diff(unsure) > _NIGHT_SLOTS) + 1):
            if width := len(slots):
                day = series[slots]
                mean = day.coarsened(width)
                if width > _DAY_LIKE_SLOTS:  # use the lead class with most of the error
                    classes = np.minimum(day.lead_class, FIRST_NOWCAST_CLASS)
                    most = np.array([np.bincount(classes, day.error_pu).argmax()])
                    mean = replace(mean, lead_class=most)
                *quantiles, median = width * self._from_errors((*levels, 0.5), mean, width)[:, 0]
                total += median
                variance += (np.array(quantiles) - median) ** 2
        sums: Floats = np.maximum(total + sign * np.sqrt(variance), 0)
        return sums

    def _from_errors(self, levels: tuple[float, ...], means: PowerSeries, width: int) -> Floats:
        if not np.count_nonzero(means.max_pu):  # the night
            return np.zeros((len(levels), len(means.max_pu)))
        span = bisect(_SPAN_STARTS, width)
        offsets = self._calibration.offsets(
            levels, means.lead_class, span, self._watts(means.power_pu), self._watts(means.clear_pu)
        )
        if means.quantile_shifts.size and span != DAY_SPAN:
            offsets = shifted(offsets, levels, means, span, self._calibration)
        # Even the darkest day has some light. So a day's quantile is at least its level times the
        # mean, as it is for an exponential distribution.
        least = np.multiply.outer(levels, means.power_pu) if span == DAY_SPAN else 0
        quantiles = np.maximum(means.power_pu + means.error_pu * offsets, least)
        return np.asarray(np.minimum(quantiles, means.max_pu))
