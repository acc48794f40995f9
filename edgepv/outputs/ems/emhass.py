"""EMHASS's `pv_power_forecast` parameter and its P10 companion, in W.

The values are keyed by time. A plain list would have to match EMHASS's step and the moment of its
call.
"""

import numpy as np

from edgepv.config.outputs import OutputConfig
from edgepv.core.times import HOUR_S, floor_to
from edgepv.outputs.ems.rows import QUARTER_HOUR_S, watts_ending_at_zero
from edgepv.outputs.snapshot import Snapshot

PARAMETERS = ("pv_power_forecast", "pv_power_forecast_p10")
# A sixth day would exceed what Home Assistant's recorder keeps of a sensor's attributes.
_DAYS = 5


def payload(snapshot: Snapshot, _: OutputConfig) -> dict[str, dict[str, int]]:
    # From the local hour's start, so that the first step that EMHASS averages is whole.
    start_s = snapshot.midnight_s() + floor_to(snapshot.now_s - snapshot.midnight_s(), HOUR_S)
    slots = snapshot.forecast.slots(QUARTER_HOUR_S, start_s, snapshot.midnight_s(_DAYS))
    series = watts_ending_at_zero(slots, slots.power_w, np.minimum(slots.p10_w, slots.power_w))
    return dict(zip(PARAMETERS, series, strict=True))
