"""Fitting trees on what is left after the gateway's nowcast."""

from collections.abc import Sequence

import numpy as np

from edgepv.models.bundle import Part
from edgepv.models.near_trees import near_columns
from edgepv.models.views import Lesson
from edgepv_training.boosting import Boosting, boost, pack
from edgepv_training.course import near_lessons

KNOTS = np.array([0, 1, 2, 5, 11, 17, 23, 35, 53, 71])
SETTINGS = Boosting(trees=150, depth=6, learning_rate=0.04, least_leaf=200, column_share=0.3)
MOST_ISSUES = 30_000


def fit_near_trees(lessons: Sequence[Lesson], seed: int) -> Part:
    days = near_lessons(lessons, MOST_ISSUES, seed)
    features = tuple(days[0][0].features)
    rows, misses, clears = [], [], []
    for view, target in days:
        clear = view.clear_pu[view.issues[:, None] + KNOTS]
        miss = (target - view.own_pu)[:, KNOTS]
        known = ~np.isnan(miss) & (clear > 0)
        rows.append(near_columns(view, features, KNOTS)[known].astype(np.float32))
        misses.append(miss[known])
        clears.append(clear[known])
    miss, clear = np.concatenate(misses), np.concatenate(clears)
    booster = boost(np.concatenate(rows), miss / clear, clear**2, SETTINGS, seed)
    return Part("near-trees", arrays={**pack(booster), "knots": KNOTS}, features=features)
