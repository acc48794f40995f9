"""The forecaster: told of readings and weather, asked for forecasts.

It has no clock, file, socket or thread. It learns once a day, when it first hears of a time past
solar midnight, so what it knows does not depend on how often it is asked.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import (
    DAY_S,
    HOUR_S,
    SLOT_S,
    SLOTS_PER_DAY,
    SLOTS_PER_HOUR,
    ceil_to,
    floor_to,
)
from edgepv.forecaster import reporting
from edgepv.forecaster.forecast import Forecast
from edgepv.forecaster.model_inputs import day_ahead_inputs, nowcast_inputs
from edgepv.forecaster.outcomes import day_ahead_outcomes, nowcast_outcomes
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.forecaster.scorecard import scored_day
from edgepv.forecaster.state import load_state, save_state
from edgepv.models import snow
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.model import Day
from edgepv.models.daylight import Daylight, daylight, hourly, solar_day_start
from edgepv.models.nowcast import joining
from edgepv.models.nowcast.model import issue_slots, issue_weight
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.power_series import PowerSeries, base_forecast
from edgepv.models.quality import throttling
from edgepv.models.quality.control import Expected, Fault, Screened
from edgepv.models.quality.imputation import uncertainty
from edgepv.models.quantiles import Calibration, Outcomes
from edgepv.models.roof.earlier import EarlierRoof, share_present
from edgepv.models.roof.model import without_limits
from edgepv.models.trained.bands import hourly_quantiles
from edgepv.models.trained.ensemble import Ensemble
from edgepv.models.trained.inputs import (
    NEAR_SLOTS,
    DayAheadInputs,
    Models,
    NowcastInputs,
    RegressionPrior,
    TrainingExample,
)
from edgepv.physics.sun import SunSource

DEFAULT_HORIZON_S = 72 * HOUR_S
MAX_HORIZON_S = 16 * DAY_S
MAX_NEIGHBOURS = 64
# What the day-ahead regressions keep of their past when the roof turns out to face another way,
# and when it turns out to be throttled: nearly all that a young one has learned is then wrong.
KEEP_WHEN_TURNED, KEEP_WHEN_THROTTLED, KEEP_WHEN_YOUNG = 0.7, 0.5, 0.01
YOUNG_DAYS = 30
_TODAY = slice(SLOTS_PER_DAY, 2 * SLOTS_PER_DAY)


class Forecaster:
    """Days count from today, and slots from the start of yesterday."""

    def __init__(
        self,
        site: Site,
        sun: SunSource,
        models: Models | None = None,
        state: bytes | None = None,
        on_example: Callable[[TrainingExample], None] | None = None,
        earlier: Sequence[EarlierRoof] = (),
    ) -> None:
        self.site, self._sun, self._on_example = site, sun, on_example
        self._state = State(earlier=tuple(earlier)) if state is None else load_state(state, site)
        self._neighbours: dict[str, Floats] = {}
        # Results that are kept until what they rest on changes.
        self._observed_site = self._state.roof.as_observed(site)
        self._daylight: dict[int, Daylight] = {}
        self._days: dict[int, DayForecast] = {}
        self._bases: dict[tuple[int, int | None], PowerSeries] = {}
        self._sizes: dict[DayForecast, Floats] = {}
        self._screened: Screened | None = None
        self._calibration: Calibration | None = None
        self._ensemble: Ensemble | None = None
        self.use_models(models)

    @property
    def clock_s(self) -> int:
        """The latest time that it was told of."""
        return self._state.clock_s

    @property
    def learned_until_s(self) -> int:
        return self._state.today_s

    @property
    def earlier(self) -> tuple[EarlierRoof, ...]:
        """To be passed on to a forecaster that learns the same history anew."""
        return self._state.earlier

    @property
    def migrated(self) -> bool:
        """Whether its state was learned by an earlier release."""
        return self._state.migrated

    def save(self) -> bytes:
        """What `state` takes."""
        return save_state(self._state, self.site)

    def use_models(self, models: Models | None) -> None:
        self._days, self._bases, self._screened, self._calibration = {}, {}, None, None
        prior = (models and models.regression_prior) or RegressionPrior({}, 0)
        self._state.day_ahead.use_priors(prior.weights, prior.penalty)
        self._ensemble = None
        if models is not None:
            self._state.ensemble = self._state.ensemble.succeeded_by(models)
            self._ensemble = Ensemble(models, self._state.ensemble)

    # What comes in

    def add_weather(self, run: WeatherRun) -> None:
        self._advance(run.issue_s)
        self._state.day_ahead.add_weather(run, self._state.today_s, self._sun)
        self._days, self._bases, self._screened = {}, {}, None

    def add_readings(self, readings: Readings) -> None:
        """Readings of a day that has been learned already are ignored."""
        state = self._state
        while len(readings.time_s):
            self._advance(int(readings.time_s[0]))
            tomorrow_s = state.today_s + DAY_S
            part = readings.between(-np.inf, tomorrow_s + readings.step_s - 1)
            state.quality.add_readings(part, state.today_s, self.site.capacity_w)
            self._screened = None
            end_s = int(part.time_s[-1]) + part.step_s
            self._advance(end_s)
            if end_s > tomorrow_s:  # the last reading spans midnight
                state.quality.add_readings(part, state.today_s, self.site.capacity_w)
            readings = readings.between(end_s, np.inf)

    def add_neighbour(self, name: str, readings_pu: Readings) -> None:
        """Another site's output per unit of its capacity. Its stamps do not move the clock."""
        if name not in self._neighbours and len(self._neighbours) < MAX_NEIGHBOURS:
            self._neighbours[name] = no_readings(3)
        if name in self._neighbours:
            start_s = self._state.today_s - DAY_S
            write_slots(self._neighbours[name], start_s, readings_pu, readings_pu.power_w)

    # Forecasting, in the order of the stages

    def forecast(
        self, now_s: float, start_s: int | None = None, end_s: int | None = None, live: bool = True
    ) -> Forecast:
        """From `start_s` (now; a day back at most) to `end_s` (72 h on).

        Past slots hold what was measured. With `live` off, today's readings are left out.
        """
        now_s = int(now_s)
        start_s = floor_to(now_s if start_s is None else start_s, SLOT_S)
        end_s = ceil_to(now_s + DEFAULT_HORIZON_S if end_s is None else end_s, SLOT_S)
        if now_s < self._state.today_s:
            self._move_to(solar_day_start(now_s, self.site.longitude))
        self._advance(now_s)
        origin_s = self._state.today_s - DAY_S
        if (
            not min(origin_s, now_s - DAY_S - HOUR_S)
            <= start_s
            <= end_s
            <= now_s + MAX_HORIZON_S + DAY_S
        ):
            raise InputError("a forecast reaches from one day back to 16 days ahead")
        now = (now_s - origin_s) // SLOT_S
        last_day = max((end_s - 1 - self._state.today_s) // DAY_S, 0)
        series = self._base(last_day, now // SLOTS_PER_HOUR - 24)
        days, site = self._days_until(last_day), self._observed_site
        # A local day of 25 hours can begin before yesterday's solar midnight: that is night too.
        slots = np.maximum(np.arange(start_s - origin_s, end_s - origin_s, SLOT_S) // SLOT_S, 0)
        if start_s >= floor_to(now_s, SLOT_S):  # readings count only from daylight to daylight
            live &= bool(series.max_pu[SLOTS_PER_DAY:now].any() and series.max_pu[slots].any())
        if live:
            series = self._with_nowcast(series, now)
        series = self._with_snow(series, days, live)
        series = self._in_size(series, days, site)
        if live:
            series = self._with_readings(series, now)
            if series.power_pu.max() * site.capacity_w > site.limit_w + 1:
                site = without_limits(site)  # what was measured is never cut
        basis = reporting.basis(self._state, self._ensemble, now_s)
        return Forecast(now_s, start_s, basis, series[slots], site, self._bands(), days)

    def report(self) -> Report:
        return reporting.report(self.site, self._state, self._ensemble, self._day(0), self._today())

    def _days_until(self, last_day: int) -> list[DayForecast]:
        """From yesterday on: physics, the roof's own clear sky, and the day-ahead stage."""
        state, days = self._state, range(-1, last_day + 1)
        if missing := [each for each in days if each not in self._days]:
            lights = {each: self._daylight_of(state.today_s + each * DAY_S) for each in missing}
            wanted = [Day(light, state.roof.predict(light), each) for each, light in lights.items()]
            self._days.update(zip(missing, state.day_ahead.predict_days(wanted), strict=True))
        return [self._days[each] for each in days]

    def _day(self, days_ahead: int) -> DayForecast:
        return self._days_until(days_ahead)[-1]

    def _daylight_of(self, start_s: int) -> Daylight:
        site, day = self._observed_site, self._daylight.get(start_s)
        if day is None or day.site != site:
            day = self._daylight[start_s] = daylight(site, self._sun(start_s, start_s + DAY_S))
        return day

    def _base(self, last_day: int, hour: int) -> PowerSeries:
        """The days joined, as the bundle's day-ahead models correct them at that hour of today."""
        ensemble = self._ensemble if self._ensemble and self._ensemble.serves_day_ahead else None
        key = (last_day, hour if ensemble else None)
        if key not in self._bases:
            days = self._days_until(last_day)
            ceiling_pu = self._state.roof.ceiling_pu(self.site)
            if ensemble:
                inputs = self._day_ahead_inputs(days, self._today(), hour)
                base = base_forecast(days, ensemble.predict_day_ahead(inputs).power_pu, ceiling_pu)
                base = ensemble.with_quantiles(base, hour, inputs, self._bands())
            else:
                base = base_forecast(days, None, ceiling_pu)
            self._bases = {key: base}
        return self._bases[key]

    def _bands(self) -> Calibration:
        if self._calibration is None:
            histograms = self._state.quantiles
            if self._ensemble and (prior := self._ensemble.models.band_prior) is not None:
                histograms = replace(histograms, counts=histograms.counts + prior)
            self._calibration = histograms.predict()
        return self._calibration

    def _today(self) -> Screened:
        if self._screened is None:
            self._screened = self._screen()
        return self._screened

    def _screen(self, best_pu: Floats | None = None) -> Screened:
        state, (yesterday, today) = self._state, self._days_until(0)
        snowy = state.snow.days > 0 or snow.has_just_fallen(yesterday, today)
        size = self._size(today)
        size = np.where(size > 0, size, np.nan)  # without any array, no reading is of PV
        peak_pu = state.roof.capacity.recent_peak_pu
        expected = Expected(today, size, peak_pu, state.days_learned, snowy, best_pu)
        return state.quality.predict(expected)

    def _with_nowcast(self, base: PowerSeries, now: int) -> PowerSeries:
        """The next hours, from today's readings and as the bundle's models correct them."""
        today = self._today()
        issues = issue_slots(base, today.observed_pu)
        if not len(issues := issues[issues <= now]):
            return base
        issue, last = int(issues[-1]), issues[-2:] - 1 - SLOTS_PER_DAY
        if today.outage[last[-1]]:
            return joining.with_outage(base, issue, 0)
        if today.faults & Fault.SNOW:
            share = today.observed_pu[last].sum() / (base.power_pu[_TODAY][last].sum() + 1e-3)
            return joining.with_outage(base, issue, share)
        measured = self._valid_pu(today)
        own = self._state.nowcast.predict(base, measured, issues[-1:])
        power, error = own.power_pu, own.error_pu[0]
        if self._ensemble:
            inputs = self._nowcast_inputs(base, measured, issues[-1:], own)
            power = self._ensemble.predict_nowcast(inputs).power_pu
        if today.throttled[last[-1]]:  # the sky has not been seen since it began
            unseen = last[-1] - np.flatnonzero(~today.throttled[: last[-1]]).max(initial=0)
            error = np.maximum(error, uncertainty(unseen) * base.error_pu[issue:][: len(error)])
        return joining.with_nowcast(base, issue, power[0], error)

    def _with_snow(
        self, series: PowerSeries, days: Sequence[DayForecast], live: bool
    ) -> PowerSeries:
        cover = self._state.snow
        if live:
            cover = cover.update(self._day(0), self._today().covered, self._today().share)
        return cover.predict(series, days)

    def _size(self, forecast: DayForecast) -> Floats:
        """By slot, the roof as it is on that day over the roof that is learned."""
        if forecast not in self._sizes:
            day, earlier = forecast.day, self._state.earlier
            size = np.full(SLOTS_PER_DAY, self._state.roof.capacity.scale)
            edited = earlier and earlier[-1].until_s > day.sun.start_s
            if edited or self.site.as_of(day.sun.start_s) is not self.site:
                size *= share_present(self.site, earlier, day.sun, forecast.sky)
            self._sizes = {
                **{d: s for d, s in self._sizes.items() if d in self._days.values()},
                forecast: size,
            }
        return self._sizes[forecast]

    def _in_size(self, series: PowerSeries, days: Sequence[DayForecast], site: Site) -> PowerSeries:
        size = np.concatenate([*map(self._size, days), np.ones(SLOTS_PER_DAY)])
        return replace(
            series,
            power_pu=series.power_pu * size,
            error_pu=series.error_pu * size,
            clear_pu=np.minimum(series.clear_pu * size, site.limit_w / site.capacity_w),
            max_pu=series.max_pu * size,
        )

    def _with_readings(self, series: PowerSeries, now: int) -> PowerSeries:
        today = self._today()
        given = np.append(self._state.quality.yesterday_observed_pu, today.given_pu * today.size)[
            :now
        ]
        most = series.max_pu.copy()
        most[:now] = np.fmax(most[:now], given * (most[:now] > 0))
        return joining.with_readings(replace(series, max_pu=most), given)

    def _valid_pu(self, today: Screened) -> Floats:
        """Yesterday, today and tomorrow."""
        return np.concatenate(
            [self._state.quality.yesterday_valid_pu, today.valid_pu, no_readings()]
        )

    def _day_ahead_inputs(
        self, days: Sequence[DayForecast], today: Screened, hour: int
    ) -> DayAheadInputs:
        clear = np.append(days[0].slot_clear_pu, days[1].slot_clear_pu)
        measured = hourly(self._valid_pu(today)[: len(clear)], clear)
        return day_ahead_inputs(days, self._state.day_ahead.sources, measured, hour)

    def _nowcast_inputs(
        self, base: PowerSeries, measured_pu: Floats, issues: Ints, own: Prediction
    ) -> NowcastInputs:
        start_s = self._state.today_s - DAY_S
        return nowcast_inputs(start_s, base, measured_pu, issues, own, self._neighbours)

    # Learning. Every stage is scored on the day before it learns from it.

    def _advance(self, time_s: int) -> None:
        state = self._state
        if time_s >= state.today_s + DAY_S or not state.clock_s:
            if state.quality.has_readings:
                self._update()
            self._move_to(solar_day_start(time_s, self.site.longitude))
        state.clock_s = max(state.clock_s, time_s)

    def _update(self) -> None:
        state, ensemble = self._state, self._ensemble
        days = self._days_until(0)
        forecast, day = days[1], days[1].day
        today = self._screen(state.roof.clear_sky.best_pu(day))
        inputs = self._day_ahead_inputs(days, today, 0) if ensemble or self._on_example else None
        made = ensemble.predict_day_ahead(inputs) if ensemble and inputs else None
        base = base_forecast(days, made and made.power_pu, state.roof.ceiling_pu(self.site))
        by_lead = list(state.day_ahead.by_lead_class(forecast))
        covered = state.snow.predict(base, days).power_pu[_TODAY]
        raw_pu, clear_pu = state.quality.raw_pu, forecast.slot_clear_pu
        state.scorecard.update(
            state.today_s, *scored_day(forecast, by_lead, covered, raw_pu, today)
        )
        state.snow = state.snow.update(forecast, today.covered, today.share)
        target = np.where(forecast.clear_pu > 0, hourly(today.valid_pu, clear_pu), np.nan)
        learned = not np.isnan(target[forecast.clear_pu >= 0.2 * forecast.clear_pu.max()]).all()
        if learned := learned and self._update_capacity(forecast, today):
            state.days_learned += 1
            near, near_target, outcomes = self._update_nowcast(base, today)
            if inputs:
                bands = hourly_quantiles(base[_TODAY], self._bands())
                if ensemble and made:
                    ensemble.update_day_ahead(state.today_s, made, target)
                    ensemble.update_quantiles(state.today_s, inputs, bands, target)
                if self._on_example:
                    self._on_example(TrainingExample(inputs, target, near, near_target, bands))
            for lead_class, each in by_lead:
                power = base.power_pu[_TODAY] if each is forecast else each.slot_pu
                outcomes.append(day_ahead_outcomes(each, lead_class, power, today.sample_pu))
            state.quantiles.update(outcomes)
            state.day_ahead.update(forecast, by_lead, target)
            free = np.where(forecast.clear_pu > 0, hourly(today.free_pu, clear_pu), np.nan)
            if state.roof.update(self.site, day, today.valid_pu, free):
                state.day_ahead.fade(KEEP_WHEN_TURNED, keep_bias=True)
        if state.quality.update(day, today, learned):
            young = state.days_learned < YOUNG_DAYS
            state.day_ahead.fade(KEEP_WHEN_YOUNG if young else KEEP_WHEN_THROTTLED, keep_bias=False)
            state.roof.forget_last(throttling.DAYS, state.today_s)

    def _update_capacity(self, forecast: DayForecast, today: Screened) -> bool:
        capacity, day = self._state.roof.capacity, forecast.day
        sunshine = np.nan
        if forecast.has_weather[forecast.clear_pu > 0.6 * forecast.clear_pu.max()].all():
            sunshine = forecast.physics_pu.sum() / (day.hour_clear_pu.sum() + 1e-12)
        raw = np.where(np.isnan(today.valid_pu), np.nan, self._state.quality.raw_pu / today.size)
        raw = np.maximum(raw, np.minimum(today.valid_pu, day.clear_pu) * today.throttled)
        return capacity.update(
            day, sunshine, forecast.slot_pu, raw * capacity.scale, today.valid_pu
        )

    def _update_nowcast(
        self, base: PowerSeries, today: Screened
    ) -> tuple[NowcastInputs | None, Floats, list[Outcomes]]:
        issues = issue_slots(base, np.where(today.ends, today.free_pu, np.nan))
        if not len(issues):
            return None, np.empty((0, NEAR_SLOTS)), []
        measured = self._valid_pu(today)
        own = self._state.nowcast.predict(base, measured, issues)
        both = np.array([measured, measured])
        both[1, _TODAY] = today.sample_pu
        both = both[:, issues[:, None] + np.arange(NEAR_SLOTS)]
        target, sample = np.where(np.isnan(both) & (own.clear_pu == 0), 0, both)
        inputs, power = self._nowcast_inputs(base, measured, issues, own), own.power_pu
        if self._ensemble:
            made = self._ensemble.predict_nowcast(inputs)
            self._ensemble.update_nowcast(self._state.today_s, made, target)
            power = made.power_pu
        self._state.nowcast.update(base, own, target)
        outcomes = nowcast_outcomes(own, power, sample, issue_weight(base, len(issues)))
        return inputs, np.where(own.clear_pu > 0, target, np.nan), [outcomes]

    def _move_to(self, today_s: int) -> None:
        """To another day. Moving back, as after a wrong clock, keeps all that was learned."""
        state = self._state
        days = (today_s - state.today_s) // DAY_S
        state.today_s = state.clock_s = today_s
        self._observed_site = state.roof.as_observed(self.site)
        state.quality.advance(days)
        state.day_ahead.advance(days)
        self._neighbours = {
            name: np.append(slots[SLOTS_PER_DAY:], no_readings())
            for name, slots in self._neighbours.items()
            if days == 1 and not np.isnan(slots[SLOTS_PER_DAY:]).all()
        }
        kept = range(today_s - DAY_S, today_s + MAX_HORIZON_S)
        self._daylight = {
            start_s: day for start_s, day in self._daylight.items() if start_s in kept
        }
        self._days, self._bases, self._screened, self._calibration = {}, {}, None, None
