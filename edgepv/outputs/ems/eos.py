"""Akkudoktor EOS's prediction import: hours from local midnight, in W.

As a table by time. EOS counts a plain list in wall-clock hours, which shifts it at a clock change.
"""

from edgepv.core.times import HOUR_S
from edgepv.outputs.ems.rows import stamps, watts
from edgepv.outputs.snapshot import Snapshot

IMPORT_PATH = "/v1/prediction/import/PVForecastImport"


def payload(snapshot: Snapshot) -> dict[str, object]:
    slots = snapshot.forecast.slots(HOUR_S)
    rows = zip(stamps(slots), watts(slots.power_w), strict=True)
    return {"data": {start: {"pvforecast_ac_power": w} for start, w in rows}, "tz": "UTC"}
