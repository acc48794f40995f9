"""The nowcast stage."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.nowcast.regression import LeadRegression, Prediction
from edgepv.models.power_series import TODAY, PowerSeries

# With less clear-sky power than this, a reading says nothing of the clouds.
MIN_CLEAR_PU = 0.01


@dataclass(eq=False)
class Nowcast:
    """Two regressions, since the readings matter more on a day with no weather forecast."""

    with_weather: LeadRegression = field(default_factory=LeadRegression)
    without_weather: LeadRegression = field(default_factory=LeadRegression)

    def predict(self, base: PowerSeries, measured_pu: Floats, issues: Ints) -> Prediction:
        return self._regression(base).predict(base, measured_pu, issues)

    def update(self, base: PowerSeries, prediction: Prediction, target_pu: Floats) -> None:
        self._regression(base).update(prediction, target_pu, issue_weight(base, len(target_pu)))

    def _regression(self, base: PowerSeries) -> LeadRegression:
        clear = base.clear_pu[TODAY]
        mostly_without = clear @ (base.lead_class[TODAY] == NO_WEATHER) > 0.5 * clear.sum()
        return self.without_weather if mostly_without else self.with_weather


def issue_slots(base: PowerSeries, today_pu: Floats) -> Ints:
    """Return the slots of `base` that follow one of today's readings in daylight."""
    lit = base.clear_pu[TODAY] > MIN_CLEAR_PU
    return SLOTS_PER_DAY + 1 + (lit & np.isfinite(today_pu)).nonzero()[0]


def issue_weight(base: PowerSeries, issues: int) -> float:
    """Return each issue's weight, so that a day counts the same with a fast or a slow meter."""
    return float((base.clear_pu[TODAY] > 0).sum() / SLOTS_PER_HOUR / max(issues, 8))
