"""The roof's level, and whether a day was usual, dull, under snow or out of order.

One hidden Markov filter explains each day's best hour. Its hidden state is a pair: the level,
which moves in rare steps, and the state of the day. Under each level, a Kalman filter follows
the slow drift that haze, heat and dirt add. Every state can be left and every level revised.
Levels and drifts are natural logarithms, and level 0 is the sound roof.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.condition.logistic import logistic, sigmoid

SOUND = 60
LEVELS = 0.04 * np.arange(-SOUND, 41)  # from a tenth of the sound roof to five times as much
# A dull spell is a run of days on which sunshine fails to come, as with fog, smog or smoke. Deep
# snow lets no light through, so only the weather tells it from an outage.
STATES = USUAL, DULL_SPELL, THIN_SNOW, DEEP_SNOW, OUTAGE = range(5)

# The chances for each day. A step comes once in a roof's life, and a repair within months.
STEP_CHANCE, REPAIR_CHANCE = 2e-4, 0.01
FADING_CHANCE = 0.003  # that a step shrinks a little, so that a mistaken one cannot last
OUTAGE_BEGINS, OUTAGE_LASTS = 0.002, 0.85
# At a `Season.dullness` of 0 and 1. A dull spell lasts days in a fair summer, and months in winter.
DULL_SPELL_BEGINS, DULL_SPELL_LASTS = (0.002, 0.1), (0.6, 0.98)
MIN_STEP, TYPICAL_STEP = 0.11, 0.6  # a smaller change is followed as drift
DRIFT_DAYS = 120  # the drift comes and goes with the seasons
USUAL_DRIFT_SPREAD = 0.05  # so much doubt of the drift is in the measured errors already
FIRST_SPREAD = 0.3  # how far a roof that was never measured is from its description

# The best hour of a day without sunshine lies a little below the level, as under thin cloud, or
# far below. In a dull spell it is mostly a quarter of the level, and sunshine is rare.
THIN_DEPTH, DULL_DEPTH = 0.25, 0.6
GREY_LEVEL, GREY_SPREAD, GREY_SHARE = -1.4, 0.3, 0.6
DULL_SPELL_SUNSHINE = 0.15
# A thin cover leaves about a seventh of the light, and one that matters leaves 60 % at most.
SNOW_LEVEL, SNOW_SPREAD, LEAST_SNOW_LEVEL = -2.0, 0.6, -0.5
ODD_DAY, ODD_SPREAD = 0.04, 0.3  # the density of any other day, as with bright cloud edges
NOTHING = np.log(0.01)  # a best hour below this is no output at all
_CHANCE_OF_NOTHING = np.array([[0.001], [0.02], [0.02], [1], [1]])

# The site's noise is learned from about a month, and how sunny it is from about two.
FIRST_NOISE, MIN_NOISE, NOISE_DAYS = 0.07, 0.03, 30
SUNNINESS_RATE = 0.08


class Evidence(NamedTuple):
    """What one day shows."""

    level: float  # measured over expected, in the day's best hour or against a satellite
    chance: float  # that `level` is the roof's own, and was not lowered by clouds
    dull_level: float = -0.5  # what the forecast expects if it was lowered
    noisiness: float = 1.0  # how many times the usual noise it has
    source: int = 0  # which of the two learned noises applies


class Season(NamedTuple):
    """What drives the changes from one day to the next."""

    drift: float  # the standard deviation of a day's drift
    dullness: float = 0.0  # from 0 in a fair summer to 1 under a low sun or an overcast forecast
    snow_falls: float = 0.0  # the chance that a cover begins
    snow_stays: float = 0.0
    drift_days: float = DRIFT_DAYS  # in which a drift is expected to fall by e


def _level_changes() -> tuple[Floats, Floats]:
    """Return the chance of going from each level to each other in a day, by a step and without."""
    apart = np.abs(LEVELS[:, None] - LEVELS)
    steps = np.exp(-apart / TYPICAL_STEP) * (apart > MIN_STEP)
    steps *= STEP_CHANCE / steps[SOUND].sum()
    steps[:, SOUND] += REPAIR_CHANCE
    steps[SOUND, SOUND] = 0
    numbers = np.arange(len(LEVELS))
    stays = np.zeros_like(steps)
    stays[numbers, numbers - np.sign(numbers - SOUND)] = FADING_CHANCE
    stays[numbers, numbers] += 1 - (stays + steps).sum(axis=1)
    return steps, stays


_SHARES = np.exp(LEVELS)
_STEPS, _STAYS = _level_changes()
_CHANGES = _STEPS + _STAYS


def _at_first() -> Floats:
    probability = np.zeros((len(STATES), len(LEVELS)))
    probability[[USUAL, DULL_SPELL], SOUND] = 0.7, 0.3
    return probability


@dataclass(frozen=True, eq=False)
class Level:
    probability: Floats = field(default_factory=_at_first)  # (STATES, LEVELS)
    # Under each level: the drift's mean and variance, and when that level began.
    drift: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    variance: Floats = field(default_factory=lambda: np.full(len(LEVELS), FIRST_SPREAD**2))
    since_s: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    noise: Floats = field(default_factory=lambda: np.full(2, FIRST_NOISE))
    sunniness: float = 0.0  # the log-odds by which bright days have lately beaten their chance
    bright: float = 0.0  # the chance that the last day's evidence was the roof's own level

    @cached_property
    def by_level(self) -> Floats:
        marginal: Floats = self.probability.sum(axis=0)
        return marginal

    @cached_property
    def share(self) -> float:
        """The roof now, over the sound roof."""
        return float(self.by_level @ _SHARES)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of `share`, over `share`."""
        return float(np.sqrt(self.by_level @ (_SHARES / self.share - 1) ** 2))

    @cached_property
    def drift_spread(self) -> float:
        return float(np.sqrt(self.by_level @ self.variance))

    @cached_property
    def uncertainty(self) -> float:
        """What the level and the drift add to a forecast's error, as a share of its power."""
        unusual = max(self.drift_spread**2 - USUAL_DRIFT_SPREAD**2, 0)
        return float(np.sqrt(self.spread**2 + unusual))

    @cached_property
    def gain(self) -> float:
        """The factor that the drift amounts to."""
        return float(np.exp(self.by_level @ self.drift))

    @cached_property
    def snow(self) -> float:
        return float(self.probability[THIN_SNOW : DEEP_SNOW + 1].sum())

    def predict(self, day_s: int, season: Season) -> "Level":
        """Return what is expected of the next day, before its readings."""
        drift = self.drift * (1 - 1 / season.drift_days)
        square = self.variance * (1 - 2 / season.drift_days) + season.drift**2 + drift**2
        moments = self.by_level * np.array([np.ones(len(LEVELS)), drift, square, self.since_s])
        stayed, stepped = moments @ _STAYS, moments @ _STEPS
        stepped[3] = stepped[0] * day_s
        drift, square, since_s = (stayed[1:] + stepped[1:]) / (stayed[0] + stepped[0] + 1e-300)
        probability = _state_changes(season).T @ self.probability @ _CHANGES
        return Level(probability, drift, square - drift**2, since_s, self.noise, self.sunniness)

    def update(self, evidence: Evidence) -> "Level":
        """Return what is believed once the day's evidence is in."""
        if evidence.level < NOTHING:
            probability = self.probability * _CHANCE_OF_NOTHING
            return replace(self, probability=probability / probability.sum())
        miss = evidence.level - LEVELS - self.drift
        variance = self.variance + (self.noise[evidence.source] * evidence.noisiness) ** 2
        odds = evidence.chance / (1 - evidence.chance) * np.exp(self.sunniness)
        chance = odds / (1 + odds) * np.array([[1], [DULL_SPELL_SUNSHINE]])
        bright = chance * np.exp(-0.5 * miss**2 / variance) / np.sqrt(2 * np.pi * variance)
        likelihood = np.zeros(self.probability.shape)
        likelihood[:2] = bright + (1 - chance) * self._dull_density(miss, variance, evidence)
        likelihood[:2] += ODD_DAY * np.exp(-np.abs(miss) / ODD_SPREAD)
        likelihood[THIN_SNOW] = _snow_density(evidence.level - np.log(self.share * self.gain))
        # A cover can let the same share through for weeks, so while one is likely, a lower level
        # may not explain the day any better than the cover does.
        if self.snow:
            as_snow = np.minimum(likelihood[THIN_SNOW] / 2 / likelihood[:2], 1)
            as_snow **= min(2 * self.snow, 1)
            as_snow[:, np.log(self.share) - MIN_STEP < LEVELS] = 1
            likelihood[:2] *= as_snow
            bright *= as_snow
        probability = self.probability * likelihood
        by_level = probability.sum(axis=0)
        total = by_level.sum()

        # Only a bright day tells of the drift, the noise and how sunny the site is.
        was_bright = (self.probability[:2] * bright).sum(axis=0) / total
        weight = was_bright * total / (by_level + 1e-300)
        kalman_gain = self.variance / variance
        move, noise = kalman_gain * miss, self.noise.copy()
        noise[evidence.source] *= np.sqrt(1 + was_bright @ (miss**2 / variance - 1) / NOISE_DAYS)
        chance_bright = float(was_bright.sum())
        return Level(
            probability=probability / total,
            drift=self.drift + weight * move,
            variance=self.variance * (1 - weight * kalman_gain) + weight * (1 - weight) * move**2,
            since_s=self.since_s,
            noise=np.maximum(noise, MIN_NOISE),
            sunniness=self.sunniness + SUNNINESS_RATE * (chance_bright - float(chance[0, 0])),
            bright=chance_bright,
        )

    def refitted(self, changes: Floats | float) -> "Level":
        """Return the same belief about a roof whose fitted clear sky has risen by `changes`.

        If they differ from hour to hour, the best hour may now be another, with another drift.
        """
        variance = self.variance + (np.ptp(changes) / 2) ** 2
        return replace(self, drift=self.drift - np.mean(changes), variance=variance)

    def without_step(self) -> "Level":
        """Return the same belief about the roof's output, with any step counted as drift."""
        variance = self.drift_spread**2 + self.spread**2
        drift, variance = np.full(
            (len(LEVELS), 2), (np.log(self.gain * self.share), variance)
        ).T.copy()
        probability = np.zeros_like(self.probability)
        probability[:, SOUND] = self.probability.sum(axis=1)
        return replace(self, probability=probability, drift=drift, variance=variance)

    def _dull_density(self, miss: Floats, variance: Floats, evidence: Evidence) -> Floats:
        """Return the density of a sunless best hour, on a usual day and in a dull spell."""
        below, depth = sigmoid(-1.7 * miss / np.sqrt(variance)), np.minimum(miss, 0)
        thin = np.exp(depth / THIN_DEPTH) / THIN_DEPTH
        # Only the part below the level is used, which is about three quarters of it.
        as_forecast = logistic(miss, evidence.dull_level, DULL_DEPTH / 2)[0] / 0.77
        # At a sunny site even the days without sunshine are fairly bright.
        usual = below * (as_forecast + sigmoid(2 * self.sunniness) * (thin - as_forecast))
        dull = below * np.exp(depth / DULL_DEPTH) / DULL_DEPTH
        grey = logistic(miss, GREY_LEVEL, GREY_SPREAD)[0]
        return np.array([usual, dull + GREY_SHARE * (grey - dull)])


def _state_changes(season: Season) -> Floats:
    """Return the chance of going from each state to each other in a day."""
    begins, lasts = (
        fair + season.dullness * (dull - fair)
        for fair, dull in (DULL_SPELL_BEGINS, DULL_SPELL_LASTS)
    )
    falls, stays = season.snow_falls, season.snow_stays
    changes = np.array([
        [0, begins, 0.6 * falls, 0.4 * falls, OUTAGE_BEGINS],
        [0, lasts, 0.6 * falls, 0.4 * falls, OUTAGE_BEGINS],
        [0, 0.2, 0.9 * stays, 0.1 * stays, OUTAGE_BEGINS],
        [0, 0.2, 0.08 * stays, 0.92 * stays, OUTAGE_BEGINS],
        [0, 0.3, 0, 0, OUTAGE_LASTS],
    ])  # fmt: skip
    working = 1 - changes[:, THIN_SNOW:].sum(axis=1)
    changes[:, DULL_SPELL] *= working
    changes[:, USUAL] = working - changes[:, DULL_SPELL]
    return changes


def _snow_density(miss: float) -> Floats:
    """Return the best hour's density under thin snow, which is the same at every level."""
    return logistic(miss, SNOW_LEVEL, SNOW_SPREAD)[0] * sigmoid(10 * (LEAST_SNOW_LEVEL - miss))
