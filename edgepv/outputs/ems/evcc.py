"""evcc's custom solar tariff: quarter hours in W.

The nights are included, since evcc draws a line across any gap. The list runs one slot past the
last midnight, since evcc calls a day complete only if a slot starts at the day's end.
"""

from edgepv.config.outputs import OutputConfig
from edgepv.outputs.ems.rows import QUARTER_HOUR_S, marks, stamps, watts
from edgepv.outputs.snapshot import Snapshot

# evcc shows three days. The fourth keeps them whole past midnight.
_DAYS = 4


def payload(snapshot: Snapshot, _: OutputConfig) -> list[dict[str, object]]:
    forecast = snapshot.forecast
    slots = forecast.slots(QUARTER_HOUR_S, end_s=snapshot.midnight_s(_DAYS) + QUARTER_HOUR_S)
    times = zip(stamps(slots), stamps(slots, slots.step_s), strict=True)
    rows = zip(times, watts(slots.power_w), marks(forecast, slots), strict=True)
    return [{"start": start, "end": end, "value": w, **mark} for (start, end), w, mark in rows]
