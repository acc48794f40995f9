"""Weighing the sources by their record at this site."""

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
# The season alone is seldom of use beside a forecast, so it needs a longer record.
SEASONAL_PENALTY = 20.0
# What a forecast from a longer lead than its rivals' is charged, as a share of its error.
STALE_CHARGE = 0.3


@dataclass(eq=False)
class Blend:
    """Products of the members' errors, by lead class. Member 0 has no weather; then the sources."""

    products: Floats = field(
        default_factory=lambda: np.zeros((LEAD_CLASSES, MAX_SOURCES + 1, MAX_SOURCES + 1))
    )

    def update(self, lead_class: int, members_pu: Floats, target_pu: Floats) -> None:
        """`members_pu` is (members, hours), NaN where one has no data."""
        errors = np.full((MAX_SOURCES + 1, len(target_pu)), np.nan)
        errors[: len(members_pu)] = members_pu - target_pu
        # One without data counts as the mean of the others, which is where a new one starts.
        usual = known_mean(errors[1:], axis=0)
        errors = np.where(np.isnan(errors), usual, errors)[:, ~np.isnan(usual)]
        if errors.size:
            self.products[lead_class] = KEEP_PER_DAY * self.products[lead_class] + errors @ errors.T

    def weights(self, lead_classes: Ints) -> Floats:
        """For members in these lead classes: at least 0, and 1 together."""
        weights = np.zeros(len(lead_classes))
        lead_class = lead_classes[1:].min(initial=NO_WEATHER)
        if lead_class == NO_WEATHER:
            weights[0] = 1
            return weights
        present: Bools = lead_classes < NO_WEATHER
        present[0] = True
        members = np.flatnonzero(present)
        products = self.products[lead_class][np.ix_(members, members)]
        stale = np.where(members > 0, lead_classes[members] - lead_class, 0)
        # With weights that add up to 1, this charges for their distance from equal shares.
        equal = (members > 0) / (1 + stale)
        away = np.eye(len(members)) - (equal / equal.sum())[:, None]
        penalty = away.T @ (np.where(members > 0, PENALTY, SEASONAL_PENALTY)[:, None] * away)
        charge = 1e-6 + STALE_CHARGE * stale * products.diagonal()
        products = products + penalty + np.diag(charge)
        solved = nonnegative(products, np.ones(len(members)))
        weights[members] = solved / solved.sum()
        return weights
