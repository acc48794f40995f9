"""Picking out, from all that a broker carries, the topics that look like solar power."""

import difflib
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from edgepv.config.meter_kinds import MqttMeter
from edgepv.config.presets import wire
from edgepv.core.errors import InputError
from edgepv.meter import payload

MAX_TOPICS = 20_000
_MOST_FIELDS = 20  # tried in one message

# A pattern for each preset's power topic, the surest first. Its group is the value for `topic`.
_KNOWN = (
    ("opendtu", r"(.+)/ac/power"),
    ("ahoydtu", r"(.+)/total(?:/P_AC)?"),
    ("evcc", r"(.+)/site/pvPower"),
    ("solar-assistant", r"(.+)/total/pv_power/state"),
    ("victron", r"(N/[^/]+)/system/0/Serial"),
    ("home-assistant", r"(.+/sensor/[^/]+/state)"),
    ("tasmota", r"(.+/SENSOR)"),
    ("shelly", r"(.+/(?:(?:relay|emeter)/\d/power|status/(?:switch|pm1|em1?):\d|events/rpc))"),
)
# These devices can measure anything, so only a topic's name can show that it is the roof's power.
_GENERAL = ("home-assistant", "tasmota", "shelly")
_SOLAR = re.compile(r"(?<![a-z])pv|pv(?![a-z])|solar|photovolt|inverter|wechselr|balkon|produc")
_POWER = re.compile(r"power|watt|leistung|puissance|vermogen|(?<![a-z])(p_?ac|k?w)(?![a-z])")
_OTHER = re.compile(r"forecast|batter|grid|load|limit|factor|reactive|apparent|max|config|dc")


@dataclass(frozen=True)
class Candidate:
    topic: str
    value: float | None  # as sent
    table: dict[str, str]  # the `[[meter]]` that reads it
    rank: int  # the lowest is the likeliest

    @property
    def sure(self) -> bool:
        """Whether this is a device that measures nothing but solar power."""
        return self.rank == 0


class Finder:
    def __init__(self, own_prefix: str, in_use: Collection[str] = ()) -> None:
        self._own = f"{own_prefix}/"
        self._in_use = in_use
        self._topics: set[str] = set()
        self._found: dict[str, Candidate] = {}

    @property
    def count(self) -> int:
        return len(self._topics)

    def see(self, topic: str, data: bytes) -> None:
        if topic.startswith(self._own) or not topic.isprintable() or len(topic) > 200:
            return
        if topic in self._topics or self.count < MAX_TOPICS:
            self._topics.add(topic)
            if topic not in self._found and (found := _usable_candidate(topic, data)):
                self._found[topic] = found

    def candidates(self) -> list[Candidate]:
        """Return the candidates, the likeliest first. A known device is listed only once."""
        ranked = sorted(
            map(self._with_esphome_recognised, self._found.values()),
            key=lambda each: (each.rank, each.topic),
        )
        devices = tuple(f"{each.table['topic']}/" for each in ranked if each.sure)
        tables = {
            tuple(each.table.values()): each
            for each in ranked
            if (each.sure or not each.topic.startswith(devices)) and each.topic not in self._in_use
        }
        return list(tables.values())

    def _with_esphome_recognised(self, found: Candidate) -> Candidate:
        """Tell ESPHome from Statestream, whose topics look the same, by the node's status topic."""
        node = found.topic.rsplit("/", 3)[0]
        has_status = node != "homeassistant" and f"{node}/status" in self._topics
        if found.table.get("preset") == "home-assistant" and has_status:
            return replace(found, table=found.table | {"preset": "esphome"})
        return found

    def nearest(self, topic: str) -> str | None:
        others = {each.lower(): each for each in self._topics - {topic, *self._in_use}}
        near = difflib.get_close_matches(topic.lower(), others, 1, 0.8)
        return others[near[0]] if near else None


def _usable_candidate(topic: str, data: bytes) -> Candidate | None:
    try:
        found = _candidate(topic, payload.decode(data))
        if found:
            MqttMeter(topic=found.table["topic"])  # raises if the config would refuse this topic
    except InputError:
        return None
    return found


def _candidate(topic: str, content: object) -> Candidate | None:
    name = topic.lower()
    for preset, pattern in _KNOWN:
        if match := re.fullmatch(pattern, topic):
            table = {"preset": preset, "topic": match[1]}
            if preset == "victron":
                return Candidate(topic, None, table, 0)
            value = _number(content, wire(preset, match[1]).json_paths)
            if value is None or (preset == "home-assistant" and not _is_solar_power(name)):
                continue
            rank = 0 if preset not in _GENERAL else 1 if _SOLAR.search(name) else 3
            return Candidate(topic, value, table, rank)
    named = (path for path in _paths(content) if _is_solar_power(f"{name}/{path.lower()}"))
    for path in islice(named, _MOST_FIELDS):
        if (value := _number(content, (path,))) is not None:
            table = {"topic": topic, "json_path": path} if path else {"topic": topic}
            return Candidate(topic, value, table, 2)
    return None


def power_fields(content: object) -> list[tuple[str, str | None, float]]:
    """Return the JSON fields that look like power, as path, unit ("kW" or None) and W."""
    paths = [
        path for path in islice(_paths(content), MAX_TOPICS) if not _OTHER.search(path.lower())
    ]
    named = [path for path in paths if not path or _POWER.search(path.lower())]
    found: list[tuple[str, str | None, float]] = []
    for path in sorted(named, key=lambda path: not _SOLAR.search(path.lower()))[:_MOST_FIELDS]:
        if (value := _number(content, (path,))) is not None:
            in_kw = re.search(r"(?<![a-z])kw(?![a-z])", path.lower())
            found.append((path, "kW", 1000 * value) if in_kw else (path, None, value))
    return found


def _is_solar_power(name: str) -> bool:
    return bool(_SOLAR.search(name) and _POWER.search(name) and not _OTHER.search(name))


def _number(content: object, json_paths: tuple[str, ...]) -> float | None:
    try:
        value = payload.number(payload.select(content, json_paths))
    except InputError:
        return None
    return value if math.isfinite(value) else None


def _paths(content: object, start: str = "") -> Iterator[str]:
    if isinstance(content, dict):
        for key, inner in content.items():
            if key.isprintable():
                yield from _paths(inner, f"{start}.{key}" if start else key)
    elif isinstance(content, list) and payload.objects(content):
        for index, inner in enumerate(content):
            yield from _paths(inner, f"{start}[{index}]")
    else:
        yield start
