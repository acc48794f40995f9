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
from edgepv.models.condition.imputation import uncertainty
from edgepv.models.condition.level import Level
from edgepv.models.condition.model import Explanation, Today
from edgepv.models.condition.season import season
from edgepv.models.condition.sky import GivenSky
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.model import Day
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.daylight import Daylight, daylight, hourly
from edgepv.models.nowcast import joining
from edgepv.models.nowcast.model import issue_slots
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.power_series import TODAY, PowerSeries, base_forecast
from edgepv.models.quantiles import Calibration
from edgepv.models.roof.earlier import share_present
from edgepv.models.roof.model import ClearSky, without_limits
from edgepv.models.trained.ensemble import Ensemble
from edgepv.models.trained.inputs import (
    DayAheadInputs,
    NowcastInputs,
)
from edgepv.physics.sun import SunSource

_DAYLIGHT_KEPT_S = 18 * DAY_S
# Of its power: about how far physics misses a roof that has never been measured.
UNMEASURED_ERROR = 0.2
# The level filter allows for a large change during a gap in the readings, so that it finds one
# quickly. Most roofs do not change at all, so a gap adds at most this share to the expected error.
MAX_GAP_ERROR = 0.08
# With no inverter's limit, the forecast stays below the larger of this and the recent peak
# with a margin.
MOST_PU, PEAK_MARGIN = 1.05, 1.1
_WHOLE_ROOF = np.ones(SLOTS_PER_DAY)


class Pipeline:
    """Runs the stages without changing them, and caches each result until its inputs change.

    Days count from today, and slots from the start of yesterday.
    """

    def __init__(self, site: Site, sun: SunSource, state: State) -> None:
        self.site, self._sun, self._state = site, sun, state
        self.ensemble: Ensemble | None = None
        self.neighbours: dict[str, Floats] = {}
        self._daylight: dict[int, Daylight] = {}
        self._days: dict[tuple[int, int], DayForecast] = {}
        self.stages_changed()

    def stages_changed(self) -> None:
        yesterday_s = self._state.today_s - DAY_S
        kept = range(yesterday_s, yesterday_s + _DAYLIGHT_KEPT_S)
        self._daylight = {at_s: day for at_s, day in self._daylight.items() if at_s in kept}
        self._observed_site = self._state.roof.as_observed(self.site)
        self._calibration: Calibration | None = None
        self._roofs: dict[int, ClearSky] = {}
        ceiling, size = self._state.roof.ceiling, self._state.condition.size
        self._level = self._state.condition.after_gap(self._state.today_s)
        self._ceiling_pu = ceiling.predict(self.site) / size
        self.most_pu = min(
            self._ceiling_pu, max(MOST_PU, PEAK_MARGIN * ceiling.recent_peak_pu / size)
        )
        self.weather_changed()

    def weather_changed(self, yesterday_too: bool = True) -> None:
        self._days = {n: day for n, day in self._days.items() if n[0] < 0 and not yesterday_too}
        self._presents: dict[DayForecast, Floats] = {}
        self._before: tuple[GivenSky, Level] | None = None
        self._bases: dict[tuple[int, int | None], PowerSeries] = {}
        self.readings_changed()

    def readings_changed(self) -> None:
        self._today: Today | None = None
        self._explained: Explanation | None = None

    def predict(self, now_s: int, start_s: int, end_s: int, live: bool) -> Forecast:
        origin_s = self._state.today_s - DAY_S
        now = (now_s - origin_s) // SLOT_S
        last_day = max((end_s - 1 - self._state.today_s) // DAY_S, 0)
        series = self._base(last_day, now // SLOTS_PER_HOUR - 24)
        days, site = self.days(last_day), self._observed_site
        # A local day of 25 hours can begin before yesterday's solar midnight: that is night too.
        slots = np.maximum(
            np.arange((start_s - origin_s) // SLOT_S, (end_s - origin_s) // SLOT_S), 0
        )
        if start_s >= floor_to(now_s, SLOT_S):  # readings count only from daylight to daylight
            live &= bool(series.max_pu[SLOTS_PER_DAY:now].any() and series.max_pu[slots].any())
        level, cover = self._level, self._state.snow
        if live and self._state.quality.has_readings:
            series, level = self._with_nowcast(series, now), self.explained().level
            cover = cover.update(days[1], level.snow, self.explained().observed_pu)
        series = cover.predict(series, days)[slots]
        present = np.concatenate([*map(self._present, days), _WHOLE_ROOF])[slots]
        series = self._at_level(series, level, present)
        if live:
            series = self._with_readings(series, slots[slots < now])
            if series.power_pu.max(initial=0) * site.capacity_w > site.limit_w + 1:
                site = without_limits(site)  # what was measured is never cut
        basis = reporting.basis(self._state, self.ensemble, now_s)
        return Forecast(now_s, start_s, basis, series, site, self.bands(), days)

    def days(self, last_day: int) -> list[DayForecast]:
        """Return the day-ahead forecasts from yesterday to `last_day`."""
        return self._forecasts([(each, 0) for each in range(-1, last_day + 1)])

    def by_lead_class(self) -> list[tuple[int, DayForecast]]:
        """Return today as it was forecast at each lead class that has data, and without weather."""
        day_ahead = self._state.day_ahead
        classes = day_ahead.lead_classes(self._daylight_of(self._state.today_s))
        wanted = [(0, each if is_replaced else 0) for each, is_replaced in classes.items()]
        _, newest, *found = self._forecasts([(-1, 0), (0, 0), *wanted])
        return [*zip(classes, found, strict=True), (NO_WEATHER, day_ahead.without_weather(newest))]

    def _forecasts(self, wanted: Sequence[tuple[int, int]]) -> list[DayForecast]:
        """Return a forecast for each pair of a day and the least lead class of its weather."""
        if missing := [each for each in dict.fromkeys(wanted) if each not in self._days]:
            days = [Day(*self._clear_sky(day), day, least_class) for day, least_class in missing]
            self._days.update(zip(missing, self._state.day_ahead.predict_days(days), strict=True))
        return [self._days[each] for each in wanted]

    def _clear_sky(self, day: int) -> tuple[Daylight, ClearSky]:
        state = self._state
        light = self._daylight_of(state.today_s + day * DAY_S)
        if day not in self._roofs:
            self._roofs[day] = state.roof.predict(
                light, state.condition.level.gain, self._ceiling_pu
            )
        return light, self._roofs[day]

    def _daylight_of(self, start_s: int) -> Daylight:
        site, day = self._observed_site, self._daylight.get(start_s)
        if day is None or day.site != site:
            day = self._daylight[start_s] = daylight(site, self._sun(start_s, start_s + DAY_S))
        return day

    def _base(self, last_day: int, hour: int) -> PowerSeries:
        """Return the days joined, as the bundle's models correct them at this hour of today."""
        ensemble = self.ensemble if self.ensemble and self.ensemble.serves_day_ahead else None
        key = (last_day, hour if ensemble else None)
        if key not in self._bases:
            days = self.days(last_day)
            ceiling_pu = self.most_pu
            if ensemble:
                inputs = self.day_ahead_inputs(days, self.explained(), hour)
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

    def today(self) -> Today:
        if self._today is None:
            state, (yesterday, forecast) = self._state, self.days(0)
            if self._before is None:
                is_sound = state.condition.verdict.share == 1
                changes = season(yesterday, forecast, state.roof.hours, is_sound)
                level = self._level.predict(state.today_s, changes)
                self._before = state.condition.satellite.predict(forecast), level
            peak_pu = state.roof.ceiling.recent_peak_pu
            screened = state.quality.predict(forecast.day, peak_pu, state.days_learned)
            present = self._present(forecast)
            present = np.where(present > 0, present, np.nan)  # with no array, no reading is of PV
            self._today = Today(forecast, screened, present, *self._before)
        return self._today

    def explained(self) -> Explanation:
        if self._explained is None:
            self._explained = self._state.condition.predict(self.today())
        return self._explained

    def _with_nowcast(self, base: PowerSeries, now: int) -> PowerSeries:
        """Return `base` with its next hours corrected by today's readings and the bundle."""
        today = self.explained()
        issues = issue_slots(base, today.observed_pu)
        if not len(issues := issues[issues <= now]):
            return base
        issue, last = int(issues[-1]), issues[-2:] - 1 - SLOTS_PER_DAY
        if today.outage[last[-1]]:
            return joining.with_outage(base, issue, 0)
        if today.level.snow > 0.5:
            share = today.observed_pu[last].sum() / (base.power_pu[TODAY][last].sum() + 1e-3)
            return joining.with_outage(base, issue, share)
        measured = self.valid_pu(today)
        own = self._state.nowcast.predict(base, measured, issues[-1:])
        power, error = own.power_pu, own.error_pu[0]
        if self.ensemble:
            inputs = self.nowcast_inputs(base, measured, issues[-1:], own)
            power = self.ensemble.predict_nowcast(inputs).power_pu
        if today.throttled[last[-1]] > 0.5:  # throttling has hidden the sky since it began
            unseen = last[-1] - np.flatnonzero(today.throttled[: last[-1]] <= 0.5).max(initial=0)
            error = np.maximum(error, uncertainty(unseen) * base.error_pu[issue:][: len(error)])
        return joining.with_nowcast(base, issue, power[0], error)

    def _present(self, forecast: DayForecast) -> Floats:
        """Return, by slot, the power of the roof as built on that day, over that of the config."""
        if forecast not in self._presents:
            sun, earlier = forecast.day.sun, self._state.earlier
            present = _WHOLE_ROOF
            edited = earlier and earlier[-1].until_s > sun.start_s
            if edited or self.site.as_of(sun.start_s) is not self.site:
                present = share_present(self.site, earlier, sun, forecast.sky)
            self._presents[forecast] = present
        return self._presents[forecast]

    def _at_level(self, series: PowerSeries, level: Level, present: Floats) -> PowerSeries:
        state, limit_pu = self._state, self._observed_site.limit_w / self.site.capacity_w
        size = present * state.condition.sound_size * level.share
        spread = level.uncertainty if state.days_learned else UNMEASURED_ERROR
        if state.condition.missed_days(state.today_s):
            spread = min(spread, MAX_GAP_ERROR)
        return replace(
            series,
            power_pu=series.power_pu * size,
            error_pu=np.hypot(series.error_pu, spread * series.power_pu) * size,
            clear_pu=np.minimum(series.clear_pu * size, limit_pu),
            max_pu=np.minimum(series.max_pu * size, limit_pu),
        )

    def _with_readings(self, series: PowerSeries, past: Ints) -> PowerSeries:
        """Put the readings into `past`, the slots of yesterday and today that begin `series`."""
        today = self.explained()
        yesterday = self._state.quality.yesterday_given_pu
        given = np.concatenate([yesterday, today.given_pu * today.size])[past]
        return joining.with_readings(series, given)

    def valid_pu(self, today: Explanation) -> Floats:
        """Return the valid readings of yesterday and today, and NaN for tomorrow."""
        return np.concatenate(
            [self._state.quality.yesterday_valid_pu, today.valid_pu, no_readings()]
        )

    def day_ahead_inputs(
        self, days: Sequence[DayForecast], today: Explanation, hour: int
    ) -> DayAheadInputs:
        clear = np.append(days[0].slot_clear_pu, days[1].slot_clear_pu)
        measured = hourly(self.valid_pu(today)[: len(clear)], clear)
        return day_ahead_inputs(days, self._state.day_ahead.sources, measured, hour)

    def nowcast_inputs(
        self, base: PowerSeries, measured_pu: Floats, issues: Ints, own: Prediction
    ) -> NowcastInputs:
        start_s, verdict = self._state.today_s - DAY_S, self._state.condition.verdict
        scale = self._state.condition.sound_size
        if self.ensemble and verdict.since_s < self.ensemble.models.trained_until_s:
            scale *= verdict.share
        return nowcast_inputs(start_s, base, measured_pu, issues, own, self.neighbours, scale)
