"""The weights of a bundle's models, from their recent errors against the gateway's own."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.ridge import Ridge, nonnegative

MAX_MODELS = 6
RANGES = 4  # of leads, each with its own weights
KEEP_PER_DAY = 0.985
# A model that has just passed its validation starts with half the weight.
PRIOR = 0.5
PENALTY = 0.5
# However wrong a model is, it moves the forecast by no more than this share of clear sky.
MOST_DEPARTURE = 0.4
_NEAR_WORTH = 300


def departures(models_pu: Floats, own_pu: Floats, clear_pu: Floats) -> Floats:
    """Return each model minus the gateway's own forecast, clipped, and 0 where it gives NaN."""
    most = MOST_DEPARTURE * clear_pu
    return np.clip(np.nan_to_num(models_pu - own_pu, posinf=0, neginf=0), -most, most)


@dataclass(eq=False)
class EnsembleWeights:
    ridge: Ridge = field(default_factory=lambda: Ridge.empty(RANGES, MAX_MODELS))

    def weights(self, models: int) -> Floats:
        """Return the weights as (RANGES, models), each from 0 to 1."""
        xx = self.ridge.xx[:, :models, :models] + PENALTY * np.eye(models)
        xy = self.ridge.xy[:, :models] + PENALTY * PRIOR / max(models, 1)
        return np.minimum([nonnegative(a, b) for a, b in zip(xx, xy, strict=True)], 1)

    def update(
        self, departure_pu: Floats, miss_pu: Floats, lead_range: Ints, weight: float
    ) -> None:
        """Learn from `miss_pu`, the measured power minus the gateway's. Last axes are leads."""
        # Range by range: all at once would be the daemon's peak of memory.
        ranges = np.broadcast_to(lead_range, miss_pu.shape)
        weights = np.broadcast_to(weight * _worth(lead_range), miss_pu.shape)
        for each in range(RANGES):
            inside = ranges == each
            x = np.zeros((inside.sum(), MAX_MODELS))
            x[:, : len(departure_pu)] = departure_pu[:, inside].T
            view = Ridge(self.ridge.xx[each], self.ridge.xy[each])
            view.update(x, miss_pu[inside], weights[inside], KEEP_PER_DAY)


def _worth(lead_range: Ints) -> Floats:
    """Return the weight of an error at each lead of a nowcast, or 1 for the day ahead.

    A day holds dozens of independent forecasts for the next minutes and two or three for the next
    hours, so the first are judged within days and the last within months.
    """
    if len(lead_range) == 1:
        return np.ones(1)
    slots_ahead = np.bincount(lead_range, np.arange(1, len(lead_range) + 1))
    worth: Floats = _NEAR_WORTH / slots_ahead[lead_range]
    return worth
