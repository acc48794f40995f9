"""Akkudoktor EOS's prediction import: steps from local midnight, in W.

As a table by time. EOS counts a plain list in wall-clock hours, which shifts it at a clock change.
It takes each value for an instant, so any step but its own shifts the curve too.
"""

from dataclasses import replace

from edgepv.config.outputs import EOS_INTERVALS_S, OutputConfig
from edgepv.core.times import HOUR_S
from edgepv.outputs.ems.rows import watts_ending_at_zero
from edgepv.outputs.push import Server
from edgepv.outputs.snapshot import Snapshot

_IMPORT_PATH = "/v1/prediction/import/PVForecastImport"
# Always 72 hours ahead, which is as far as EOS looks by default.
_DAYS = 4


def payload(snapshot: Snapshot, output: OutputConfig) -> dict[str, object]:
    slots = snapshot.forecast.slots(output.interval_s or HOUR_S, end_s=snapshot.midnight_s(_DAYS))
    (series,) = watts_ending_at_zero(slots, slots.power_w)
    return {"data": {start: {"pvforecast_ac_power": w} for start, w in series.items()}, "tz": "UTC"}


def server_at(url: str) -> Server:
    """`url` may be that of the import itself."""
    return Server("eos", url.rstrip("/").removesuffix(_IMPORT_PATH))


def push(snapshot: Snapshot, output: OutputConfig, server: Server) -> None:
    """EOS is asked for its interval each time, since its owner may change it."""
    interval_s = output.interval_s or _interval_s(server.get("/v1/config"))
    server.put(_IMPORT_PATH, payload(snapshot, replace(output, interval_s=interval_s)))


def _interval_s(config: object) -> int:
    """An EOS that names none, or one that its optimiser does not support, works in hours."""
    # Since EOS 0.4, and before it.
    for path in (("optimization", "genetic", "interval_sec"), ("optimization", "interval")):
        found = config
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        if isinstance(found, int) and found in EOS_INTERVALS_S:
            return found
    return HOUR_S
