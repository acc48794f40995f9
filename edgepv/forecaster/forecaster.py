"""The forecaster: told of readings and weather, asked for forecasts.

It has no clock, file, socket or thread. It learns once a day, when it first hears of a time past
solar midnight, so what it knows does not depend on how often it is asked.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.account import DayAccount, DayHours
from edgepv.core.errors import InputError
from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import OBSERVED, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import (
    DAY_S,
    HOUR_S,
    SLOT_S,
    SLOTS_PER_DAY,
    ceil_to,
    floor_to,
)
from edgepv.forecaster import daily_update, reporting
from edgepv.forecaster.forecast import Forecast
from edgepv.forecaster.pipeline import Pipeline
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.forecaster.state import load_state, save_state
from edgepv.forecaster.survey import Survey
from edgepv.models.daylight import solar_day_start
from edgepv.models.roof.earlier import EarlierRoof
from edgepv.models.trained.ensemble import Ensemble
from edgepv.models.trained.inputs import (
    Models,
    RegressionPrior,
    TrainingExample,
)
from edgepv.physics.sun import SunSource

DEFAULT_HORIZON_S = 72 * HOUR_S
MAX_HORIZON_S = 16 * DAY_S
MAX_NEIGHBOURS = 64


class Forecaster:
    def __init__(
        self,
        site: Site,
        sun: SunSource,
        models: Models | None = None,
        state: bytes | None = None,
        on_example: Callable[[TrainingExample], None] | None = None,
        earlier: Sequence[EarlierRoof] = (),
        on_day: Callable[[DayAccount], None] | None = None,
    ) -> None:
        self.on_day = on_day  # is given each day that ends, and each correction of an earlier day
        self.site, self._sun, self._on_example = site, sun, on_example
        self._state = State(earlier=tuple(earlier)) if state is None else load_state(state, site)
        self._pipeline = Pipeline(site, sun, self._state)
        self.use_models(models)

    @property
    def clock_s(self) -> int:
        """The latest time that it was told of."""
        return self._state.clock_s

    @property
    def learned_until_s(self) -> int:
        return self._state.today_s

    @property
    def days_learned(self) -> int:
        return self._state.days_learned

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
        prior = (models and models.regression_prior) or RegressionPrior({}, 0)
        self._state.day_ahead.use_priors(prior.weights, prior.penalty)
        self._pipeline.ensemble = None
        if models is not None:
            self._state.ensemble = self._state.ensemble.succeeded_by(models)
            self._pipeline.ensemble = Ensemble(models, self._state.ensemble)
        self._pipeline.stages_changed()

    def add_weather(self, run: WeatherRun) -> None:
        self._advance(run.issue_s)
        if run.source == OBSERVED:
            return
        self._state.day_ahead.add_weather(run, self._state.today_s, self._sun)
        self._pipeline.weather_changed()

    def add_readings(self, readings: Readings) -> None:
        """Readings of a day that has been learned already are ignored."""
        state = self._state
        while len(readings.time_s):
            self._advance(int(readings.time_s[0]))
            tomorrow_s = state.today_s + DAY_S
            part = readings.between(-np.inf, tomorrow_s + readings.step_s - 1)
            state.quality.add_readings(part, state.today_s, self.site.capacity_w)
            self._pipeline.readings_changed()
            end_s = int(part.time_s[-1]) + part.step_s
            self._advance(end_s)
            if end_s > tomorrow_s:  # the last reading spans midnight
                state.quality.add_readings(part, state.today_s, self.site.capacity_w)
            readings = readings.between(end_s, np.inf)

    def add_neighbour(self, name: str, readings_pu: Readings) -> None:
        """Another site's output per unit of its capacity. Its stamps do not move the clock."""
        neighbours = self._pipeline.neighbours
        if name not in neighbours and len(neighbours) < MAX_NEIGHBOURS:
            neighbours[name] = no_readings(3)
        if name in neighbours:
            start_s = self._state.today_s - DAY_S
            write_slots(neighbours[name], start_s, readings_pu, readings_pu.power_w)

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
        earliest_s = min(self._state.today_s - DAY_S, now_s - DAY_S - HOUR_S)
        if not earliest_s <= start_s <= end_s <= now_s + MAX_HORIZON_S + DAY_S:
            raise InputError("a forecast reaches from one day back to 16 days ahead")
        return self._pipeline.predict(now_s, start_s, end_s, live)

    def report(self) -> Report:
        pipeline = self._pipeline
        day, today = pipeline.days(0)[-1], pipeline.today()
        return reporting.report(self.site, self._state, pipeline.ensemble, day, today)

    def survey(self) -> Survey:
        azimuth, elevation = np.arange(2.5, 360, 5), np.arange(2.5, 90, 5)
        return Survey(azimuth, elevation, np.full((len(elevation), len(azimuth)), np.nan), None)

    def _account(self) -> DayAccount:
        card, report = self._state.scorecard, self.report()
        hours = np.array([card.forecast_pu[-1], card.measured_pu[-1], card.throttled_pu[-1]])
        forecast_w, measured_w, throttled_w = hours * self.site.capacity_w
        expected_w = measured_w + np.nan_to_num(throttled_w)
        start_s, zone = self._state.today_s, ZoneInfo(self.site.timezone)
        unknown = dict.fromkeys(("snow", "outage", "underperforming", "shade"))
        return DayAccount(
            datetime.fromtimestamp(start_s + DAY_S // 2, zone).date(),
            float(np.nansum(measured_w)) / 1000,
            float(forecast_w[~np.isnan(measured_w)].sum() / max(forecast_w.sum(), 1e-9)),
            float(forecast_w.sum()) / 1000,
            float(np.nansum(expected_w)) / 1000,
            "readings",
            {"throttled": float(np.nansum(throttled_w)) / 1000, **unknown},
            hours=DayHours(start_s, tuple(forecast_w), tuple(measured_w), tuple(expected_w)),
            notices=report.warnings + report.findings,
        )

    def _advance(self, time_s: int) -> None:
        state = self._state
        if time_s >= state.today_s + DAY_S or not state.clock_s:
            if state.quality.has_readings:
                daily_update.update(state, self._pipeline, self._on_example)
                if self.on_day:
                    self.on_day(self._account())
            self._move_to(solar_day_start(time_s, self.site.longitude))
        state.clock_s = max(state.clock_s, time_s)

    def _move_to(self, today_s: int) -> None:
        """To another day. Moving back, as after a wrong clock, keeps all that was learned."""
        state = self._state
        days = (today_s - state.today_s) // DAY_S
        state.today_s = state.clock_s = today_s
        state.quality.advance(days)
        state.roof.advance(today_s)
        state.day_ahead.advance(days)
        self._pipeline.neighbours = {
            name: np.append(slots[SLOTS_PER_DAY:], no_readings())
            for name, slots in self._pipeline.neighbours.items()
            if days == 1 and not np.isnan(slots[SLOTS_PER_DAY:]).all()
        }
        self._pipeline.stages_changed()
