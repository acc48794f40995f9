"""Fitting quantile trees, with XGBoost's pinball loss."""

from collections.abc import Sequence

from edgepv.models.trained.inputs import QUANTILE_LEVELS, TrainingExample
from edgepv.models.trained.part import Part
from edgepv.models.trained.quantile_trees import error_scale
from edgepv_training.site.boosting import Boosting, boost, pack
from edgepv_training.site.dataset import HourRows

SETTINGS = Boosting(trees=60, depth=4, learning_rate=0.08, least_leaf=20, column_share=0.3)
# Fitted quantiles are too narrow on unseen days. Stretching them restores their coverage.
STRETCH = 1.25


def fit_quantile_trees(
    examples: Sequence[TrainingExample], seed: int, shared: bool = False
) -> Part:
    rows = HourRows.of(examples, None, shared)
    scale = error_scale(rows.clear_pu)
    booster = boost(rows.columns, rows.error_pu / scale, scale, SETTINGS, seed, QUANTILE_LEVELS)
    arrays = {
        f"{number}.{name}": values
        for number in range(len(QUANTILE_LEVELS))
        for name, values in pack(booster, number).items()
    }
    return Part("quantile-trees", {"stretch": STRETCH}, arrays, features=rows.features)
