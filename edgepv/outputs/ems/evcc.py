"""evcc's custom solar tariff: quarter hours in W.

evcc draws a line across any gap and calls a day complete only if a slot starts at its end,
so the nights are in and the list runs a slot past the last midnight.
"""

from edgepv.outputs.ems.rows import QUARTER_HOUR_S, stamps, watts
from edgepv.outputs.snapshot import Snapshot


def payload(snapshot: Snapshot) -> list[dict[str, object]]:
    slots = snapshot.forecast.slots(QUARTER_HOUR_S)
    rows = zip(stamps(slots), stamps(slots, slots.step_s), watts(slots.power_w), strict=True)
    return [{"start": start, "end": end, "value": value} for start, end, value in rows]
