"""The kinds of meter. A new one is a module in `edgepv/meter/kinds/` and a line in `KINDS`."""

from collections.abc import Mapping
from dataclasses import dataclass

# W produced, W imported, the battery's state of charge in %, W discharged, and on or off.
PV, GRID, SOC, BATTERY, CURTAILED = MEASURES = ("pv", "grid", "soc", "battery", "curtailed")


@dataclass(frozen=True)
class Kind:
    module: str
    keys: tuple[str, ...]  # besides those that every meter takes; the first one names the kind
    # What a preset's device reports. Other kinds read one value, which may be any of `MEASURES`.
    reports: tuple[str, ...] = ()

    @property
    def polled(self) -> bool:
        return "poll_s" in self.keys


_HOST = ("host", "port", "poll_s")
_LOGIN = ("token_file", "username", "password_file", "verify_tls")
_REGISTER = ("register", "register_type", "input_register", "low_word_first")

# A table's kind is its `preset` if it has a `host`; else the first of these that it has as a key.
KINDS: Mapping[str, Kind] = {
    "entity": Kind("home_assistant", ("entity",)),
    "url": Kind("url", ("url", "json_path", "poll_s", *_LOGIN)),
    "register": Kind("register", (*_REGISTER, *_HOST, "unit_id")),
    "sunspec": Kind("sunspec", (*_HOST, "unit_id"), MEASURES),
    "fronius": Kind("fronius", (*_HOST, *_LOGIN), (PV, GRID, SOC, BATTERY)),
    "envoy": Kind("envoy", (*_HOST, *_LOGIN), (PV, GRID, SOC)),
    "shelly": Kind("shelly", (*_HOST, *_LOGIN, "channel")),
    "opendtu": Kind("opendtu", (*_HOST, *_LOGIN), (PV, CURTAILED)),
    "mqtt": Kind("mqtt", ("topic", "json_path", "curtailed_topic", "curtailed_json_path")),
}
HOST_PRESETS = tuple(name for name, kind in KINDS.items() if kind.keys[0] == "host")
