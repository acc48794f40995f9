"""A finished day's forecasts beside its readings, as the quantiles learn from them."""

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.nowcast.regression import Prediction
from edgepv.models.quantiles import FIRST_NOWCAST_CLASS, NOWCAST_CLASS, Outcomes

NOWCASTS_PER_DAY = 30  # a few issues an hour are enough


def day_ahead_outcomes(
    day: DayForecast, lead_class: int, power_pu: Floats, valid_pu: Floats
) -> Outcomes:
    its_own = day.lead_class == lead_class
    mostly = day.clear_pu[its_own].sum() > 0.5 * day.clear_pu.sum()
    classes = np.repeat(np.where(its_own, lead_class, -1), SLOTS_PER_HOUR)
    return Outcomes(
        classes, valid_pu[None], power_pu[None], day.slot_error_pu[None], day.slot_clear_pu[None],
        weight=1, total_class=lead_class, total_weight=float(mostly),
    )  # fmt: skip


def nowcast_outcomes(
    own: Prediction, power_pu: Floats, target_pu: Floats, weight: float
) -> Outcomes:
    every = max(len(target_pu) // NOWCASTS_PER_DAY, 1)
    return Outcomes(
        NOWCAST_CLASS, target_pu[::every], power_pu[::every], own.error_pu[::every],
        own.clear_pu[::every], weight=weight * every,
        total_class=FIRST_NOWCAST_CLASS, total_weight=weight * every / 4,
    )  # fmt: skip
