"""The kinds of meter. A new one is a module in `edgepv/meter/kinds/` and a line in `KINDS`."""

from collections.abc import Mapping
from dataclasses import dataclass

# W produced, W imported, the battery's state of charge in %, W discharged, and on or off.
PV, GRID, SOC, BATTERY, CURTAILED = MEASURES = ("pv", "grid", "soc", "battery", "curtailed")


@dataclass(frozen=True)
class Kind:
    module: str
    keys: tuple[str, ...]  # besides those that every meter takes; the first is required
    # What a preset's device reports. Other kinds read one value, which may be any of `MEASURES`.
    reports: tuple[str, ...] = ()


_MQTT = ("topic", "json_path", "curtailed_topic", "curtailed_json_path")

# A table's kind is its `preset` if it has a `host` too; else the first that it has as a key.
KINDS: Mapping[str, Kind] = {
    "entity": Kind("home_assistant", ("entity",)),
    "mqtt": Kind("mqtt", _MQTT),
}
HOST_PRESETS = tuple(name for name, kind in KINDS.items() if kind.reports)
