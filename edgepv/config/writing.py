"""Writing tables of `site.toml`, with the remarks that a newcomer needs to edit them."""

import json
from collections.abc import Mapping
from datetime import date
from typing import Any

_REMARKS = {
    "site.name": "used in MQTT topics",
    "site.timezone": "decides when a day begins",
    "array.kwp": "the panels' rated power in kW",
    "array.tilt": "0 is flat, 90 is a wall; learned when left out",
    "array.azimuth": "east 90, south 180, west 270; learned when left out",
    "array.since": "these panels were not there before this day",
    "weather.provider=open-meteo": "free for non-commercial use; see docs/reference/weather.md",
    "weather.provider=home-assistant": "the solar forecasts of Home Assistant's other integrations",
    "http.host": 'the status page; "0.0.0.0" shows it to the whole network',
}
# Shown, commented out, in place of a key that is left out.
_EXAMPLES = {"array.tilt": 30, "array.azimuth": 180}


def to_toml(tables: Mapping[str, Any]) -> str:
    """Return the tables as TOML. A list becomes an array of tables, and None is left out."""
    blocks = []
    for name, content in tables.items():
        many = isinstance(content, list)
        for table in content if many else [content]:
            lines = (_line(name, key, value) for key, value in table.items())
            blocks.append("\n".join([f"[[{name}]]" if many else f"[{name}]", *filter(None, lines)]))
    return "\n\n".join(blocks) + "\n"


def _line(table: str, key: str, value: object) -> str | None:
    place = f"{table}.{key}"
    if value is None and place not in _EXAMPLES:
        return None
    line = f"# {key} = {_EXAMPLES[place]}" if value is None else f"{key} = {_value(value)}"
    remark = _REMARKS.get(f"{place}={value}") or _REMARKS.get(place)
    return f"{line:<28}  # {remark}" if remark else line


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, date):
        return value.isoformat()
    # JSON's strings, booleans and whole numbers are TOML's too.
    return json.dumps(value, ensure_ascii=False)
