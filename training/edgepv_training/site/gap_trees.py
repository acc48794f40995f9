"""Fitting the gap model as XGBoost trees."""

from collections.abc import Sequence

from edgepv.models.trained.gap import gap_scale, hour_columns
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training.site.boosting import Boosting, boost, pack
from edgepv_training.site.dataset import Timeline

SETTINGS = Boosting(trees=120, depth=4, learning_rate=0.035, least_leaf=30, column_share=0.3)


def fit_gap_trees(examples: Sequence[TrainingExample], seed: int) -> Part:
    timeline = Timeline.of(examples)
    inputs, known, features = timeline.inputs, timeline.known, timeline.features()
    scale = gap_scale(inputs.clear_pu[known])
    gap = (timeline.target_pu - inputs.own_pu)[known] / scale
    booster = boost(hour_columns(inputs, features)[known], gap, scale**2, SETTINGS, seed)
    return Part("gap-trees", arrays=pack(booster), features=features)
