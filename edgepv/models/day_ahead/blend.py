"""Weighing the sources, and the season, by their record at this site."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Bools, Floats, Ints
from edgepv.models.day_ahead.weather_buffer import LEAD_CLASSES, NO_WEATHER
from edgepv.models.ridge import nonnegative

MAX_SOURCES = 8
KEEP_PER_DAY = 0.993
# In squared error per unit: about a week's doubt before sources are told apart.
PENALTY = 0.5
# By lead class: the season's weight before there is a record, and how long a record it takes to
# change that. It is seldom of use beside a fresh forecast, but a week ahead clouds are mostly
# chance. The weights stay low enough for a dark day to be shown as one.
SEASONAL_WEIGHT = (0, 0, 0.04, 0.1, 0.18, 0.25)
SEASONAL_PENALTY = (20.0, 20.0, 6.0, 3.0, 2.0, 2.0)
# What a forecast from a longer lead than its rivals' is charged, as a share of its error.
STALE_CHARGE = 0.3
# Sources whose physics differ by less than this share of their power are one model under two
# names, as when a service's best match is a model that is also asked for by name.
IDENTICAL_WITHIN = 0.01


@dataclass(eq=False)
class Blend:
    """Products of the members' errors, by lead class. Member 0 has no weather; then the sources."""

    products: Floats = field(
        default_factory=lambda: np.zeros((LEAD_CLASSES, MAX_SOURCES + 1, MAX_SOURCES + 1))
    )
    _solved: dict[bytes, Floats] = field(default_factory=dict)

    def update(self, lead_class: int, members_pu: Floats, target_pu: Floats) -> None:
        """`members_pu` is (members, hours), NaN where one has no data."""
        errors = np.full((MAX_SOURCES + 1, len(target_pu)), np.nan)
        errors[: len(members_pu)] = members_pu - target_pu
        # One without data counts as the mean of the others, which is where a new one starts.
        usual = known_mean(errors[1:], axis=0)
        errors = np.where(np.isnan(errors), usual, errors)[:, ~np.isnan(usual)]
        if errors.size:
            self.products[lead_class] = KEEP_PER_DAY * self.products[lead_class] + errors @ errors.T
        self.forget_solutions()

    def inherit(self, member: int, others: list[int]) -> None:
        """Gives a member the record of the mean of `others`."""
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
        sources = np.flatnonzero(lead_classes < NO_WEATHER)
        members = np.append(0, sources)
        stale = lead_classes[sources] - lead_class
        copies = identical[sources[:, None], sources].sum(axis=1)
        shares = trust[sources] / (copies * (1 + stale))
        seasonal = SEASONAL_WEIGHT[lead_class]
        prior = np.append(seasonal, (1 - seasonal) * shares / shares.sum())
        # With weights that add up to 1, this charges for their distance from the prior.
        away = np.eye(len(members)) - prior[:, None]
        penalty = away.T @ (
            np.append(SEASONAL_PENALTY[lead_class], PENALTY * copies)[:, None] * away
        )
        products = self.products[lead_class][members[:, None], members]
        charge = 1e-6 + STALE_CHARGE * np.append(0, stale) * products.diagonal()
        solved = nonnegative(products + penalty + np.diag(charge), np.ones(len(members)))
        weights[members] = solved / solved.sum()
        return weights
