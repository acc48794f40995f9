"""Fitting the gap model as XGBoost trees."""

from collections.abc import Sequence

from edgepv.models.trained.gap import gap_scale
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training.site.boosting import Boosting, boost, pack
from edgepv_training.site.dataset import HourRows

SETTINGS = Boosting(trees=100, depth=3, learning_rate=0.035, least_leaf=60)
# The site regression already uses the weather fields. Given them again, the trees would fit noise.
FEATURES = (
    "sun_east", "sun_north", "sun_up", "from_noon",
    "clearness_near", "clearness_day", "expected_error_pu", "seasonal_pu",
)  # fmt: skip


def fit_gap_trees(examples: Sequence[TrainingExample], seed: int, shared: bool = False) -> Part:
    rows = HourRows.of(examples, FEATURES, shared)
    scale = gap_scale(rows.clear_pu)
    booster = boost(rows.columns, rows.error_pu / scale, scale**2, SETTINGS, seed)
    return Part("gap-trees", arrays=pack(booster), features=rows.features)
