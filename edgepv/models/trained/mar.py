"""MAR (Marikkar et al. 2020): an autoregression on what is left after the mean day.

On a gateway the mean day is its day-ahead forecast, which follows the seasons and the weather.
"""

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_DAY
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs
from edgepv.models.trained.part import Part


def iterate(weights: Floats, steps: int) -> Floats:
    """Return (steps, order) weights that give each later value from the known, newest first."""
    order = len(weights)
    rows = list(np.eye(order)[::-1])
    for _ in range(steps):
        rows.append(weights @ np.array(rows[: -order - 1 : -1]))
    return np.array(rows[order:])


def spread_pu(clear_pu: Floats) -> Floats:
    """Return the scale by which a departure from the mean day is standardised."""
    return clear_pu + 0.1


def recent_departures(inputs: NowcastInputs, width: int, count: int) -> Floats:
    """Return the last `count` departures before each issue, newest first, and NaN in the dark.

    Each is the mean over a reading of `width` slots.
    """
    departure = (inputs.measured_pu - inputs.day_ahead_pu) / spread_pu(inputs.clear_pu)
    departure = np.where(inputs.clear_pu > 0, departure, np.nan)
    slots = inputs.issues[:, None] - 1 - np.arange(width * count)
    return known_mean(departure[slots].reshape(len(slots), count, width))


class Mar:
    def __init__(self, part: Part) -> None:
        weights = part.arrays["weights"].astype(float)
        self._width, (self._order,) = int(part.settings["width"]), weights.shape
        if self._width < 1 or not 1 <= self._width * self._order <= SLOTS_PER_DAY:
            raise ValueError("it must look back by at least a reading and at most a day")
        steps = iterate(weights, -(-NEAR_SLOTS // self._width))
        middles = (np.arange(len(steps)) + 0.5) * self._width - 0.5
        self._by_slot = np.array([np.interp(np.arange(NEAR_SLOTS), middles, s) for s in steps.T])

    def predict(self, inputs: NowcastInputs) -> Floats:
        known = np.nan_to_num(recent_departures(inputs, self._width, self._order))
        slots = inputs.issues[:, None] + np.arange(NEAR_SLOTS)
        spread = spread_pu(inputs.clear_pu[slots]) * (inputs.clear_pu[slots] > 0)
        power: Floats = np.maximum(inputs.day_ahead_pu[slots] + spread * (known @ self._by_slot), 0)
        return power
