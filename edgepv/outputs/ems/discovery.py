"""The sensors that Home Assistant's MQTT discovery is told of, each as a template over a topic."""

from collections.abc import Mapping
from typing import Any

from edgepv.config import Config
from edgepv.core.version import __version__
from edgepv.outputs.days import array_names
from edgepv.outputs.ems import emhass
from edgepv.outputs.ids import plain_ids
from edgepv.outputs.windows import USUAL_HOURS

DAYS = ("today", "tomorrow", "day_3", "day_4", "day_5", "day_6", "day_7")
# The sensors outlast the daemon by this long, so that a restart makes no automation fail.
_EXPIRE_S = 1800
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
# No state class, or Home Assistant would keep statistics of a forecast as if it were a meter.
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_TIME = {"device_class": "timestamp"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
# Snow and throttling cost energy too, but nothing is broken.
_FAULTS = "value_json.warnings | selectattr('code', 'in', ['dead', 'underperforming']) | list"

Sensor = dict[str, object]


def discovery(config: Config, device: str) -> dict[str, Any]:
    root = config.mqtt.root_topic(config.site.name)
    link = config.http and config.http.network_url
    # A retained message comes again at each connection, however old it is.
    age_s = "as_timestamp(now()) - as_timestamp(value_json.issued)"
    is_recent = _template(f"'online' if {age_s} < {_EXPIRE_S} else 'offline'", "'offline'")
    sensors = _forecast(root) | _arrays(config, root) | _health(root) | _emhass(config, root)
    return {
        "device": {
            "identifiers": [device],
            "name": f"edgepv {config.site.name}",
            "model": "Solar forecast",
            "sw_version": __version__,
            **({"configuration_url": link} if link else {}),
        },
        "origin": {"name": "edgepv", "sw_version": __version__},
        "availability": [
            {"topic": f"{root}/status"},
            {"topic": f"{root}/summary", "value_template": is_recent},
        ],
        "availability_mode": "any",
        "qos": 1,
        "components": {
            key: {
                "platform": "sensor",
                "unique_id": f"{device}_{key}",
                "default_entity_id": f"{options.get('platform', 'sensor')}.{device}_{key}",
                "name": key.replace("_", " ").capitalize(),
                "expire_after": _EXPIRE_S,
                **options,
            }
            for key, options in sensors.items()
        },
    }


def _forecast(root: str) -> dict[str, Sensor]:
    summary, sensors = f"{root}/summary", {}
    for key, name, unit, kind in (
        ("power_now", "now", "w", _POWER),
        ("power_next_hour", "next_hour", "w", _POWER),
        ("remaining_today", "remaining", "kwh", _ENERGY),
    ):
        band = {f"{level}_{unit}": f"{name}_{level}_{unit}" for level in ("p10", "p90")}
        sensors[key] = _fields(summary, "", f"{name}_{unit}", kind, **band)
    for day in DAYS:
        more = "p10_kwh", "p90_kwh", "basis", "detailedForecast"
        sensors[day] = _fields(f"{root}/home-assistant/{day}", "", "kwh", _ENERGY, *more)
    for day in DAYS[:2]:
        window, more = (
            f".best_windows.{day}['{USUAL_HOURS}h']",
            ("end", "kwh", "p10_kwh", "p90_kwh"),
        )
        sensors[f"best_window_{day}"] = _fields(summary, window, "start", _TIME, *more)
        sensors[f"peak_power_{day}"] = _fields(summary, f".peaks.{day}", "power_w", _POWER)
        sensors[f"peak_time_{day}"] = _fields(summary, f".peaks.{day}", "start", _TIME)
    issued = _TIME | _DIAGNOSTIC | {"name": "Forecast issued"}
    return sensors | {"issued": _fields(summary, "", "issued", issued)}


def _arrays(config: Config, root: str) -> dict[str, Sensor]:
    """Return each array's sensors. A single array gets none, since they would repeat the site's."""
    names = array_names(config.site.arrays)
    return {
        f"array_{plain}_{day}": _fields(
            f"{root}/summary", f".arrays[{index}]", f"{day}_kwh", _ENERGY
        )
        | {"name": f"Array {name} {day}"}
        for index, (name, plain) in enumerate(zip(names, plain_ids(names), strict=True))
        for day in DAYS[:2]
        if len(names) > 1
    }


def _health(root: str) -> dict[str, Sensor]:
    health = f"{root}/health"

    def account(period: str, key: str, *more: str) -> Sensor:
        return _fields(health, f".energy.{period}", key, _ENERGY, *more, date="last")

    outcome = "measured_kwh", "forecast_kwh", "gap_days"
    problem = {"platform": "binary_sensor", "device_class": "problem", "name": "Roof problem"}
    warnings = "value_json.warnings"
    return {
        "expected_yesterday": account("yesterday", "expected_kwh", *outcome),
        "lost_yesterday": account("yesterday", "shortfall_kwh", "lost_kwh"),
        "lost_last_30_days": account("last_30_days", "shortfall_kwh", "lost_kwh"),
        "problem": _sensor(health, f"'ON' if {_FAULTS} else 'OFF'", problem, {"warnings": _FAULTS}),
        "warnings": _sensor(health, f"{warnings} | length", _DIAGNOSTIC, {"warnings": warnings}),
        "skill": _fields(
            health, ".accuracy", "skill_pct", _DIAGNOSTIC | {"unit_of_measurement": "%"}
        ),
    }


def _emhass(config: Config, root: str) -> dict[str, Sensor]:
    """Return a sensor for each of EMHASS's series, which together exceed the recorder's limit."""
    if not any(output.format == "emhass" for output in config.outputs):
        return {}
    return {
        key: _sensor(
            f"{root}/emhass",
            f"value_json.{name} | length",
            _DIAGNOSTIC | {"name": key.replace("_", " ").upper()},
            {name: f"value_json.{name}"},
        )
        for key, name in zip(("emhass", "emhass_p10"), emhass.PARAMETERS, strict=True)
    }


def _fields(
    topic: str, path: str, state: str, kind: Mapping[str, object], *more: str, **renamed: str
) -> Sensor:
    """Makes a sensor of the object at `path` in the payload. It is unknown if that is null."""
    whole = f"value_json{path}"
    steps = whole.split(".")
    present = " and ".join(".".join(steps[:count]) for count in range(1, len(steps) + 1))
    keys = {key: key for key in more} | renamed
    attributes = {name: f"{whole}.{key}" for name, key in keys.items()}
    return _sensor(topic, f"{whole}.{state}", kind, attributes, present)


def _sensor(
    topic: str,
    state: str,
    kind: Mapping[str, object],
    attributes: Mapping[str, str],
    present: str = "value_json",
) -> Sensor:
    sensor = {"state_topic": topic, "value_template": _template(state, "None", present), **kind}
    if not attributes:
        return sensor
    pairs = ", ".join(f"'{name}': {value}" for name, value in attributes.items())
    return sensor | {
        "json_attributes_topic": topic,
        "json_attributes_template": _template(f"{{{pairs}}} | tojson", "'{}'", present),
    }


def _template(expression: str, otherwise: str, present: str = "value_json") -> str:
    """Wrap an expression so that it gives `otherwise` if the payload is empty.

    The empty message that clears a topic may reach a sensor before the sensor is removed.
    """
    return f"{{{{ ({expression}) if value_json is defined and {present} else {otherwise} }}}}"
