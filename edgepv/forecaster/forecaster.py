"""The forecaster, which is given readings and weather, and is asked for forecasts.

It has no clock, file, socket or thread. It learns once a day, when it first hears of a time past
solar midnight, so what it knows does not depend on how often it is asked.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date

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
from edgepv.forecaster.account import account_of, date_of, entry_of
from edgepv.forecaster.forecast import Forecast
from edgepv.forecaster.pipeline import Pipeline
from edgepv.forecaster.report import Report
from edgepv.forecaster.schema import State
from edgepv.forecaster.state import load_state, save_state
from edgepv.forecaster.survey import Survey, survey
from edgepv.forecaster.upgrading import has_inherited_size, learn_clear_sky
from edgepv.models.daylight import hourly, solar_day_start
from edgepv.models.roof.earlier import EarlierRoof, moved_s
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
MAX_ACCOUNTED_GAP_S = 60 * DAY_S  # after a longer jump of the clock, the days between are skipped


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
        # The days whose forecast and notices are kept already, so that a replay can skip them.
        self.published_dates: Collection[date] = ()
        self.site, self._sun, self._on_example = site, sun, on_example
        self._state = State(earlier=tuple(earlier)) if state is None else load_state(state, site)
        if self._state.old_clear_sky is not None and self._state.days_learned:
            learn_clear_sky(self._state, site, sun, self._state.old_clear_sky)
        # Readings and weather from before a move are of another place.
        self._moved_s = moved_s(site, self._state.earlier)
        self._pipeline = Pipeline(site, sun, self._state)
        self._report: Report | None = None
        self._survey: Survey | None = None
        self.use_models(models)

    @property
    def clock_s(self) -> int:
        """The latest time that the forecaster was given."""
        return self._state.clock_s

    @property
    def learned_until_s(self) -> int:
        return self._state.today_s

    @property
    def days_learned(self) -> int:
        return self._state.days_learned

    @property
    def earlier(self) -> tuple[EarlierRoof, ...]:
        """The roof's earlier configs, for a forecaster that learns the same history anew."""
        return self._state.earlier

    @property
    def migrated(self) -> bool:
        """Whether its state was learned by an earlier release."""
        return self._state.migrated

    @property
    def has_inherited_size(self) -> bool:
        """Whether its state rests on a size that an earlier release may have learned wrongly."""
        return has_inherited_size(self._state)

    def save(self) -> bytes:
        """Return the learned state, which the constructor takes as `state`."""
        return save_state(self._state, self.site)

    def use_models(self, models: Models | None) -> None:
        prior = (models and models.regression_prior) or RegressionPrior({}, 0)
        self._state.day_ahead.use_priors(prior.weights, prior.penalty)
        self._pipeline.ensemble = None
        if models is not None:
            self._state.ensemble = self._state.ensemble.succeeded_by(models)
            self._pipeline.ensemble = Ensemble(models, self._state.ensemble)
        self._stages_changed()

    def add_weather(self, run: WeatherRun) -> None:
        self._advance(run.issue_s)
        if run.issue_s < self._moved_s:
            return
        state, yesterday_too = self._state, False
        if run.source == OBSERVED:
            state.condition.satellite.add(run, state.today_s, self._sun)
        else:
            yesterday_too = state.day_ahead.add_weather(run, state.today_s, self._sun)
        self._pipeline.weather_changed(yesterday_too)

    def keep_sources(self, is_named: Callable[[str], bool]) -> None:
        """Drop the forecasts of each weather source that the config no longer names."""
        if self._state.day_ahead.keep_sources(is_named):
            self._pipeline.weather_changed()

    def add_readings(self, readings: Readings) -> None:
        """Add readings. Those of a day that has already been learned are ignored."""
        state = self._state
        if self._moved_s:
            readings = readings.between(self._moved_s, np.inf)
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
        """Add a neighbour's output, per unit of its capacity. This does not move the clock."""
        neighbours = self._pipeline.neighbours
        if name not in neighbours and len(neighbours) < MAX_NEIGHBOURS:
            neighbours[name] = no_readings(3)
        if name in neighbours:
            start_s = self._state.today_s - DAY_S
            write_slots(neighbours[name], start_s, readings_pu, readings_pu.power_w)

    def forecast(
        self, now_s: float, start_s: int | None = None, end_s: int | None = None, live: bool = True
    ) -> Forecast:
        """Forecast from `start_s` (by default now, at most a day back) to `end_s` (72 h ahead).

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
        state, pipeline = self._state, self._pipeline
        self._report = self._report or reporting.of_finished_days(self.site, state)
        forecast, today = pipeline.days(0)[-1], pipeline.explained()
        return reporting.with_today(
            self._report, self.site, state, pipeline.ensemble, forecast, today
        )

    def survey(self) -> Survey:
        state = self._state
        level = min(state.condition.verdict.share, 1) if state.days_learned else None
        self._survey = self._survey or survey(state.roof.shade, self.site.latitude, level)
        return self._survey

    def _advance(self, time_s: int) -> None:
        state = self._state
        if not state.clock_s:
            self._move_to(solar_day_start(time_s, self.site.longitude))
        while time_s >= state.today_s + DAY_S:
            self._follow_edits(state.today_s + DAY_S)
            self._end_day()
            # The account has a line for a day without readings too.
            is_kept = self.on_day and time_s - state.quality.last_end_s < MAX_ACCOUNTED_GAP_S
            next_s = state.today_s + DAY_S if is_kept else time_s
            self._move_to(solar_day_start(next_s, self.site.longitude))
            if self._wants_forecast_and_notices():
                self._keep_evening_forecast()
        self._follow_edits(time_s)
        state.clock_s = max(state.clock_s, time_s)

    def _follow_edits(self, time_s: int) -> None:
        """Accept a changed level once the owner has edited the config, which answers the
        warning."""
        state = self._state
        is_edited = any(state.clock_s < each.until_s <= time_s for each in state.earlier)
        if is_edited and state.condition.verdict.share != 1:
            state.condition.accept_level(state.today_s)
            self._stages_changed()

    def _end_day(self) -> None:
        state, pipeline = self._state, self._pipeline
        if not (state.quality.has_readings or (self.on_day and state.quality.last_end_s)):
            return
        by_lead = pipeline.by_lead_class()  # first, so that one batch makes all of the forecasts
        given, today = pipeline.today(), pipeline.explained()
        shown = self.report() if self._wants_forecast_and_notices() else None
        if state.quality.has_readings:
            today = daily_update.update(state, pipeline, by_lead, self._on_example)
        entry, possible_pu = entry_of(self.site, given, today, state.evening_pu)
        *corrected, entry = state.recent_days.update(entry, state.condition.verdict)
        if self.on_day:
            for each in corrected:
                self.on_day(account_of(each, self.site))
            measured_pu = hourly(given.screened.power_pu, given.forecast.slot_clear_pu)
            hours_pu = np.array([state.evening_pu, measured_pu, possible_pu / entry.level])
            hours = DayHours(state.today_s, *map(tuple, (hours_pu * self.site.capacity_w).tolist()))
            notices = shown.warnings + shown.findings if shown else ()
            self.on_day(replace(account_of(entry, self.site), hours=hours, notices=notices))

    def _wants_forecast_and_notices(self) -> bool:
        return (
            bool(self.on_day)
            and date_of(self._state.today_s, self.site) not in self.published_dates
        )

    def _keep_evening_forecast(self) -> None:
        today_s = self._state.today_s
        forecast = self._pipeline.predict(today_s, today_s, today_s + DAY_S, live=False)
        self._state.evening_pu = forecast.power_w(HOUR_S) / self.site.capacity_w

    def _stages_changed(self) -> None:
        self._report = self._survey = None
        self._pipeline.stages_changed()

    def _move_to(self, today_s: int) -> None:
        """Move to another day. Moving back, as after a wrong clock, keeps all that was learned."""
        state = self._state
        days = (today_s - state.today_s) // DAY_S
        state.today_s = state.clock_s = today_s
        state.quality.advance(days)
        state.condition.satellite.advance()
        state.evening_pu = np.full(24, np.nan)
        state.day_ahead.advance(days)
        self._pipeline.neighbours = {
            name: np.append(slots[SLOTS_PER_DAY:], no_readings())
            for name, slots in self._pipeline.neighbours.items()
            if days == 1 and not np.isnan(slots[SLOTS_PER_DAY:]).all()
        }
        self._stages_changed()
