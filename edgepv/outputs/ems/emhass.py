"""EMHASS's `pv_power_forecast` parameter and its P10 companion, in W.

By time and not as a list, which would have to match EMHASS's step and the moment of its call.
"""

import numpy as np

from edgepv.core.times import HOUR_S, floor_to
from edgepv.outputs.ems.rows import QUARTER_HOUR_S, stamps, watts
from edgepv.outputs.snapshot import Snapshot

PARAMETERS = ("pv_power_forecast", "pv_power_forecast_p10")


def payload(snapshot: Snapshot) -> dict[str, dict[str, int]]:
    # From the local hour's start, so that the first step that EMHASS averages is whole.
    start_s = snapshot.midnight_s() + floor_to(snapshot.now_s - snapshot.midnight_s(), HOUR_S)
    slots = snapshot.forecast.slots(QUARTER_HOUR_S, start_s, start_s + 73 * HOUR_S)
    starts, series = stamps(slots), (slots.power_w, np.minimum(slots.p10_w, slots.power_w))
    return {
        name: dict(zip(starts, watts(power_w), strict=True))
        for name, power_w in zip(PARAMETERS, series, strict=True)
    }
