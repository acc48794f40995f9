"""Akkudoktor EOS's prediction import: steps from local midnight, in W.

The values are keyed by time, since EOS counts a plain list in wall-clock hours, which shifts the
list when the clocks change. EOS takes each value as that of an instant, so any step other than its
own would shift the curve too.
"""

from dataclasses import replace

from edgepv.config.outputs import EOS_INTERVALS_S, OutputConfig
from edgepv.core.times import HOUR_S
from edgepv.outputs.ems.rows import watts_ending_at_zero
from edgepv.outputs.push import Server
from edgepv.outputs.snapshot import Snapshot

_IMPORT_PATH = "/v1/prediction/import/PVForecastImport"
# Four days always reach 72 hours ahead, which is as far as EOS looks by default.
_DAYS = 4


def payload(snapshot: Snapshot, output: OutputConfig) -> dict[str, object]:
    slots = snapshot.forecast.slots(output.interval_s or HOUR_S, end_s=snapshot.midnight_s(_DAYS))
    (series,) = watts_ending_at_zero(slots, slots.power_w)
    return {"data": {start: {"pvforecast_ac_power": w} for start, w in series.items()}, "tz": "UTC"}


def server_at(url: str) -> Server:
    """Return the EOS server at `url`, which is its base address or that of its import."""
    return Server("eos", url.rstrip("/").removesuffix(_IMPORT_PATH))


def push(snapshot: Snapshot, output: OutputConfig, server: Server) -> None:
    """Send the forecast. Unless `interval_s` is set, ask EOS each time, since it may change."""
    interval_s = output.interval_s or _interval_s(server.get("/v1/config"))
    server.put(_IMPORT_PATH, payload(snapshot, replace(output, interval_s=interval_s)))


def _interval_s(config: object) -> int:
    """Return the interval in EOS's config, or an hour if it names none or an unsupported one."""
    # The key from EOS 0.4 on, and the key before that.
    for path in (("optimization", "genetic", "interval_sec"), ("optimization", "interval")):
        found = config
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        if isinstance(found, int) and found in EOS_INTERVALS_S:
            return found
    return HOUR_S
