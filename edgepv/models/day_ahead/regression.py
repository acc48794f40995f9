"""The site's regression: on-line ridge regression on the physics forecast and the weather."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import round_to_single
from edgepv.core.series import Floats
from edgepv.models.day_ahead.source_day import SourceDays
from edgepv.models.daylight import Daylight
from edgepv.models.ridge import Ridge

KEEP_PER_DAY = 0.997  # half is forgotten in 230 days: long enough for rare weather
PENALTY = 1.3  # toward physics alone; about what one day's hours weigh
# Without weather there is only the season to follow, and it moves.
SEASONAL_KEEP_PER_DAY = 0.98
# A new source starts with the other sources' weights, backed by only this share of their data. Each
# source has its own errors, so it must be able to move away from those weights soon.
INHERITED_SHARE = 0.2

# Features interact: humid air matters more under a bright forecast. Random Fourier features (Rahimi
# and Recht 2007) let a linear model learn that. These are their inputs, each with its length scale.
_MIXED = {
    "clearness_near": 0.75, "clearness_day": 1.1, "cloud_near": 1.1, "cloud_wide": 2.2,
    "humidity": 0.55, "humidity_day": 0.75, "temp": 1.1, "temp_swing": 2.2, "wind": 1.1,
    "rain_near": 1.1, "from_noon": 2.2, "sun_height": 1.5,
}  # fmt: skip
_WAVES = 80
# The slope and curvature of these, over one and three hours, correct a source that is early or
# late.
_TIMED = ("clearness", "cloud", "humidity", "temp")
_LATER, _EARLIER = (
    np.eye(24)[np.clip(np.arange(24) + np.array([[1], [3]]) * sign, 0, 23)] for sign in (1, -1)
)
_SHAPES = np.concatenate([_LATER - _EARLIER, _LATER + _EARLIER - 2 * np.eye(24)])
_SHAPES_SIDE_BY_SIDE = _SHAPES.reshape(-1, 24).T.copy()
_ON_PHYSICS = ("humidity_wide", "temp", "wind", "rain_wide")
SEASONAL_SIZE = 14
SIZE = SEASONAL_SIZE + 4 + 35 + 3 + len(_TIMED) * len(_SHAPES) + _WAVES


def _mixtures() -> tuple[Floats, Floats]:
    """Return frequencies that are about normal, and phases, for the random Fourier features.

    No random generator is used, because a new release of numpy could change its numbers.
    """
    primes = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41])
    uniform = (np.arange(1, _WAVES + 1)[:, None] ** 2 * np.sqrt(primes)) % 1
    inner = 0.005 + 0.99 * uniform[:, 1:]
    normal = np.log(inner / (1 - inner)) / 1.7
    return normal / np.array(list(_MIXED.values())), 2 * np.pi * uniform[:, :1]


_MIXTURES, _PHASES = _mixtures()


def design(days: Daylight, weather: SourceDays, clear_pu: Floats, recent: Floats) -> Floats:
    """Return the design matrix as (days, members, SIZE, 24).

    The first SEASONAL_SIZE columns need no weather. The first column is the physics forecast, which
    is used until more is learned. The second repeats it, because stored weights have a place for
    it. The four other planes correct a wrong orientation. `clear_pu` is the roof's learned clear
    sky with no obstacles, as (days, 1, 24), and `recent` is the recent bias, as (days, members, 2).
    """
    physics, features = weather.physics_pu, weather.features
    members = physics.shape[:2]

    def columns(rows: Sequence[Floats]) -> Floats:
        return np.array(rows).transpose(1, 2, 0, 3)

    x = np.empty((*members, SIZE, 24))
    x[:, :, 0], x[:, :, 1] = physics, physics
    x[:, :, 2], x[:, :, 3] = days.hour_clear_pu, clear_pu
    x[:, :, 4:8], x[:, :, 8:12] = weather.planes_pu, days.hour_planes_pu
    x[:, :, 12:14] = 2 * recent[..., None] * clear_pu[:, :, None]
    x[:, :, 14:18] = columns([features[name] for name in _ON_PHYSICS]) * physics[:, :, None]
    damp = (features["humidity"] + 0.6) ** 2
    curved = features["clearness"] ** 2, features["cloud"] ** 2, damp**2
    timed = columns([features[name] for name in _TIMED]) @ _SHAPES_SIDE_BY_SIDE
    x[:, :, 18:56] = columns([*features.values(), *curved])
    x[:, :, 56:72] = timed.reshape(*members, -1, 24)
    # In place, since this is the largest array. In single precision a cosine is ten times faster.
    waves = x[:, :, -_WAVES:]
    np.matmul(_MIXTURES, columns([features[name] for name in _MIXED]), out=waves)
    waves += _PHASES
    np.cos(waves, out=waves, dtype=np.float32)
    waves *= 2 / np.sqrt(_WAVES)
    x[:, :, 18:] *= clear_pu[:, :, None]
    return x


@dataclass(frozen=True, eq=False)
class Prior:
    """The weights that a regression starts from, and how firmly it is drawn to them."""

    weights: Floats
    penalty: float


PHYSICS_ALONE = Prior(np.pad([1.0], (0, SIZE - 1)), PENALTY)


@dataclass(eq=False)
class SiteRegression:
    """A regression from weather to power. Each source has one, as does the seasonal forecast."""

    ridge: Ridge
    _solved: tuple[Prior, Floats] | None = None

    @staticmethod
    def empty(size: int = SIZE) -> "SiteRegression":
        return SiteRegression(Ridge.empty(size))

    @staticmethod
    def inherited(others: Sequence["SiteRegression"]) -> "SiteRegression":
        """Start a new source's regression from the others, which have mostly learned the roof."""
        records = np.array([each.ridge.xx[0, 0] for each in others])
        if not records.any():
            return SiteRegression.empty()
        pooled = Ridge.empty(SIZE)
        for share, each in zip(records / records.sum(), others, strict=True):
            pooled.xx += share * each.ridge.xx
            pooled.xy += share * each.ridge.xy
        away = pooled.solve(PENALTY, PHYSICS_ALONE.weights) - PHYSICS_ALONE.weights
        heir = SiteRegression(pooled)
        heir.fade(INHERITED_SHARE)
        # With so little data, the penalty would pull the weights back to physics. This offsets
        # that.
        pooled.xy += (1 - INHERITED_SHARE) * PENALTY * away
        return heir

    def predict(self, x: Floats, prior: Prior = PHYSICS_ALONE) -> Floats:
        """Return the power as (..., 24), from a design matrix of (..., SIZE, 24)."""
        size = len(self.ridge.xy)
        if self._solved is None or self._solved[0] is not prior:
            self._solved = prior, self.ridge.solve(prior.penalty, prior.weights[:size])
        return np.maximum(self._solved[1] @ x[..., :size, :], 0)

    def update(self, x: Floats, target_pu: Floats, clear_pu: Floats, weights: Floats) -> None:
        known, size = ~np.isnan(target_pu), len(self.ridge.xy)
        # Errors grow with the sun's height. Without weights, a few noons would dominate the fit.
        weight = 0.5 * weights[known] / (clear_pu[known] + 0.15) ** 2
        keep = KEEP_PER_DAY if size == SIZE else SEASONAL_KEEP_PER_DAY
        self.ridge.update(x[:size].T[known], target_pu[known], weight, keep)
        self._changed()

    def fade(self, keep: float) -> None:
        self.ridge.fade(keep)
        self._changed()

    def _changed(self) -> None:
        round_to_single(self.ridge.xx)
        self._solved = None
