"""Akkudoktor EOS's prediction import: hours from local midnight, in W."""

from edgepv.outputs.ems.rows import watts
from edgepv.outputs.snapshot import Snapshot
from edgepv.times import HOUR_S, format_time

IMPORT_PATH = "/v1/prediction/import/PVForecastImport"


def payload(snapshot: Snapshot) -> dict[str, object]:
    slots = snapshot.forecast.slots(HOUR_S)
    return {
        "start_datetime": format_time(slots.start_s),
        "interval": "1 hour",
        "pvforecast_ac_power": watts(slots.power_w),
    }
