"""The logistic distribution, whose tails are heavier than the normal's, as those of clouds are."""

import numpy as np

from edgepv.core.series import Floats


def sigmoid(values: Floats | float) -> Floats:
    """Return the chance that a standard logistic variable is below each value."""
    below: Floats = 0.5 + 0.5 * np.tanh(values / 2)
    return below


def logistic(
    values: Floats | float, mean: Floats | float, spread: Floats | float
) -> tuple[Floats, Floats]:
    """Return the density at each value, and the chance of a greater value."""
    greater = sigmoid((mean - values) / spread)
    return greater * (1 - greater) / spread, greater
