"""The snow stage: a cover that the readings have shown, carried forward until it would clear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.grid import interpolate_hours
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, SLOTS_PER_DAY
from edgepv.models.condition.season import SNOW_AIR_C, SNOW_DEPTH_M
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.power_series import PowerSeries
from edgepv.physics.power import EFFICIENCY, orientation

# pvlib.snow.coverage_nrel (Marion et al. 2013): sunshine warms the panels by 1 K for this
# irradiance, and above 0 °C this share of them clears in an hour, times the sine of the tilt.
W_M2_PER_K = 80
SLIDE_PER_HOUR = 0.197
# A thaw melts any cover, even one that cannot slide. This share melts per hour and kelvin.
MELT_PER_HOUR_K = 0.015


NEGLIGIBLE_CHANCE = 0.02


@dataclass
class SnowCover:
    chance: float = 0.0  # that the panels were covered on the last day with evidence
    days: float = 0.0  # for how many days they have been covered, if so
    last_s: int = 0  # the start of that day
    share: float = 1.0  # the share of the forecast that the panels gave under the cover
    warmest_c: float = 0.0  # the highest panel temperature that the cover has survived

    def predict(self, base: PowerSeries, days: Sequence[DayForecast]) -> PowerSeries:
        """Return the mean of a covered and a clear roof, with a band that spans both."""
        ahead = [each for each in days if each.day.sun.start_s > self.last_s]
        if not (self.chance and ahead):
            return base
        chance = np.zeros(len(base.power_pu))
        chance[(len(days) - len(ahead)) * SLOTS_PER_DAY :][: len(ahead) * SLOTS_PER_DAY] = (
            self.chance * self._chance(ahead)
        )
        loss = (1 - self.share) * base.power_pu
        # At a chance of one in seven, P10 drops to the covered roof while the mean hardly moves.
        reach = np.minimum(7 * chance, 1) * np.maximum(1.25 * (1 - chance), 0.6 * chance)
        error = np.maximum(reach * loss, (1 - chance) * base.error_pu)
        most = base.power_pu + 1.5 * base.error_pu
        most = np.where(chance > 0.05, np.minimum(most, base.max_pu), base.max_pu)
        return replace(base, power_pu=base.power_pu - chance * loss, error_pu=error, max_pu=most)

    def update(self, day: DayForecast, chance: float, observed_pu: Floats) -> "SnowCover":
        """Return the cover after this day, given the level filter's `chance` of snow on it."""
        if chance < NEGLIGIBLE_CHANCE:
            return SnowCover()
        known = ~np.isnan(observed_pu)
        if not (expected := day.slot_pu[known].sum()):
            return self
        share = min(float(observed_pu[known].sum() / expected), 1)
        warmest = float(np.fmax.reduce(_panel_c(day), initial=self.warmest_c * self.chance))
        return SnowCover(chance, self.chance * self.days + 1, day.day.sun.start_s, share, warmest)

    def _chance(self, days: Sequence[DayForecast]) -> Floats:
        """Return, by slot, the chance that the cover remains. An old cover tends to last longer."""
        later = np.array([(each.day.sun.start_s - self.last_s) // DAY_S for each in days])
        age = self.days + np.arange(min(later.max(), 99))
        lasts = np.cumprod((age - 0.4) / (age + 1)).take(later - 1, mode="clip")
        air_c, depth_m = (
            np.concatenate([each.field(name) for each in days])
            for name in ("temp_c", "snow_depth_m")
        )
        panel_c = np.concatenate([_panel_c(each) for each in days])
        site = days[0].day.site
        tilt = float(np.mean([orientation(array, site.latitude)[0] for array in site.arrays]))
        slide = SLIDE_PER_HOUR * np.sin(np.radians(tilt))
        cleared = slide * (panel_c > self.warmest_c) + MELT_PER_HOUR_K * np.fmax(
            air_c - SNOW_AIR_C, 0
        )
        cleared += depth_m < SNOW_DEPTH_M
        return interpolate_hours(np.repeat(lasts, 24) * np.maximum(1 - np.cumsum(cleared), 0))


def _panel_c(day: DayForecast) -> Floats:
    return day.field("temp_c") + 1000 * day.physics_pu / EFFICIENCY / W_M2_PER_K
