"""The forecaster: told of readings and weather, asked for forecasts.

It has no clock, file, socket or thread. It learns once a day, when it first hears of a time past
solar midnight, so what it knows does not depend on how often it is asked.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen, no_readings, write_slots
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
from edgepv.forecaster import findings
from edgepv.forecaster.forecast import Basis, Forecast
from edgepv.forecaster.model_inputs import day_ahead_inputs, nowcast_inputs
from edgepv.forecaster.outcomes import day_ahead_outcomes, nowcast_outcomes
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.forecaster.state import load_state, save_state
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.model import Day
from edgepv.models.daylight import Daylight, daylight, hourly, solar_day_start
from edgepv.models.nowcast import joining
from edgepv.models.nowcast.model import issue_slots, issue_weight
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.power_series import PowerSeries, base_forecast
from edgepv.models.quality.control import Fault, Screened
from edgepv.models.quantiles import Calibration, Outcomes
from edgepv.models.roof.model import Change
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
# What the day-ahead regressions keep of their past when the roof turns out to be another.
KEEP_AFTER = {Change.CAPACITY: 0.03, Change.ORIENTATION: 0.7}


class Forecaster:
    """Days count from today, and slots from the start of yesterday."""

    def __init__(
        self,
        site: Site,
        sun: SunSource,
        models: Models | None = None,
        state: bytes | None = None,
        on_example: Callable[[TrainingExample], None] | None = None,
    ) -> None:
        self.site, self._sun, self._on_example = site, sun, on_example
        self._state = State() if state is None else load_state(state, site)
        self._neighbours: dict[str, Floats] = {}
        # Results that are kept until what they rest on changes.
        self._daylight: dict[int, Daylight] = {}
        self._days: dict[int, DayForecast] = {}
        self._bases: dict[tuple[int, int | None], PowerSeries] = {}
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
        if live:
            series = self._with_today(series, now)
        # A local day of 25 hours can begin before yesterday's solar midnight: that is night too.
        series = series[
            np.maximum(np.arange(start_s - origin_s, end_s - origin_s, SLOT_S) // SLOT_S, 0)
        ]
        limit_pu = self.site.limit_w / self.site.capacity_w
        series = replace(series, clear_pu=np.minimum(series.clear_pu, limit_pu))
        basis = self._basis(now_s)
        days = self._days_until(last_day)
        return Forecast(now_s, start_s, basis, series, self.site, self._bands(), days)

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
        site = self._state.roof.clear_days.apply(self.site)
        day = self._daylight.get(start_s)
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
        state = self._state
        peak_pu = state.roof.capacity.recent_peak_pu
        return state.quality.predict(self._day(0), peak_pu, state.days_learned > 0, best_pu)

    def _with_today(self, base: PowerSeries, now: int) -> PowerSeries:
        """The nowcast, as the bundle's models correct it, and what was measured."""
        today, series = self._today(), base
        observed = np.append(self._state.quality.yesterday_observed_pu, today.observed_pu)[:now]
        issues = issue_slots(base, today.observed_pu)
        if len(issues := issues[issues <= now]):
            issue, last = int(issues[-1]), issues[-2:] - 1
            if today.outage[issue - 1 - SLOTS_PER_DAY]:
                series = joining.with_outage(base, issue, 0)
            elif today.faults & Fault.SNOW:
                share = observed[last].sum() / (base.power_pu[last].sum() + 1e-3)
                series = joining.with_outage(base, issue, share)
            else:
                measured = self._valid_pu(today)
                own = self._state.nowcast.predict(base, measured, issues[-1:])
                power = own.power_pu
                if self._ensemble:
                    inputs = self._nowcast_inputs(base, measured, issues[-1:], own)
                    power = self._ensemble.predict_nowcast(inputs).power_pu
                series = joining.with_nowcast(base, issue, power[0], own.error_pu[0])
        return joining.with_readings(series, observed)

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
        lit = forecast.clear_pu > 0
        target = np.where(lit, hourly(today.valid_pu, forecast.slot_clear_pu), np.nan)
        inputs = self._day_ahead_inputs(days, today, 0) if ensemble or self._on_example else None
        corrected = None
        if ensemble and inputs:
            made = ensemble.predict_day_ahead(inputs)
            ensemble.update_day_ahead(state.today_s, made, target)
            corrected = made.power_pu
        base = base_forecast(days, corrected, state.roof.ceiling_pu(self.site))
        power = base.power_pu[SLOTS_PER_DAY : 2 * SLOTS_PER_DAY]
        measured = hourly(np.maximum(state.quality.raw_pu, 0), forecast.slot_clear_pu)
        state.scorecard.update(state.today_s, np.where(lit, measured, np.nan), coarsen(power))
        if not np.isnan(target[forecast.clear_pu >= 0.2 * forecast.clear_pu.max()]).all():
            state.days_learned += 1
            near, near_target, outcomes = self._update_nowcast(base, today)
            if inputs:
                bands = hourly_quantiles(base[SLOTS_PER_DAY : 2 * SLOTS_PER_DAY], self._bands())
                if ensemble:
                    ensemble.update_quantiles(state.today_s, inputs, bands, target)
                if self._on_example:
                    self._on_example(TrainingExample(inputs, target, near, near_target, bands))
            by_lead = list(state.day_ahead.by_lead_class(forecast))
            for lead_class, each in by_lead:
                its_power = power if each is forecast else each.slot_pu
                outcomes.append(day_ahead_outcomes(each, lead_class, its_power, today.valid_pu))
            state.quantiles.update(outcomes)
            state.day_ahead.update(forecast, by_lead, target)
            sunshine = forecast.physics_pu.sum() / (day.hour_clear_pu.sum() + 1e-12)
            sunshine = np.where(forecast.has_weather, sunshine, np.nan)
            raw = state.quality.raw_pu
            for change in state.roof.update(self.site, day, sunshine, raw, today.valid_pu, target):
                state.day_ahead.fade(KEEP_AFTER[change], keep_bias=change is Change.ORIENTATION)
        state.quality.update(state.today_s, today)

    def _update_nowcast(
        self, base: PowerSeries, today: Screened
    ) -> tuple[NowcastInputs | None, Floats, list[Outcomes]]:
        issues = issue_slots(base, np.where(today.ends, today.valid_pu, np.nan))
        if not len(issues):
            return None, np.empty((0, NEAR_SLOTS)), []
        measured = self._valid_pu(today)
        own = self._state.nowcast.predict(base, measured, issues)
        target = measured[issues[:, None] + np.arange(NEAR_SLOTS)]
        target = np.where(np.isnan(target) & (own.clear_pu == 0), 0, target)
        inputs, power = self._nowcast_inputs(base, measured, issues, own), own.power_pu
        if self._ensemble:
            made = self._ensemble.predict_nowcast(inputs)
            self._ensemble.update_nowcast(self._state.today_s, made, target)
            power = made.power_pu
        self._state.nowcast.update(base, own, target)
        outcomes = nowcast_outcomes(own, power, target, issue_weight(base, len(issues)))
        return inputs, np.where(own.clear_pu > 0, target, np.nan), [outcomes]

    def _move_to(self, today_s: int) -> None:
        """To another day. Moving back, as after a wrong clock, keeps all that was learned."""
        state = self._state
        days = (today_s - state.today_s) // DAY_S
        state.today_s = state.clock_s = today_s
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

    # What it can say of itself

    def report(self) -> Report:
        state, ensemble = self._state, self._ensemble
        faults = self._today().faults if state.quality.has_readings else Fault(0)
        for each in state.quality.faults_within(1, state.today_s):
            faults |= each
        month = state.quality.faults_within(30, state.today_s)
        curtailed_days = sum(Fault.CURTAILED in each for each in month)
        roof = state.roof
        return Report(
            days_learned=state.days_learned,
            findings=tuple(
                findings.findings(self.site, roof.clear_days, roof.capacity, curtailed_days)
            ),
            warnings=tuple(findings.warnings(faults, roof.capacity, state.clock_s)),
            accuracy=state.scorecard.accuracy(),
            days=state.scorecard.days(self.site.capacity_w),
            source_weights=self._source_weights(),
            model_weights=ensemble.weights if ensemble else {},
            model_failure=ensemble.failure if ensemble else None,
        )

    def _basis(self, now_s: int) -> Basis:
        state, ensemble = self._state, self._ensemble
        hour = (now_s - state.today_s) // HOUR_S
        buffers = {name: source.buffer for name, source in state.day_ahead.sources.items()}
        issued_s = max((buffer.issue_s for buffer in buffers.values()), default=0)
        return Basis(
            weather_age_s=max(now_s - issued_s, 0) if issued_s else None,
            reading_age_s=max(now_s - end_s, 0) if (end_s := state.quality.last_end_s) else None,
            model=ensemble.models.name if ensemble and not ensemble.failure else None,
            sources=tuple(name for name, buffer in buffers.items() if buffer.reaches(hour)),
        )

    def _source_weights(self) -> dict[str, float]:
        if not (sources := self._state.day_ahead.sources):
            return {}
        shares = self._day(0).weights[1:] @ (self._day(0).clear_pu + 1e-9)
        return dict(zip(sources, map(float, shares / max(shares.sum(), 1e-12)), strict=True))
