"""The day-ahead stage: each source's weather through physics and its regression, then blended."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from edgepv.core.grid import coarsen, refine
from edgepv.core.series import PREDECESSORS, Bools, Floats, Ints, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.day_ahead.blend import MAX_SOURCES, Blend
from edgepv.models.day_ahead.day_forecast import DayForecast, slot_shape
from edgepv.models.day_ahead.expected_error import ExpectedError, error_features, sources_spread
from edgepv.models.day_ahead.regression import (
    PHYSICS_ALONE,
    SEASONAL_SIZE,
    Prior,
    SiteRegression,
    design,
)
from edgepv.models.day_ahead.source_day import source_days
from edgepv.models.day_ahead.weather_buffer import (
    CLASS_LEADS_H,
    DAYS_BEHIND,
    FIELDS,
    LEAD_CLASSES,
    NO_WEATHER,
    WeatherBuffer,
)
from edgepv.models.daylight import Daylight, brightest_pu, stacked
from edgepv.models.roof.model import ClearSky
from edgepv.models.roof.shade import shaded
from edgepv.physics.sun import SunSource

# The share of the recent bias that is kept each day, for a memory of about a day and about a week.
_BIAS_KEEP_PER_DAY = np.array([0.3, 0.8])
_LEVEL_TAKES_OVER = 0.15  # a change of the level by this share leaves 1 / e of that bias
# How many days old the bias is that a forecast of each lead class rests on.
_BIAS_AGE_DAYS = np.array(CLASS_LEADS_H) // 24
# The number of days times members in a batch. Most of numpy's time goes into calls, so days are
# computed together. A batch of this size takes about 1.4 MB, and holds all that the end of a day
# needs with four sources.
_BATCH_SIZE = 35
# Another service's PV forecast may be set up for the wrong roof. So it starts with a small share of
# a weather model's weight. Each day on which it is scored closes a share of the remaining gap.
PV_FORECAST_TRUST, TRUST_PER_DAY = 0.1, 0.07
# At the limit of sources, a new source replaces one that has been silent this long.
SILENT_S = HOUR_S


class Day(NamedTuple):
    """A day to forecast."""

    daylight: Daylight
    roof: ClearSky
    days_ahead: int
    least_class: int = 0  # weather of a shorter lead is left out


@dataclass(eq=False)
class Source:
    buffer: WeatherBuffer = field(default_factory=WeatherBuffer)
    regression: SiteRegression = field(default_factory=SiteRegression.empty)
    trust: float = 1.0  # see `Blend.predict`


@dataclass(eq=False)
class DayAhead:
    """The day-ahead stage. Its days are counted from the forecaster's today."""

    sources: dict[str, Source] = field(default_factory=dict)
    seasonal: SiteRegression = field(default_factory=lambda: SiteRegression.empty(SEASONAL_SIZE))
    blend: Blend = field(default_factory=Blend)
    error: ExpectedError = field(default_factory=ExpectedError)
    # Each member's recent bias, as a share of clear sky.
    bias: Floats = field(default_factory=lambda: np.zeros((MAX_SOURCES + 1, 2)))
    _priors: Mapping[str, Prior] = field(default_factory=dict)

    def use_priors(self, weights: Mapping[str, Floats], penalty: float) -> None:
        """Set the prior weights of each source's regression. They are not stored in the state."""
        self._priors = {name: Prior(each, penalty) for name, each in weights.items()}

    def add_weather(self, run: WeatherRun, today_s: int, sun: SunSource) -> bool:
        """Store a run, and return whether that may have changed yesterday's forecast too."""
        is_new = run.source not in self.sources
        source = self._new_source(run) if is_new else self.sources[run.source]
        if not source or run.issue_s < source.buffer.issue_s:
            return False
        first_hour = source.buffer.write(run, today_s - DAYS_BEHIND * DAY_S, sun)
        return is_new or first_hour < 24 * DAYS_BEHIND

    def keep_sources(self, is_named: Callable[[str], bool]) -> bool:
        """Drops the forecasts of all other sources, and returns whether there were any.

        What was learned of those sources stays, in case they return.
        """
        dropped = [
            each
            for name, each in self.sources.items()
            if not is_named(name) and each.buffer.issue_s
        ]
        for source in dropped:
            source.buffer = WeatherBuffer()
        return bool(dropped)

    def predict_days(self, days: Sequence[Day]) -> list[DayForecast]:
        """Forecast the days. A day's result does not depend on which others come with it."""
        size, forecasts = _BATCH_SIZE // (1 + len(self.sources)), []
        for _, group in groupby(days, lambda day: day.daylight.site):
            alike = list(group)
            for first in range(0, len(alike), size):
                forecasts += self._predict_batch(alike[first : first + size])
        return forecasts

    def lead_classes(self, today: Daylight) -> dict[int, bool]:
        """Return today's lead classes, each with whether newer runs have replaced some of it."""
        held = np.zeros((LEAD_CLASSES, 24), dtype=bool)
        for source in self.sources.values():
            held |= source.buffer.lead_classes_today() & (today.hour_clear_pu > 0)
        replaced = held & (held.cumsum(axis=0) > 1)
        return {each: replaced[each].any() for each in np.flatnonzero(held.any(axis=1)).tolist()}

    def update(
        self,
        newest: DayForecast,
        by_lead: Sequence[tuple[int, DayForecast]],
        target_pu: Floats,
        imputation_error_pu: Floats | float = 0.0,
        weight: float = 1.0,
    ) -> None:
        """Learn from today's measured hours, its newest forecast and those of each lead class."""
        rows, free_clear = [], newest.roof.hour_free_pu
        for lead_class, each in by_lead:
            target = np.where(each.lead_class == lead_class, target_pu, np.nan)
            if lead_class < NO_WEATHER:
                self.blend.update(lead_class, each.members_pu, target)
            error = (target + imputation_error_pu - each.power_pu) / each.unshaded
            rows.append((each.error_features, each.lead_class, error, free_clear))
        self.error.update(*map(np.concatenate, zip(*rows, strict=True)))
        assert newest.design is not None
        for member, regression in enumerate(self._regressions()):
            residual = target_pu - newest.members_pu[member]
            known = ~np.isnan(residual)
            if known.any():
                share = residual[known].sum() / (newest.clear_pu[known].sum() + 0.5)
                self.bias[member] += (
                    weight * (1 / _BIAS_KEEP_PER_DAY - 1) * share
                )  # `advance` fades it
                # The regressions model the unshaded roof, so a shaded hour gets little weight.
                target = np.where(known, target_pu / newest.unshaded, np.nan)
                weights = weight * newest.unshaded**2
                regression.update(newest.design[member], target, free_clear, weights)
        for source, forecast_pu in zip(self.sources.values(), newest.members_pu[1:], strict=True):
            if not np.isnan(forecast_pu - target_pu).all():
                source.trust += TRUST_PER_DAY * (1 - source.trust)

    def discount_bias(self, size_change: float) -> None:
        """Shrink the recent bias after the level has changed, so the change is not counted
        twice."""
        self.bias = self.bias * np.exp(-abs(np.log(size_change)) / _LEVEL_TAKES_OVER)

    def forget_regressions(self) -> None:
        self.bias = np.zeros_like(self.bias)
        for regression in self._regressions():
            regression.fade(0)

    def advance(self, days: int) -> None:
        """Move on by this many days, learned from or not, or back after a wrong clock."""
        self.bias = self.bias * _BIAS_KEEP_PER_DAY ** abs(days)
        self.blend.forget_solutions()
        for source in self.sources.values():
            source.buffer.advance(days)

    def _regressions(self) -> list[SiteRegression]:
        return [self.seasonal, *(source.regression for source in self.sources.values())]

    def _new_source(self, run: WeatherRun) -> Source | None:
        """Adds a source, which starts from what was learned of the others of its kind.

        A PV forecast is wrong in other ways than a weather model is.
        """
        names, sources = list(self.sources), list(self.sources.values())
        place = len(names)
        if place == MAX_SOURCES:
            place = int(np.argmin([each.buffer.issue_s for each in sources]))
            if run.issue_s - sources[place].buffer.issue_s < SILENT_S:
                return None
        is_pv = "power_w" in run.fields and bool(np.isfinite(run.fields["power_w"]).any())
        alike = [n for n, each in enumerate(sources) if each.buffer.holds("power_w") == is_pv]
        regression = SiteRegression.inherited([sources[n].regression for n in alike])
        if (predecessor := PREDECESSORS.get(run.source)) in names:
            alike = [names.index(str(predecessor))]
            regression = deepcopy(sources[alike[0]].regression)
        if alike:
            self.blend.inherit(1 + place, [1 + n for n in alike])
        source = Source(regression=regression, trust=PV_FORECAST_TRUST if is_pv else 1.0)
        self.bias[1 + place] = self.bias[1:][alike].sum(axis=0) / max(len(alike), 1)
        names[place : place + 1] = [run.source]
        self.sources = {each: self.sources.get(each, source) for each in names}
        return source

    def _predict_batch(self, days: Sequence[Day]) -> list[DayForecast]:
        """Forecast some days at once.

        Arrays are (days, members, 24), or (days, 24) once blended.
        """
        light = stacked([day.daylight for day in days])
        slot_clear, hidden = np.array([(d.roof.free_pu, d.roof.hidden_pu) for d in days]).swapaxes(
            0, 1
        )
        clear = coarsen(slot_clear)
        ahead, least_class = np.array([(day.days_ahead, day.least_class) for day in days]).T
        shape = (len(days), 1 + len(self.sources), 24)
        fields, classes = np.full((len(FIELDS), *shape), np.nan), np.full(shape, NO_WEATHER)
        for member, source in enumerate(self.sources.values(), 1):
            values, classes[:, member] = source.buffer.read(ahead, least_class)
            fields[:, :, member] = values.swapaxes(0, 1)
        weather = source_days(light, fields)
        classes[~weather.known] = NO_WEATHER

        age = (ahead + _BIAS_AGE_DAYS[least_class])[:, None, None]
        bias = self.bias[: shape[1]] * _BIAS_KEEP_PER_DAY**age * (age >= 0)
        x = design(light, weather, clear[:, None], bias)
        members = np.empty(shape)
        members[:, 0] = self.seasonal.predict(x[:, 0])
        for member, (name, source) in enumerate(self.sources.items(), 1):
            prior = self._priors.get(name, PHYSICS_ALONE)
            members[:, member] = source.regression.predict(x[:, member], prior)
        physics = brightest_pu(light.hour_clear_pu, light.hour_ghi_clear)[:, 0]
        most = 1.25 * np.maximum(clear, physics) + 0.02 * (clear > 0)
        members = np.minimum(members, most[:, None])

        trust = np.array([1, *(source.trust for source in self.sources.values())])
        weights = self.blend.predict(classes, weather.physics_pu, trust)
        power, lead_class = (weights * members).sum(axis=1), classes.min(axis=1)
        members[:, 1:][~weather.known[:, 1:]] = np.nan
        spread = sources_spread(members[:, 1:], weights[:, 1:])
        error_x, unshaded, error, slot_power, slot_error = self._with_shade_and_error(
            power, slot_clear, hidden, lead_class, spread, light.reference_pu[:, 0], light.lit[:, 0]
        )
        power, members, clear = (
            power * unshaded,
            members * unshaded[:, None],
            clear - coarsen(hidden),
        )
        return [
            DayForecast(
                day=day.daylight,
                roof=day.roof,
                unshaded=unshaded[row],
                members_fields=fields[:, row],
                members_features={name: each[row] for name, each in weather.features.items()},
                members_physics_pu=weather.physics_pu[row],
                members_pu=members[row],
                design=x[row].copy() if day.days_ahead == day.least_class == 0 else None,
                weights=weights[row],
                lead_class=lead_class[row],
                power_pu=power[row],
                clear_pu=clear[row],
                error_features=error_x[row],
                error_pu=error[row],
                slot_pu=slot_power[row],
                slot_clear_pu=day.roof.shaded_pu,
                slot_error_pu=slot_error[row],
            )
            for row, day in enumerate(days)
        ]

    def without_weather(self, forecast: DayForecast) -> DayForecast:
        """Return the same day as the seasonal member alone forecasts it."""
        if not forecast.has_weather.any():
            return forecast
        day, power, lead_class = (
            forecast.day,
            forecast.members_pu[0] / forecast.unshaded,
            np.full(24, NO_WEATHER),
        )
        weights = np.zeros_like(forecast.weights)
        weights[0] = 1
        x, unshaded, error, slot_power, slot_error = self._with_shade_and_error(
            power,
            forecast.roof.free_pu,
            forecast.roof.hidden_pu,
            lead_class,
            np.zeros(24),
            day.reference_pu,
            day.lit,
        )
        return replace(
            forecast, design=None, weights=weights, lead_class=lead_class, unshaded=unshaded,
            power_pu=power * unshaded, error_features=x, error_pu=error, slot_pu=slot_power,
            slot_error_pu=slot_error,
        )  # fmt: skip

    def _with_shade_and_error(
        self,
        power_pu: Floats,
        slot_clear_pu: Floats,
        hidden_pu: Floats,
        lead_class: Ints,
        spread_pu: Floats,
        reference_pu: Floats,
        lit: Bools,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Apply the shade to an unshaded roof's hourly power, and estimate the error.

        Return the error's features, the share of power that the shade leaves, the hourly expected
        error, and the power and expected error by slot.
        """
        clear = coarsen(slot_clear_pu)
        x = error_features(power_pu, clear, lead_class, spread_pu)
        error = self.error.predict(x, lead_class, clear)
        shapes = slot_shape(power_pu, slot_clear_pu, reference_pu), slot_clear_pu + 0.01 * lit
        slot_power, slot_error = refine(np.array([power_pu, error]), np.array(shapes))
        left = (shaded(slot_power, slot_clear_pu, hidden_pu) + 1e-6) / (slot_power + 1e-6)
        unshaded = (coarsen(slot_power * left) + 1e-9) / (coarsen(slot_power) + 1e-9)
        return x, unshaded, error * unshaded, slot_power * left, slot_error * left
