"""Fitting trees on what is left after the gateway's nowcast."""

from collections.abc import Sequence

import numpy as np

from edgepv.core.series import Ints
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.near_trees import near_columns
from edgepv.models.trained.part import Part
from edgepv_training.site.boosting import Arrays, Boosting, boost, pack
from edgepv_training.site.dataset import near_examples, reading_slots

MOST_ISSUES = 30_000

_LEADS = np.array([0, 2, 5, 11, 20, 35, 65])
# Trees would recognise a day by these, and learn its weather by heart.
_NOT_USED = ("miss_1440min", "clear_now")


def fit_near_trees(examples: Sequence[TrainingExample], step_s: int, seed: int) -> Part:
    width = reading_slots(step_s)
    knots: Ints = np.unique(_LEADS // width * width + width // 2)  # in the middle of a reading
    days = near_examples(examples, MOST_ISSUES, seed)
    features = tuple(name for name in days[0][0].features if name not in _NOT_USED)
    rows = np.concatenate([near_columns(v, features, knots).astype(np.float32) for v, _ in days])
    clear = np.concatenate([inputs.clear_pu[inputs.issues[:, None] + knots] for inputs, _ in days])
    miss = np.concatenate([(target - inputs.own_pu)[:, knots] for inputs, target in days])
    known = ~np.isnan(miss) & (clear > 0)
    arrays: Arrays = {"knots": knots[known.any(axis=0)]}  # a polar winter's day has no long leads
    for k in np.flatnonzero(known.any(axis=0)):
        its, scale = known[:, k], clear[known[:, k], k]
        settings = _settings(knots[k], width, len(days))
        booster = boost(rows[its, k], miss[its, k] / scale, scale**2, settings, seed)
        arrays |= {f"{knots[k]}.{name}": values for name, values in pack(booster).items()}
    return Part("near-trees", arrays=arrays, features=features)


def _settings(lead: int, width: int, days: int) -> Boosting:
    """Return the settings for a lead. Far leads need larger leaves, as their errors correlate."""
    return Boosting(
        trees=min(max(days // 5, 50), 140), depth=5, learning_rate=0.08,
        row_share=0.6, column_share=0.25, bins=32,
        least_leaf=float(40 + 15 * lead) / width, penalty=float(200 + 60 * lead) / width,
    )  # fmt: skip
