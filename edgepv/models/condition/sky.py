"""The light that there was, as far as anything but the roof's own readings tells."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, WeatherRun
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.source_day import physics_pu
from edgepv.models.day_ahead.weather_buffer import FIELDS, hourly_fields
from edgepv.models.daylight import Daylight
from edgepv.physics.sun import SunSource

# Of the clear-sky index. A forecast errs by less, but errs alike for many hours.
FORECAST_ERROR = 0.45
# The same for a satellite, before its own error at this site is known.
FIRST_SATELLITE_ERROR = 0.2
BIAS_DAYS, ERROR_DAYS = 100, 20  # its bias and its error are means over about so many days
MAX_EXCESS = 0.2  # a day that is further off was misjudged, as over snow
MIN_OBSERVED_SHARE = 0.8  # of a day's clear-sky energy, for the day to count as observed


@dataclass(frozen=True, eq=False)
class GivenSky:
    index: Floats  # by hour: the free roof's power over its clear sky; NaN where nothing tells
    error: float
    is_observed: bool


@dataclass(eq=False)
class Satellite:
    fields: Floats = field(default_factory=lambda: np.full((len(FIELDS), 24), np.nan))  # today's
    bias: float = 0.0  # the logarithm of its index on days that the roof shows to be clear
    error: float = FIRST_SATELLITE_ERROR
    days: float = 0.0  # that `bias` rests on
    _index: Floats | None = None

    def add(self, run: WeatherRun, today_s: int, sun: SunSource) -> None:
        hours = hourly_fields(run, today_s, sun, 24)
        self.fields, self._index = np.where(np.isnan(hours), self.fields, hours), None

    def advance(self) -> None:
        self.fields, self._index = np.full_like(self.fields, np.nan), None

    def predict(self, forecast: DayForecast) -> GivenSky:
        """Return the satellite's sky if it saw most of the day, and otherwise the forecast's.

        The forecast's sky is physics with no learned correction, or a fault would soon be its
        own evidence.
        """
        day = forecast.day
        seen = ~np.isnan(self.fields[FIELDS.index("ghi_w_m2")])
        if day.hour_ghi_clear @ seen > MIN_OBSERVED_SHARE * day.hour_ghi_clear.sum():
            if self._index is None:
                self._index = np.where(seen, _index(physics_pu(day, self.fields), day), np.nan)
            return GivenSky(self._index / np.exp(self.bias), 2 * self.error, True)
        index = np.where(forecast.has_weather, _index(forecast.blended_physics_pu, day), np.nan)
        return GivenSky(index, FORECAST_ERROR, False)

    def update(self, misses: Floats, excess: float, bright: float) -> None:
        """Learn from the roof's clear-sky index less the satellite's, by hour.

        `excess` is the level by the satellite less that by the day's best hour, and `bright` the
        chance that both were the roof's own. A fault lowers both alike, so it is never learned.
        """
        if not np.isnan(misses).all():
            self.error += (float(np.nanmean(np.abs(misses))) - self.error) / ERROR_DAYS
        self.days = min(self.days + bright, BIAS_DAYS)
        self.bias -= bright * float(np.clip(excess, -MAX_EXCESS, MAX_EXCESS)) / (self.days + 1)


def _index(power_pu: Floats, day: Daylight) -> Floats:
    return (power_pu + 0.006) / (day.hour_clear_pu + 0.01)
