"""How likely it is that this house throttles its roof, and in which way."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.condition.throttling import limits
from edgepv.models.condition.throttling.hours import (
    SHADE_PRIOR,
    SHADES,
    Hours,
    along_skies,
    shaded_densities,
)

FIRST_CHANCE = 0.03  # that a house which was never seen throttles its roof
# The chances for each day that a house begins to throttle, stops, or changes how it does.
BEGINS, STOPS, CHANGES = 1e-4, 0.01, 0.05
SHADE_CHANGES = 0.07  # the same for an hour's shade, which moves with the season
OVERHEAD_FORGOTTEN = 2  # in a day, for each part of the light that shade from overhead would take
# The hours of a day are less independent than the model takes them to be.
TEMPERING = 0.6
# Some hypothesis always fits a sound roof's day a little better by chance. So much of a day's
# log-likelihood ratio is left out, or those days would add up.
MARGIN = 0.3
FREE_DAY = 0.2  # the chance of a day on which a car or a heat pump takes all that there is
NEGLIGIBLE_CHANCE = 0.02
# The owner is told after so many days at the first chance, until it falls below the second.
TO_TELL, TO_KEEP, DAYS_TO_TELL = 0.99, 0.2, 3
KNOWN_DAYS = 30  # after so many days at the first chance, shade is no longer a likely explanation


def _at_first() -> Floats:
    shape = limits.ONSETS, len(limits.LIMITS_PU)
    return np.full(shape, FIRST_CHANCE / (shape[0] * shape[1]))


@dataclass(eq=False)
class Throttling:
    # Of each onset and limit. What is left of 1 is the chance that the roof is never throttled.
    probability: Floats = field(default_factory=_at_first)
    # The rival explanation: for each hour of the day, the probability of each shade. The roof's
    # shade map cannot serve, since it learns only from hours that are judged to be free.
    shade: Floats = field(default_factory=lambda: np.tile(SHADE_PRIOR, (24, 1)))
    sure_days: int = 0
    sure_s: int = 0  # the last of them

    @property
    def chance(self) -> float:
        return float(self.probability.sum())

    @property
    def is_suspected(self) -> bool:
        return self.chance > NEGLIGIBLE_CHANCE

    @property
    def is_told(self) -> bool:
        return self.sure_days >= DAYS_TO_TELL

    @property
    def load_only(self) -> float:
        """The chance that the roof gives only what the house uses, all day and every day."""
        return float(self.probability[limits.WITHOUT_BATTERY][:, limits.IS_LOAD].sum())

    @property
    def likeliest(self) -> tuple[int, float]:
        """The onset and the limit that are most probable."""
        onset, limit = np.unravel_index(self.probability.argmax(), self.probability.shape)
        return int(onset), float(limits.LIMITS_PU[limit])

    def predict(self, hours: Hours) -> Floats:
        """Return the chance that each hour gave less than the sun allowed."""
        return limits.chance_limited(hours, self.probability) if len(hours.number) else np.empty(0)

    def update(self, hours: Hours, today_s: int, weight: float = 1.0, winter: float = 0.0) -> None:
        if not len(hours.number):
            return
        shaded, with_shade = self._update_shade(hours, winter)
        throttled, free = limits.likelihoods(hours, shaded)
        # A day that refutes the shade, as after snow, is still no sign of throttling.
        evidence = weight * TEMPERING * np.log(throttled / max(with_shade, free))
        ratio, chance = np.exp(evidence - evidence.clip(0, MARGIN)), self.chance
        ratio += FREE_DAY * (1 - ratio)
        expected = (1 - STOPS - CHANGES) * self.probability
        expected += (CHANGES * chance + BEGINS * (1 - chance)) / expected.size
        # No output from the morning on, or until the evening, is an outage.
        expected[np.arange(limits.ONSETS) != limits.AT_NOON, 0] = 0
        self.probability = expected * ratio / ((expected * ratio).sum() + 1 - expected.sum())
        if self.chance > TO_TELL:
            self.sure_days, self.sure_s = self.sure_days + 1, today_s
        elif self.chance < TO_KEEP:
            self.sure_days = 0

    def _update_shade(self, hours: Hours, winter: float) -> tuple[Floats, float]:
        """Return what the rival expected: each hour's density by sky, and the day's likelihood."""
        shade, by_shade = self.shade[hours.number], shaded_densities(hours)
        densities = np.einsum("hb,hbs->hs", shade, by_shade)
        expected_sky, likelihood = along_skies(densities)
        shade *= np.einsum("hs,hbs->hb", expected_sky, by_shade)
        shade /= shade.sum(axis=1, keepdims=True)
        # In winter a house to the south can hide all but the first and the last hours. In summer no
        # obstacle does, and a rival that learned such shade would explain a house with no battery.
        overhead = (1 - winter) * _overhead_shade(shade @ SHADES, hours.clear_pu)
        # Nor may the rival learn a known throttling as a winter's shade, and so take its place.
        known = winter * min(self.sure_days / KNOWN_DAYS, 1)
        change = min(SHADE_CHANGES + OVERHEAD_FORGOTTEN * overhead + known, 1)
        self.shade[hours.number] = shade + change * (SHADE_PRIOR - shade)
        return densities, likelihood


def _overhead_shade(shares: Floats, clear_pu: Floats) -> float:
    """Return how much less even the freest hour of the high sun gets than the low hours do."""
    is_high = clear_pu > 0.5 * clear_pu.max()
    if is_high.all():
        return 0.0
    return max(float(shares[~is_high].mean() - shares[is_high].max()), 0.0)
