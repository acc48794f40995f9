"""A device for Home Assistant's MQTT discovery, with a sensor a day that Predbat reads."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from edgepv.config.outputs import OutputConfig
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, floor_to, format_time
from edgepv.core.version import __version__
from edgepv.outputs.days import LocalDay
from edgepv.outputs.ems import emhass
from edgepv.outputs.ems.rows import HALF_HOUR_S, estimates, marks, plain_id
from edgepv.outputs.snapshot import Snapshot

DAYS = ("today", "tomorrow", "day_3", "day_4", "day_5", "day_6", "day_7")
_EXPIRE_S = 1800
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
# No state class: Home Assistant would keep statistics of it as if it were a meter.
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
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
        topic: _with_removals(_discovery(snapshot, device), sent.get(topic))
    }
    for name, day in zip(DAYS, snapshot.week, strict=True):
        topic = f"{snapshot.root_topic}/home-assistant/{name}"
        payloads[topic] = _steadied(_day(snapshot, day), sent.get(topic))
    return payloads


def _day(snapshot: Snapshot, day: LocalDay) -> dict[str, Any]:
    """Predbat divides the rows' sum by the state to guess their unit, and takes kWh when today
    is 0. So rows are kWh, and they travel in one message with the state, which is their sum."""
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
    """Each change is a row of 6 kB in the recorder, so small ones wait for the half hour."""
    if old is None or any(old[key] != new[key] for key in ("half_hour", "basis")):
        return new
    return old if abs(new["kwh"] - old["kwh"]) <= _WORTH_TELLING * old["kwh"] else new


def _with_removals(new: dict[str, Any], old: dict[str, Any] | None) -> dict[str, Any]:
    """Home Assistant keeps a sensor that is merely left out. One with only a platform goes."""
    before = old["components"] if old else {}
    bare = {key: {"platform": "sensor"} for key in before if "unique_id" in before[key]}
    return new | {"components": bare | new["components"]}


def _unless_cleared(expression: str, otherwise: str) -> str:
    """The empty message that clears a topic may reach a sensor before its removal does."""
    return f"(({expression}) if value_json is defined else {otherwise})"


def _discovery(snapshot: Snapshot, device: str) -> dict[str, Any]:
    root = snapshot.root_topic

    def sensor(
        topic: str, state: str, kind: Mapping[str, object], **more: str
    ) -> dict[str, object]:
        pairs = ", ".join(f"'{name}': value_json.{key}" for name, key in more.items())
        attributes = {
            "json_attributes_topic": f"{root}/{topic}",
            "json_attributes_template": "{{ "
            + _unless_cleared("{" + pairs + "}", "{}")
            + " | tojson }}",
        }
        return {
            "state_topic": f"{root}/{topic}",
            "value_template": "{{ " + _unless_cleared(state, "None") + " }}",
            **kind,
            **(attributes if more else {}),
        }

    def banded(name: str, unit: str, kind: Mapping[str, object]) -> dict[str, object]:
        band = {f"{level}_{unit}": f"{name}_{level}_{unit}" for level in ("p10", "p90")}
        return sensor("summary", f"value_json.{name}_{unit}", kind, **band)

    sensors = {
        "power_now": banded("now", "w", _POWER),
        "power_next_hour": banded("next_hour", "w", _POWER),
        "remaining_today": banded("remaining", "kwh", _ENERGY),
    }
    for day in DAYS:
        keys = {key: key for key in ("p10_kwh", "p90_kwh", "basis", "detailedForecast")}
        sensors[day] = sensor(f"home-assistant/{day}", "value_json.kwh", _ENERGY, **keys)
    sensors["warnings"] = sensor(
        "health", "value_json.warnings | length", _DIAGNOSTIC, warnings="warnings"
    )
    sensors["skill"] = sensor(
        "health",
        "value_json.accuracy.skill_pct if value_json.accuracy else None",
        {**_DIAGNOSTIC, "unit_of_measurement": "%"},
    )
    if any(output.format == "emhass" for output in snapshot.config.outputs):
        # A sensor each: together they would pass the recorder's limit.
        for key, name in zip(("emhass", "emhass_p10"), emhass.PARAMETERS, strict=True):
            kind = {**_DIAGNOSTIC, "name": key.replace("_", " ").upper()}
            sensors[key] = sensor("emhass", f"value_json.{name} | length", kind, **{name: name})
    return {
        "device": {
            "identifiers": [device],
            "name": f"edgepv {snapshot.site.name}",
            "model": "Solar forecast",
            "sw_version": __version__,
        },
        "origin": {"name": "edgepv", "sw_version": __version__},
        "availability_topic": f"{root}/status",
        "qos": 1,
        "components": {
            key: {
                "platform": "sensor",
                "unique_id": f"{device}_{key}",
                "default_entity_id": f"sensor.{device}_{key}",
                "name": key.replace("_", " ").capitalize(),
                "expire_after": _EXPIRE_S,
                **options,
            }
            for key, options in sensors.items()
        },
    }
