"""The site's regression: on-line ridge regression on the physics forecast and the weather."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.day_ahead.source_day import SourceDay
from edgepv.models.daylight import Daylight
from edgepv.models.ridge import Ridge

KEEP_PER_DAY = 0.995  # half is forgotten in 140 days: long enough for rare weather
PENALTY = 1.3  # toward physics alone; about what one day's hours weigh
# Without weather there is only the season to follow, and it moves.
SEASONAL_KEEP_PER_DAY = 0.98

# Features act together: humid air matters more under a bright forecast. Cosines of fixed mixtures
# of these, each over the change that makes a difference, let a linear model learn that
# (Rahimi and Recht 2007).
_MIXED = {
    "clearness_near": 0.75, "clearness_day": 1.1, "cloud_near": 1.1, "cloud_wide": 2.2,
    "humidity": 0.55, "humidity_day": 0.75, "temp": 1.1, "temp_swing": 2.2, "wind": 1.1,
    "rain_near": 1.1, "from_noon": 2.2, "sun_height": 1.5,
}  # fmt: skip
_WAVES = 80
# The slope and the bend of these over one and three hours take up a source that runs early or late.
_TIMED = ("clearness", "cloud", "humidity", "temp")
_LATER, _EARLIER = (
    np.eye(24)[np.clip(np.arange(24) + np.array([[1], [3]]) * sign, 0, 23)] for sign in (1, -1)
)
_SHAPES = np.concatenate([_LATER - _EARLIER, _LATER + _EARLIER - 2 * np.eye(24)])
SEASONAL_SIZE = 14
SIZE = SEASONAL_SIZE + 4 + 35 + 3 + len(_TIMED) * len(_SHAPES) + _WAVES


def _mixtures() -> tuple[Floats, Floats]:
    """Evenly spread and about normal. No random generator, whose stream a release could change."""
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41])
    uniform = (np.arange(1, _WAVES + 1)[:, None] ** 2 * np.sqrt(primes)) % 1
    inner = 0.005 + 0.99 * uniform[:, 1:]
    normal = np.log(inner / (1 - inner)) / 1.7
    return normal / np.array(list(_MIXED.values())), 2 * np.pi * uniform[:, :1]


_MIXTURES, _PHASES = _mixtures()


def design(
    day: Daylight, weather: SourceDay, clear_pu: Floats, recent: Floats, size: int
) -> Floats:
    """(24, size), which is SIZE, or SEASONAL_SIZE to leave the weather's features out.

    The first column, which is the forecast until more is learned, is the physics less the shade
    that was seen. The four other planes take up wrong geometry. `clear_pu` is the roof's learned
    clear sky, and `recent` is how the last days went.
    """
    physics = weather.physics_pu
    rows: list[Floats | list[Floats]] = [
        [physics * _unshaded(day, clear_pu), physics, day.hour_clear_pu, clear_pu],
        weather.planes_pu,
        day.hour_planes_pu,
        2 * recent[:, None] * clear_pu,
    ]
    if size == SIZE:
        features = weather.features
        curved = [
            features["clearness"] ** 2,
            features["cloud"] ** 2,
            (features["humidity"] + 0.6) ** 4,
        ]
        waves = np.cos(_MIXTURES @ np.array([features[name] for name in _MIXED]) + _PHASES)
        rows += [
            [physics * features[name] for name in ("humidity_wide", "temp", "wind", "rain_wide")],
            np.array([*features.values(), *curved]) * clear_pu,
            *(_SHAPES @ features[name] * clear_pu for name in _TIMED),
            waves * (2 / np.sqrt(_WAVES) * clear_pu),
        ]
    return np.vstack(rows).T


def _unshaded(day: Daylight, clear_pu: Floats) -> Floats:
    """1, but for the hours in which the roof's own clear sky lags well behind its other hours."""
    ratio = (clear_pu + 0.01) / (day.hour_clear_pu + 0.01)
    high = np.sort(ratio[day.hour_clear_pu >= 0.3 * day.hour_clear_pu.max()])
    share: Floats = np.minimum(ratio / (0.85 * high[int(0.7 * len(high))]), 1)
    return share


@dataclass(eq=False)
class SiteRegression:
    """One for each source, since each is wrong in its own way, and one for no weather."""

    ridge: Ridge
    weights: Floats

    @staticmethod
    def empty(size: int = SIZE) -> "SiteRegression":
        return SiteRegression(Ridge.empty(size), _physics_alone(size))

    def predict(self, x: Floats) -> Floats:
        return np.maximum(x @ self.weights, 0)

    def update(self, x: Floats, target_pu: Floats, clear_pu: Floats) -> None:
        known = ~np.isnan(target_pu)
        # Errors grow with the sun. Unweighted, a few noons would drown what the other hours tell.
        weight = 0.5 / (clear_pu[known] + 0.15) ** 2
        keep = KEEP_PER_DAY if x.shape[1] == SIZE else SEASONAL_KEEP_PER_DAY
        self.ridge.update(x[known], target_pu[known], weight, keep)
        self.weights = self.ridge.solve(PENALTY, _physics_alone(x.shape[1]))


def _physics_alone(size: int) -> Floats:
    return np.pad([1.0], (0, size - 1))
