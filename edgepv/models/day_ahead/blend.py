"""Weighting the weather sources and the seasonal forecast by their past errors at this site."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Bools, Floats, Ints
from edgepv.models.day_ahead.weather_buffer import LEAD_CLASSES, NO_WEATHER
from edgepv.models.ridge import nonnegative

MAX_SOURCES = 8
KEEP_PER_DAY = 0.993
# In squared error per unit. It takes about a week of errors to move the weights from the prior.
PENALTY = 0.5
# By lead class: the seasonal forecast's prior weight, and the penalty for departing from it. The
# season adds little to a fresh forecast, but a week ahead clouds are mostly chance. The weights
# stay low enough that a dark day is still forecast as dark.
SEASONAL_WEIGHT = (0, 0, 0.04, 0.1, 0.18, 0.25)
SEASONAL_PENALTY = (20.0, 20.0, 6.0, 3.0, 2.0, 2.0)
# A source whose forecast is older than the others' has its squared error raised by this share for
# each lead class that it is behind.
STALE_CHARGE = 0.3
# Sources whose physics differ by less than this share of their power are one model under two
# names, as when a service's best match is a model that is also asked for by name.
IDENTICAL_WITHIN = 0.01


@dataclass(eq=False)
class Blend:
    """Sums of products of the members' errors, by lead class.

    Member 0 is the seasonal forecast, which uses no weather. The sources follow.
    """

    products: Floats = field(
        default_factory=lambda: np.zeros((LEAD_CLASSES, MAX_SOURCES + 1, MAX_SOURCES + 1))
    )
    _solved: dict[bytes, Floats] = field(default_factory=dict)

    def update(self, lead_class: int, members_pu: Floats, target_pu: Floats) -> None:
        """Add one day's errors. `members_pu` is (members, hours), with NaN for missing data."""
        errors = np.full((MAX_SOURCES + 1, len(target_pu)), np.nan)
        errors[: len(members_pu)] = members_pu - target_pu
        # A member without data gets the sources' mean error, which is also where a new one starts.
        usual = known_mean(errors[1:], axis=0)
        errors = np.where(np.isnan(errors), usual, errors)[:, ~np.isnan(usual)]
        if errors.size:
            self.products[lead_class] = KEEP_PER_DAY * self.products[lead_class] + errors @ errors.T
        self.forget_solutions()

    def inherit(self, member: int, others: list[int]) -> None:
        """Give a member the error record that the mean of `others` has."""
        mixing = np.eye(MAX_SOURCES + 1)
        mixing[member] = mixing[others].mean(axis=0)
        self.products = mixing @ self.products @ mixing.T
        self.forget_solutions()

    def forget_solutions(self) -> None:
        self._solved = {}

    def predict(self, lead_classes: Ints, physics_pu: Floats, trust: Floats) -> Floats:
        """Returns weights of at least 0 that add up to 1, as (days, members, 24).

        `trust` is each member's share of the weight while their records cannot tell them apart.
        """
        members = lead_classes.shape[1]
        physics = np.where(lead_classes < NO_WEATHER, physics_pu, np.nan)
        one, other = physics[:, :, None], physics[:, None]
        excess = np.abs(one - other) - IDENTICAL_WITHIN * (one + other) / 2
        identical = np.where(np.isnan(excess), 0, excess).sum(axis=-1) <= 0
        patterns = (NO_WEATHER + 1) ** np.arange(members) @ lead_classes
        weights = np.empty((len(patterns), 24, members))
        for day, pattern in enumerate(patterns.tolist()):
            by_pattern = {
                each: self._weights(
                    lead_classes[day, :, pattern.index(each)], identical[day], trust
                )
                for each in set(pattern)
            }
            weights[day] = [by_pattern[each] for each in pattern]
        return weights.swapaxes(1, 2)

    def _weights(self, lead_classes: Ints, identical: Bools, trust: Floats) -> Floats:
        key = lead_classes.tobytes() + identical.tobytes()
        if key not in self._solved:
            self._solved[key] = self._solve(lead_classes, identical, trust)
        return self._solved[key]

    def _solve(self, lead_classes: Ints, identical: Bools, trust: Floats) -> Floats:
        weights = np.zeros(len(lead_classes))
        lead_class = lead_classes.min()
        if lead_class == NO_WEATHER:
            weights[0] = 1
            return weights
        sources = (lead_classes < NO_WEATHER).nonzero()[0]
        members = np.concatenate([[0], sources])
        stale = lead_classes[sources] - lead_class
        copies = identical[sources[:, None], sources].sum(axis=1)
        shares = trust[sources] / (copies * (1 + stale))
        seasonal = SEASONAL_WEIGHT[lead_class]
        prior = np.concatenate([[seasonal], (1 - seasonal) / shares.sum() * shares])
        # For weights that add up to 1, this penalises their distance from the prior.
        identity = np.eye(len(members))
        away = identity - prior[:, None]
        penalty = away.T * np.concatenate([[SEASONAL_PENALTY[lead_class]], PENALTY * copies]) @ away
        products = self.products[lead_class, members[:, None], members]
        products[members > 0, members > 0] *= 1 + STALE_CHARGE * stale
        solved = nonnegative(products + penalty + 1e-6 * identity, np.ones(len(members)))
        weights[members] = solved / solved.sum()
        return weights
