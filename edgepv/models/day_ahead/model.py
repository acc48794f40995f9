"""The day-ahead stage: each source's weather through physics and its regression, then blended."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, WeatherRun
from edgepv.core.times import DAY_S
from edgepv.models.day_ahead.blend import MAX_SOURCES, Blend
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.expected_error import ExpectedError, error_features
from edgepv.models.day_ahead.regression import SEASONAL_SIZE, SiteRegression, design
from edgepv.models.day_ahead.source_day import SourceDay, source_day, without_weather
from edgepv.models.day_ahead.weather_buffer import (
    DAYS_AHEAD,
    DAYS_BEHIND,
    NO_WEATHER,
    WeatherBuffer,
)
from edgepv.models.daylight import Daylight
from edgepv.physics.sun import SunSource

# Of the recent bias, over about a day and about a week.
_BIAS_KEEP_PER_DAY = np.array([0.3, 0.8])


class Day(NamedTuple):
    """A day to forecast."""

    daylight: Daylight
    clear_pu: Floats  # the roof's own clear sky, by slot
    days_ahead: int


@dataclass(eq=False)
class Source:
    buffer: WeatherBuffer = field(default_factory=WeatherBuffer)
    regression: SiteRegression = field(default_factory=SiteRegression.empty)


@dataclass(eq=False)
class DayAhead:
    """Days count from the forecaster's today."""

    sources: dict[str, Source] = field(default_factory=dict)
    seasonal: SiteRegression = field(default_factory=lambda: SiteRegression.empty(SEASONAL_SIZE))
    blend: Blend = field(default_factory=Blend)
    error: ExpectedError = field(default_factory=ExpectedError)
    # Each member's recent bias, as a share of clear sky.
    bias: Floats = field(default_factory=lambda: np.zeros((MAX_SOURCES + 1, 2)))
    # Not stored: each day's newest weather by member, and the daylight that it was computed for.
    _cache: dict[int, tuple[Daylight, dict[int, SourceDay]]] = field(default_factory=dict)

    def add_weather(self, run: WeatherRun, today_s: int, sun: SunSource) -> None:
        source = self._source(run.source)
        if source is None or run.issue_s < source.buffer.issue_s:
            return
        member = 1 + list(self.sources).index(run.source)
        for day in source.buffer.write(run, today_s - DAYS_BEHIND * DAY_S, sun) - DAYS_BEHIND:
            if day in self._cache:
                self._cache[day][1].pop(member, None)

    def predict_days(self, days: Sequence[Day]) -> list[DayForecast]:
        return [self.predict(*day) for day in days]

    def predict(self, day: Daylight, clear_pu: Floats, days_ahead: int) -> DayForecast:
        """`clear_pu` is the roof's own clear sky, by slot."""
        cached_for, weather = self._cache.get(days_ahead, (None, {}))
        if cached_for is not day:
            weather = {0: without_weather(day)}
            self._cache[days_ahead] = day, weather
        if -DAYS_BEHIND <= days_ahead < DAYS_AHEAD:
            for member in range(1, 1 + len(self.sources)):
                if member not in weather and (found := self._read(day, days_ahead, member, 0)):
                    weather[member] = found
        return self._blended(day, clear_pu, dict(sorted(weather.items())), days_ahead)

    def by_lead_class(self, newest: DayForecast) -> Iterator[tuple[int, DayForecast]]:
        """Today as it was forecast at each lead that has data, and without weather."""
        forecast = newest
        for lead_class in range(NO_WEATHER + 1):
            if any((each.lead_class < lead_class).any() for each in forecast.weather.values()):
                members = [m for m in forecast.weather if m and lead_class < NO_WEATHER]
                older = {m: self._read(newest.day, 0, m, lead_class) for m in members}
                weather = {0: newest.weather[0], **{m: each for m, each in older.items() if each}}
                forecast = self._blended(newest.day, newest.slot_clear_pu, weather, 0)
            if ((forecast.lead_class == lead_class) & (forecast.clear_pu > 0)).any():
                yield lead_class, forecast

    def update(
        self, newest: DayForecast, by_lead: Sequence[tuple[int, DayForecast]], target_pu: Floats
    ) -> None:
        """From today's forecasts, as `predict` and `by_lead_class` gave them, and its hours."""
        errors = []
        for lead_class, each in by_lead:
            target = np.where(each.lead_class == lead_class, target_pu, np.nan)
            if lead_class < NO_WEATHER:
                self.blend.update(lead_class, each.members_pu, target)
            errors.append((lead_class, each.error_features, target - each.power_pu, each.clear_pu))
        self.error.update(errors)
        regressions = self._regressions()
        for member, x in newest.designs.items():
            residual = target_pu - newest.members_pu[member]
            known = ~np.isnan(residual)
            if known.any():
                share = residual[known].sum() / (newest.clear_pu[known].sum() + 0.5)
                self.bias[member] += (1 / _BIAS_KEEP_PER_DAY - 1) * share  # `advance` fades it
                regressions[member].update(x, np.where(known, target_pu, np.nan), newest.clear_pu)

    def advance(self, days: int) -> None:
        """Whether they were learned from or not; or go back, after a wrong clock."""
        self.bias = self.bias * _BIAS_KEEP_PER_DAY ** abs(days)
        for source in self.sources.values():
            source.buffer.advance(days)
        # Yesterday is left out: the day that it may have borrowed from has left the buffers.
        self._cache = {d - days: v for d, v in self._cache.items() if 0 < days <= d}

    def fade(self, keep: float, keep_bias: bool) -> None:
        """The roof is not what it was: count what was learned of it for less."""
        self.bias = self.bias * keep_bias
        for regression in self._regressions():
            regression.ridge.fade(keep)

    def _regressions(self) -> list[SiteRegression]:
        return [self.seasonal, *(source.regression for source in self.sources.values())]

    def _source(self, name: str) -> Source | None:
        """Past the limit, a new source takes the place of one that has no data left."""
        if name not in self.sources and len(self.sources) == MAX_SOURCES:
            empty = (n for n, s in self.sources.items() if np.isnan(s.buffer.values).all())
            if (gone := next(empty, None)) is None:
                return None
            self.sources = dict(
                (name, Source()) if old == gone else (old, source)
                for old, source in self.sources.items()
            )
        if name not in self.sources:
            self.sources[name] = Source()
        return self.sources[name]

    def _read(
        self, day: Daylight, days_ahead: int, member: int, least_class: int
    ) -> SourceDay | None:
        buffer = list(self.sources.values())[member - 1].buffer
        values, lead_class = buffer.read(days_ahead + DAYS_BEHIND, least_class)
        return source_day(day, values, lead_class) if (lead_class < NO_WEATHER).any() else None

    def _blended(
        self, day: Daylight, slot_clear: Floats, weather: Mapping[int, SourceDay], days_ahead: int
    ) -> DayForecast:
        clear = coarsen(slot_clear)
        regressions = self._regressions()
        members = np.full((len(regressions), 24), np.nan)
        classes = np.full((len(regressions), 24), NO_WEATHER)
        designs = {}
        for member, each in weather.items():
            bias = self.bias[member] * (_BIAS_KEEP_PER_DAY**days_ahead if days_ahead >= 0 else 0)
            regression = regressions[member]
            designs[member] = x = design(day, each, clear, bias, len(regression.weights))
            members[member] = np.where(each.known, regression.predict(x), np.nan)
            classes[member] = np.where(each.known, each.lead_class, NO_WEATHER)
        members = np.minimum(
            members, 1.25 * np.maximum(clear, day.hour_clear_pu) + 0.02 * (clear > 0)
        )
        weights = np.empty_like(members)
        pattern = (NO_WEATHER + 1) ** np.arange(len(classes)) @ classes
        for one in set(pattern.tolist()):
            hours = pattern == one
            weights[:, hours] = self.blend.weights(classes[:, hours.argmax()])[:, None]
        power = (weights * np.nan_to_num(members)).sum(axis=0)
        lead_class = classes.min(axis=0)
        x = error_features(power, clear, lead_class, members, weights)
        error = self.error.predict(x, lead_class, clear)
        return DayForecast(
            day, weather, designs, members, weights, lead_class, power, clear, slot_clear, x, error
        )
