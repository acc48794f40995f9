"""The stages, in the order in which a forecast passes through them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgepv.core.grid import no_readings
from edgepv.core.series import Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import (
    DAY_S,
    SLOT_S,
    SLOTS_PER_DAY,
    SLOTS_PER_HOUR,
    floor_to,
)
from edgepv.forecaster import reporting
from edgepv.forecaster.forecast import Forecast
from edgepv.forecaster.model_inputs import day_ahead_inputs, nowcast_inputs
from edgepv.forecaster.schema import State
from edgepv.models import snow
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.model import Day
from edgepv.models.daylight import Daylight, daylight, hourly
from edgepv.models.nowcast import joining
from edgepv.models.nowcast.model import issue_slots
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.power_series import TODAY, PowerSeries, base_forecast
from edgepv.models.quality.control import Expected, Fault, Screened
from edgepv.models.quality.imputation import uncertainty
from edgepv.models.quantiles import Calibration
from edgepv.models.roof.earlier import share_present
from edgepv.models.roof.model import without_limits
from edgepv.models.trained.ensemble import Ensemble
from edgepv.models.trained.inputs import (
    DayAheadInputs,
    NowcastInputs,
)
from edgepv.physics.sun import SunSource

_DAYLIGHT_KEPT_S = 18 * DAY_S
# Of its power: about how far physics misses a roof that has never been measured.
UNMEASURED_DOUBT = 0.2


class Pipeline:
    """It changes no stage, and keeps each result until it is told that its inputs have changed.

    Days count from today, and slots from the start of yesterday.
    """

    def __init__(self, site: Site, sun: SunSource, state: State) -> None:
        self.site, self._sun, self._state = site, sun, state
        self.ensemble: Ensemble | None = None
        self.neighbours: dict[str, Floats] = {}
        self._daylight: dict[int, Daylight] = {}
        self.stages_changed()

    def stages_changed(self) -> None:
        yesterday_s = self._state.today_s - DAY_S
        kept = range(yesterday_s, yesterday_s + _DAYLIGHT_KEPT_S)
        self._daylight = {at_s: day for at_s, day in self._daylight.items() if at_s in kept}
        self._observed_site = self._state.roof.as_observed(self.site)
        self._calibration: Calibration | None = None
        self.weather_changed()

    def weather_changed(self) -> None:
        self._days: dict[int, DayForecast] = {}
        self._sizes: dict[DayForecast, Floats] = {}
        self._bases: dict[tuple[int, int | None], PowerSeries] = {}
        self.readings_changed()

    def readings_changed(self) -> None:
        self._screened: Screened | None = None

    def predict(self, now_s: int, start_s: int, end_s: int, live: bool) -> Forecast:
        origin_s = self._state.today_s - DAY_S
        now = (now_s - origin_s) // SLOT_S
        last_day = max((end_s - 1 - self._state.today_s) // DAY_S, 0)
        series = self._base(last_day, now // SLOTS_PER_HOUR - 24)
        days, site = self.days(last_day), self._observed_site
        # A local day of 25 hours can begin before yesterday's solar midnight: that is night too.
        slots = np.maximum(np.arange(start_s - origin_s, end_s - origin_s, SLOT_S) // SLOT_S, 0)
        if start_s >= floor_to(now_s, SLOT_S):  # readings count only from daylight to daylight
            live &= bool(series.max_pu[SLOTS_PER_DAY:now].any() and series.max_pu[slots].any())
        recovery = 1.0
        if live:
            observed, clear = self.today().observed_pu, series.clear_pu[TODAY]
            recovery = self._state.roof.capacity.recovery(observed, clear)
            series = self._with_nowcast(series, now, recovery)
        series = self._with_snow(series, days, live)[slots]
        size = np.concatenate([*map(self._size, days), np.ones(SLOTS_PER_DAY)])[slots]
        series = self._in_size(series, recovery * size)
        if live:
            series = self._with_readings(series, slots[slots < now])
            if series.power_pu.max(initial=0) * site.capacity_w > site.limit_w + 1:
                site = without_limits(site)  # what was measured is never cut
        basis = reporting.basis(self._state, self.ensemble, now_s)
        return Forecast(now_s, start_s, basis, series, site, self.bands(), days)

    def days(self, last_day: int) -> list[DayForecast]:
        """From yesterday on: physics, the roof's own clear sky, and the day-ahead stage."""
        state, days = self._state, range(-1, last_day + 1)
        if missing := [each for each in days if each not in self._days]:
            lights = {each: self._daylight_of(state.today_s + each * DAY_S) for each in missing}
            wanted = [Day(light, state.roof.predict(light), each) for each, light in lights.items()]
            self._days.update(zip(missing, state.day_ahead.predict_days(wanted), strict=True))
        return [self._days[each] for each in days]

    def _daylight_of(self, start_s: int) -> Daylight:
        site, day = self._observed_site, self._daylight.get(start_s)
        if day is None or day.site != site:
            day = self._daylight[start_s] = daylight(site, self._sun(start_s, start_s + DAY_S))
        return day

    def _base(self, last_day: int, hour: int) -> PowerSeries:
        """The days joined, as the bundle's day-ahead models correct them at that hour of today."""
        ensemble = self.ensemble if self.ensemble and self.ensemble.serves_day_ahead else None
        key = (last_day, hour if ensemble else None)
        if key not in self._bases:
            days = self.days(last_day)
            ceiling_pu = self._state.roof.ceiling_pu(self.site)
            if ensemble:
                inputs = self.day_ahead_inputs(days, self.today(), hour)
                base = base_forecast(days, ensemble.predict_day_ahead(inputs).power_pu, ceiling_pu)
                base = ensemble.with_quantiles(base, hour, inputs, self.bands())
            else:
                base = base_forecast(days, None, ceiling_pu)
            self._bases = {key: base}
        return self._bases[key]

    def bands(self) -> Calibration:
        if self._calibration is None:
            histograms = self._state.quantiles
            if self.ensemble and (prior := self.ensemble.models.band_prior) is not None:
                histograms = replace(histograms, counts=histograms.counts + prior)
            self._calibration = histograms.predict()
        return self._calibration

    def today(self) -> Screened:
        if self._screened is None:
            self._screened = self.screen()
        return self._screened

    def screen(self, best_pu: Floats | None = None) -> Screened:
        state, (yesterday, today) = self._state, self.days(0)
        snowy = state.snow.days > 0 or snow.has_just_fallen(yesterday, today)
        size = self._size(today)
        size = np.where(size > 0, size, np.nan)  # without any array, no reading is of PV
        peak_pu = state.roof.capacity.recent_peak_pu
        expected = Expected(today, size, peak_pu, state.days_learned, snowy, best_pu)
        return state.quality.predict(expected)

    def _with_nowcast(self, base: PowerSeries, now: int, recovery: float) -> PowerSeries:
        """The next hours, from today's readings and as the bundle's models correct them."""
        today = self.today()
        issues = issue_slots(base, today.observed_pu)
        if not len(issues := issues[issues <= now]):
            return base
        issue, last = int(issues[-1]), issues[-2:] - 1 - SLOTS_PER_DAY
        if today.outage[last[-1]]:
            return joining.with_outage(base, issue, 0)
        if today.faults & Fault.SNOW:
            share = today.observed_pu[last].sum() / (base.power_pu[TODAY][last].sum() + 1e-3)
            return joining.with_outage(base, issue, share)
        measured = self.valid_pu(today)
        measured[TODAY] /= recovery
        own = self._state.nowcast.predict(base, measured, issues[-1:])
        power, error = own.power_pu, own.error_pu[0]
        if self.ensemble:
            inputs = self.nowcast_inputs(base, measured, issues[-1:], own)
            power = self.ensemble.predict_nowcast(inputs).power_pu
        if today.throttled[last[-1]]:  # the sky has not been seen since it began
            unseen = last[-1] - np.flatnonzero(~today.throttled[: last[-1]]).max(initial=0)
            error = np.maximum(error, uncertainty(unseen) * base.error_pu[issue:][: len(error)])
        return joining.with_nowcast(base, issue, power[0], error)

    def _with_snow(
        self, series: PowerSeries, days: Sequence[DayForecast], live: bool
    ) -> PowerSeries:
        cover = self._state.snow
        if live:
            cover = cover.update(self.days(0)[-1], self.today().covered, self.today().share)
        return cover.predict(series, days)

    def _size(self, forecast: DayForecast) -> Floats:
        """By slot, the roof as it is on that day over the roof that is learned."""
        if forecast not in self._sizes:
            sun, earlier = forecast.day.sun, self._state.earlier
            size = np.full(SLOTS_PER_DAY, self._state.roof.capacity.scale)
            edited = earlier and earlier[-1].until_s > sun.start_s
            if edited or self.site.as_of(sun.start_s) is not self.site:
                size *= share_present(self.site, earlier, sun, forecast.sky)
            self._sizes[forecast] = size
        return self._sizes[forecast]

    def _in_size(self, series: PowerSeries, size: Floats) -> PowerSeries:
        limit_pu = self._observed_site.limit_w / self.site.capacity_w
        state = self._state
        doubt = state.roof.capacity.doubt(state.today_s) if state.days_learned else UNMEASURED_DOUBT
        return replace(
            series,
            power_pu=series.power_pu * size,
            error_pu=np.hypot(series.error_pu, doubt * series.power_pu) * size,
            clear_pu=np.minimum(series.clear_pu * size, limit_pu),
            max_pu=np.minimum(series.max_pu * size, limit_pu),
        )

    def _with_readings(self, series: PowerSeries, past: Ints) -> PowerSeries:
        """`past` are the slots of yesterday and today that `series` begins with."""
        today = self.today()
        yesterday = self._state.quality.yesterday_observed_pu
        given = np.concatenate([yesterday, today.given_pu * today.size])[past]
        return joining.with_readings(series, given)

    def valid_pu(self, today: Screened) -> Floats:
        """Yesterday, today and tomorrow."""
        return np.concatenate(
            [self._state.quality.yesterday_valid_pu, today.valid_pu, no_readings()]
        )

    def day_ahead_inputs(
        self, days: Sequence[DayForecast], today: Screened, hour: int
    ) -> DayAheadInputs:
        clear = np.append(days[0].slot_clear_pu, days[1].slot_clear_pu)
        measured = hourly(self.valid_pu(today)[: len(clear)], clear)
        return day_ahead_inputs(days, self._state.day_ahead.sources, measured, hour)

    def nowcast_inputs(
        self, base: PowerSeries, measured_pu: Floats, issues: Ints, own: Prediction
    ) -> NowcastInputs:
        start_s, capacity = self._state.today_s - DAY_S, self._state.roof.capacity
        scale = capacity.scale_at(self.ensemble.models.trained_until_s) if self.ensemble else 1.0
        return nowcast_inputs(start_s, base, measured_pu, issues, own, self.neighbours, scale)
