"""Trees on what is left after the gateway's nowcast: a forest for each of a few leads.

One forest for all leads would carry its noisy corrections for the next hours into the next minutes,
where the error is far smaller.
"""

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs
from edgepv.models.trained.part import Part
from edgepv.models.trained.trees import ARRAYS, Forest

_LAGS = np.array([1, 2, 3, 4, 6, 9, 12])
COLUMNS = 10 + len(_LAGS)


def near_columns(inputs: NowcastInputs, features: tuple[str, ...], leads: Ints) -> Floats:
    """Return the trees' inputs, as (issues, leads, COLUMNS + features)."""
    issues = inputs.issues[:, None]
    slots = issues + leads
    clear = inputs.clear_pu[slots]
    own = inputs.own_pu[:, leads] / (clear + 0.02)
    past = inputs.measured_pu[issues - _LAGS] / (inputs.clear_pu[issues - _LAGS] + 0.02)
    now = past[:, :1]
    day_ahead = inputs.day_ahead_pu[slots] / (clear + 0.02)
    climb = clear / (inputs.clear_pu[issues - 1] + 0.02)
    season = 2 * np.pi * inputs.start_s / (365.25 * DAY_S)
    by_lead = np.broadcast_arrays(
        slots, np.sin(season), np.cos(season), clear, climb,
        own, day_ahead, now - own, day_ahead - own, now,
    )  # fmt: skip
    unknown = np.full(len(issues), np.nan)
    named = [inputs.features.get(name, unknown) for name in features]
    by_issue = np.column_stack([now - past[:, 1:], past.std(axis=1), *named])
    by_issue = np.broadcast_to(by_issue[:, None], (*slots.shape, by_issue.shape[1]))
    return np.concatenate([np.stack(by_lead, axis=-1), by_issue], axis=-1)


class NearTrees:
    """The trees give a share of the clear sky, which is interpolated between the `knots`.

    The arrays of a knot's `Forest` have its lead in slots and a dot before their names.
    """

    def __init__(self, part: Part) -> None:
        self._features = part.features
        self._knots = part.arrays["knots"].astype(np.int64)
        if not np.array_equal(self._knots, np.unique(np.clip(self._knots, 0, NEAR_SLOTS - 1))):
            raise ValueError("its leads must ascend within the nowcast")
        leads = np.arange(NEAR_SLOTS)
        self._between = np.array(
            [np.interp(leads, self._knots, k) for k in np.eye(len(self._knots))]
        )
        inputs = COLUMNS + len(part.features)
        self._forests = [
            Forest({name: part.arrays[f"{knot}.{name}"] for name in ARRAYS}, inputs)
            for knot in self._knots
        ]

    def predict(self, inputs: NowcastInputs) -> Floats:
        rows = near_columns(inputs, self._features, self._knots)
        share = np.array([forest.predict(rows[:, k]) for k, forest in enumerate(self._forests)])
        clear = inputs.clear_pu[inputs.issues[:, None] + np.arange(NEAR_SLOTS)]
        power: Floats = np.maximum(inputs.own_pu + clear * (share.T @ self._between), 0)
        return power
