"""A device for Home Assistant's MQTT discovery, with a sensor a day that Predbat reads."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from edgepv.config.outputs import OutputConfig
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, floor_to, format_time
from edgepv.outputs.days import LocalDay
from edgepv.outputs.ems.discovery import DAYS, discovery
from edgepv.outputs.ems.rows import HALF_HOUR_S, estimates, marks
from edgepv.outputs.ids import plain_id
from edgepv.outputs.snapshot import Snapshot

_WORTH_TELLING = 0.02


def device_id(site: Site) -> str:
    return f"edgepv_{plain_id(site.name)}"


def messages(
    snapshot: Snapshot, output: OutputConfig, sent: Mapping[str, Any]
) -> dict[str, object]:
    device = device_id(snapshot.site)
    prefix = output.discovery_prefix or "homeassistant"
    topic = f"{prefix}/device/{device}/config"
    payloads: dict[str, object] = {
        topic: _with_removals(discovery(snapshot.config, device), sent.get(topic))
    }
    for name, day in zip(DAYS, snapshot.week, strict=True):
        topic = f"{snapshot.root_topic}/home-assistant/{name}"
        payloads[topic] = _steadied(_day(snapshot, day), sent.get(topic))
    return payloads


def _day(snapshot: Snapshot, day: LocalDay) -> dict[str, Any]:
    """Return a day's payload, with half-hourly rows in kWh and their sum as the sensor's state.

    Predbat guesses the rows' unit by dividing their sum by the state, and assumes kWh when today's
    state is 0. So the rows are in kWh, and travel in one message with the state.
    """
    today_s = snapshot.midnight_s()
    slots = snapshot.forecast.slots(HALF_HOUR_S, day.start_s, day.end_s)
    zone = ZoneInfo(snapshot.site.timezone)
    rows = estimates(slots, HALF_HOUR_S / HOUR_S / 1000)
    marked = marks(snapshot.forecast, slots)
    return {
        "half_hour": format_time(today_s + floor_to(snapshot.now_s - today_s, HALF_HOUR_S)),
        "kwh": round(sum(row["pv_estimate"] for row in rows), 4),
        "p10_kwh": round(day.energy.p10_kwh, 3),
        "p90_kwh": round(day.energy.p90_kwh, 3),
        "basis": day.basis,
        "detailedForecast": [
            {"period_start": datetime.fromtimestamp(start_s, zone).isoformat(), **row, **mark}
            for start_s, row, mark in zip(slots.time_s.tolist(), rows, marked, strict=True)
        ],
    }


def _steadied(new: dict[str, Any], old: dict[str, Any] | None) -> dict[str, Any]:
    """Keep the old payload until the next half hour, unless the energy has changed notably.

    Each change costs a row of 6 kB in Home Assistant's recorder.
    """
    if old is None or any(old[key] != new[key] for key in ("half_hour", "basis")):
        return new
    return old if abs(new["kwh"] - old["kwh"]) <= _WORTH_TELLING * old["kwh"] else new


def _with_removals(new: dict[str, Any], old: dict[str, Any] | None) -> dict[str, Any]:
    """Add entries that remove the sensors that `old` had and `new` lacks.

    Home Assistant keeps a sensor that is merely left out, but removes one that is listed with only
    its platform.
    """
    before = old["components"] if old else {}
    bare = {key: {"platform": each["platform"]} for key, each in before.items() if "name" in each}
    return new | {"components": bare | new["components"]}
