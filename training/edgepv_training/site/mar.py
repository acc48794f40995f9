"""Fitting MAR: the order from the partial autocorrelation, the weights by least squares."""

from collections.abc import Sequence

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.mar import recent_departures
from edgepv.models.trained.part import Part
from edgepv_training.site.dataset import reading_slots

MAX_ORDER = 12
# With a year of readings any lag is significant, so it must also be large enough to matter.
LEAST_CORRELATION = 0.05


def least_squares(windows: Floats, order: int) -> Floats:
    """Return the weights that predict each window's first value from the next `order` values."""
    rows = _whole(windows, order)
    return np.asarray(np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0], np.float64)


def choose_order(windows: Floats) -> int:
    """Return the last lag before the partial autocorrelation first falls within the noise.

    The partial autocorrelation at lag k is the last weight of the autoregression of order k.
    """
    for order in range(2, windows.shape[1]):
        count = len(_whole(windows, order))
        noise = max(LEAST_CORRELATION, 1.96 / np.sqrt(max(count, 1)))
        if count < 10 * order or abs(least_squares(windows, order)[-1]) < noise:
            return order - 1
    return int(windows.shape[1] - 1)


def damped(weights: Floats) -> Floats:
    """Scale the roots into the unit circle, since least squares may give an unstable recursion."""
    radius = np.abs(np.roots([1, *-weights])).max(initial=1)
    return np.asarray(weights / radius ** np.arange(1, len(weights) + 1))


def fit_mar(examples: Sequence[TrainingExample], step_s: int) -> Part:
    width = reading_slots(step_s)
    days = [example.near for example in examples if example.near is not None]
    windows = np.concatenate([recent_departures(inputs, width, MAX_ORDER + 1) for inputs in days])
    weights = damped(least_squares(windows, choose_order(windows)))
    return Part("mar", {"width": width}, {"weights": weights.astype(np.float32)})


def _whole(windows: Floats, order: int) -> Floats:
    rows = windows[:, : order + 1]
    return rows[~np.isnan(rows).any(axis=1)]
