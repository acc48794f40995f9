"""The size that a day-ahead forecast's error is expected to have, hour by hour."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.ridge import Ridge

KEEP_PER_DAY = 0.99  # errors follow the season
PENALTY = 5.0  # toward the prior; about a day's hours, which mostly err together
# The usual error before any was measured, as a share of clear sky, by lead class. It includes the
# error that physics makes about a roof that has not been learned.
_USUAL = (0.19, 0.2, 0.21, 0.22, 0.23, 0.24, 0.25)
# The prior weight of the standard deviation between the sources.
_PER_SPREAD = 0.4
_PRIOR = np.array([*_USUAL, *[0] * 7, _PER_SPREAD, 0])
# The regression for each lead class. A forecast of a clear day is reliable only at short leads.
_REGRESSION = np.array([0, 0, 0, 1, 1, 1, 2])
_LEVELS = np.array([0.1, 0.5, 0.9])


@dataclass(eq=False)
class ExpectedError:
    """Three regressions: for the next days, for the rest of the week, and without weather."""

    ridge: Ridge = field(default_factory=lambda: Ridge.empty(3, len(_PRIOR)))
    _weights: Floats | None = None

    def predict(self, x: Floats, lead_class: Ints, clear_pu: Floats) -> Floats:
        if self._weights is None:
            self._weights = self.ridge.solve(PENALTY, _PRIOR)
        error = (x * self._weights[_REGRESSION[lead_class]]).sum(axis=-1)
        at_least: Floats = np.maximum(error, 0.025 * clear_pu + 0.002 * (clear_pu > 0))
        return at_least

    def update(self, x: Floats, lead_class: Ints, error_pu: Floats, clear_pu: Floats) -> None:
        """Learn from a day's errors, given as a row for each hour at each lead."""
        its_own = _REGRESSION[lead_class] == np.arange(len(self.ridge.xy))[:, None]
        sizes = np.where(its_own, np.abs(error_pu), np.nan)
        self.ridge.update(x[None], sizes, KEEP_PER_DAY / (clear_pu + 0.1), KEEP_PER_DAY)
        self._weights = None


def error_features(
    power_pu: Floats, clear_pu: Floats, lead_class: Ints, spread_pu: Floats
) -> Floats:
    """Return the features as (..., 24, features), from inputs of the shape (..., 24)."""
    share = np.minimum(power_pu / (clear_pu + 0.005), 1.2)
    day_share = power_pu.sum(axis=-1, keepdims=True) / (
        clear_pu.sum(axis=-1, keepdims=True) + 0.005
    )
    x = np.empty((*share.shape, len(_PRIOR)))
    x[..., :-9] = lead_class[..., None] == np.arange(NO_WEATHER + 1)
    x[..., -9:-6] = np.exp(-0.5 * ((share[..., None] - _LEVELS) / 0.2) ** 2)
    x[..., -6], x[..., -5] = share - 0.6, day_share - 0.6
    x[..., -4], x[..., -3] = 4 * day_share * (1 - day_share) - 0.8, np.abs(share - day_share)
    x[..., :-2] *= clear_pu[..., None]
    x[..., -2], x[..., -1] = spread_pu, 0.1 * np.sqrt(clear_pu)
    return x


def sources_spread(sources_pu: Floats, weights: Floats) -> Floats:
    """Return the weighted standard deviation over axis 1. A source with no weight may be NaN."""
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-12)
    values = np.where(weights > 0, sources_pu, 0)
    mean = (weights * values).sum(axis=1, keepdims=True)
    spread: Floats = np.sqrt((weights * (values - mean) ** 2).sum(axis=1))
    return spread
