"""The size that a day-ahead forecast's error is expected to have, hour by hour."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.ridge import Ridge

KEEP_PER_DAY = 0.99  # errors follow the season
# The usual size before any was measured, as a share of clear sky, by lead class.
_USUAL = (0.14, 0.15, 0.17, 0.19, 0.25)
_PRIOR = np.pad(_USUAL, (0, 9))


@dataclass(eq=False)
class ExpectedError:
    """Two regressions: for hours with weather, and for those without."""

    ridge: Ridge = field(default_factory=lambda: Ridge.empty(2, len(_PRIOR)))
    weights: Floats = field(default_factory=lambda: np.array([_PRIOR] * 2))

    def predict(self, x: Floats, lead_class: Ints, clear_pu: Floats) -> Floats:
        error = (x * self.weights[(lead_class == NO_WEATHER).astype(int)]).sum(axis=1)
        at_least: Floats = np.maximum(error, 0.025 * clear_pu + 0.002 * (clear_pu > 0))
        return at_least

    def update(self, examples: Iterable[tuple[int, Floats, Floats, Floats]]) -> None:
        """A day's lead classes, each with its features, its errors and the clear sky."""
        for lead_class, x, error_pu, clear_pu in examples:
            sizes = np.full((2, 24), np.nan)
            sizes[int(lead_class == NO_WEATHER)] = np.abs(error_pu)
            self.ridge.update(x[None], sizes, 1 / (clear_pu + 0.1), 1.0)
        self.ridge.fade(KEEP_PER_DAY)
        self.weights = self.ridge.solve(1.0, _PRIOR)


def error_features(
    power_pu: Floats, clear_pu: Floats, lead_class: Ints, members_pu: Floats, weights: Floats
) -> Floats:
    share = np.minimum(power_pu / (clear_pu + 0.005), 1.2)
    day_share = np.full(24, power_pu.sum() / (clear_pu.sum() + 0.005))
    spread = np.sqrt((weights * np.nan_to_num(members_pu - power_pu) ** 2).sum(axis=0))
    shares = [
        *(lead_class == np.arange(NO_WEATHER + 1)[:, None]),
        *np.exp(-0.5 * ((share - np.array([[0.1], [0.5], [0.9]])) / 0.2) ** 2),
        share - 0.6,
        day_share - 0.6,
        4 * day_share * (1 - day_share) - 0.8,
        np.abs(share - day_share),
    ]
    return np.vstack([np.array(shares) * clear_pu, spread, 0.1 * np.sqrt(clear_pu)]).T
