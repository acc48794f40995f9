"""The `[[meter]]` tables."""

import re
from dataclasses import dataclass, replace

from edgepv.config.presets import PRESETS, Signal, Wiring, wire
from edgepv.config.tables import one_of
from edgepv.core.errors import InputError
from edgepv.core.site import require_range

# In W or in Wh.
UNITS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
MAX_TOPIC_BYTES = 512


@dataclass(frozen=True)
class MeterConfig:
    preset: str | None = None
    topic: str | None = None
    json_path: str | None = None
    unit: str | None = None  # W, unless the device announces another
    scale: float = 1
    invert: bool | None = None  # left out, some presets take the size and drop the sign
    hold_s: float | None = None
    curtailed_topic: str | None = None
    curtailed_json_path: str | None = None
    curtailed_when: tuple[str, ...] = ("1", "on", "true", "yes")

    def __post_init__(self) -> None:
        if self.preset is None and self.topic is None:
            raise InputError('give a topic or a preset, such as preset = "opendtu"')
        if self.preset is not None:
            object.__setattr__(self, "preset", one_of("preset", self.preset, PRESETS))
        if self.unit is not None:
            if self.unit.startswith("m"):
                raise InputError('unit: write "MW" for megawatts; for milliwatts, scale = 0.001')
            object.__setattr__(self, "unit", one_of("unit", self.unit, UNITS))
        require_range("scale", self.scale, 1e-9, 1e9, "; to turn the sign, set invert = true")
        if self.hold_s is not None:
            require_range("hold_s", self.hold_s, 1, 7200)
        _check_topic("topic", self.topic)
        _check_topic("curtailed_topic", self.curtailed_topic)
        for word in self.curtailed_when:
            if word.startswith(("<", ">")) and not re.fullmatch(r". *-?\d+(\.\d+)?", word):
                raise InputError(f'curtailed_when = {word[:40]!r}: write a bound as "<100"')
        if (
            self.counts_energy
            and self.preset not in (None, "home-assistant")
            and not self.json_path
        ):
            raise InputError(
                f'preset "{self.preset}" reads power; for a counter in {self.unit}, '
                "give its topic and no preset"
            )
        self.wiring()

    @property
    def counts_energy(self) -> bool:
        return self.unit is not None and self.unit.endswith("h")

    def wiring(self) -> Wiring:
        """The preset's, with what the table overrides."""
        wiring = wire(self.preset, self.topic) if self.preset else Wiring((self.topic or "",))
        if self.json_path:
            wiring = replace(wiring, json_paths=(self.json_path,))
        if self.invert is not None:
            wiring = replace(wiring, absolute=False)
        if self.hold_s is not None:
            wiring = replace(wiring, hold_s=self.hold_s)
        if self.unit is not None:
            wiring = replace(wiring, unit_topic=None)
        if self.curtailed_topic is not None:
            signal = Signal(self.curtailed_topic, self.curtailed_when, self.curtailed_json_path)
            wiring = replace(wiring, curtailed=signal, limits_under=None)
        return wiring


def _check_topic(key: str, topic: str | None) -> None:
    if topic is None:
        return
    if not topic.strip("/ ") or not topic.isprintable() or len(topic.encode()) > MAX_TOPIC_BYTES:
        raise InputError(f"{key} must be 1 to {MAX_TOPIC_BYTES} bytes of printable text")
    if "+" in topic or "#" in topic:
        raise InputError(f"{key} = {topic!r} has a wildcard; give each device its own [[meter]]")
