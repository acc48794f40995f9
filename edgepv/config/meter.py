"""The `[[meter]]` tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from edgepv.config.address import Address, parse_address
from edgepv.config.meter_kinds import (
    BATTERY,
    CURTAILED,
    GRID,
    HOST_PRESETS,
    KINDS,
    MEASURES,
    PV,
    SOC,
)
from edgepv.config.presets import HOLD_S, PRESETS, Signal, Wiring, wire
from edgepv.config.tables import one_of
from edgepv.core.errors import InputError
from edgepv.core.site import require_range
from edgepv.core.times import DAY_S

# In W or in Wh.
UNITS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
MAX_TOPIC_BYTES = 512
POLL_S = 15
_ENTITY_COUNTER_HOLD_S = 3900  # some makers' clouds are asked once an hour
# With their codes in `struct`.
REGISTER_TYPES = {
    "uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "uint64": "Q", "float32": "f",
}  # fmt: skip
_RANGES = {
    "port": (1, 65535),
    "poll_s": (1, 600),
    "unit_id": (0, 255),
    "register": (0, 65535),
    "channel": (0, 7),
    "hold_s": (1, DAY_S),
    "export_limit_kw": (0, 1e6),
    "full_pct": (10, 100),
    "max_charge_kw": (0.01, 1e6),
}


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
    entity: str | None = None
    url: str | None = None
    host: str | None = None
    port: int | None = None
    poll_s: float | None = None
    unit_id: int | None = None
    register: int | None = None
    register_type: str | None = None
    input_register: bool | None = None
    low_word_first: bool | None = None
    channel: int | None = None
    token_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    verify_tls: bool | None = None
    measures: str = PV
    export_limit_kw: float | None = None
    full_pct: float | None = None
    max_charge_kw: float | None = None

    def __post_init__(self) -> None:
        if self.preset is not None:
            presets = dict.fromkeys((*PRESETS, *HOST_PRESETS))
            object.__setattr__(self, "preset", one_of("preset", self.preset, presets))
        object.__setattr__(self, "measures", one_of("measures", self.measures, MEASURES))
        for key, (low, high) in _RANGES.items():
            if (value := getattr(self, key)) is not None:
                require_range(key, value, low, high)
        require_range("scale", self.scale, 1e-9, 1e9, "; to turn the sign, set invert = true")
        for word in self.curtailed_when:
            if word.startswith(("<", ">")) and not re.fullmatch(r". *-?\d+(\.\d+)?", word):
                raise InputError(f'curtailed_when = {word[:40]!r}: write a bound as "<100"')
        self._check_kind()
        self._check_unit()
        self._check_place()

    @property
    def kind(self) -> str:
        """A key of `KINDS`."""
        if self.preset in HOST_PRESETS and (self.host is not None or self.preset not in PRESETS):
            return self.preset
        return next((name for name in KINDS if getattr(self, name, None) is not None), "mqtt")

    @property
    def name(self) -> str:
        """Where it is read, for messages."""
        if KINDS[self.kind].polled:
            return str(self.address) + (
                "" if self.register is None else f" register {self.register}"
            )
        return self.entity or self.wiring().topics[0]

    @property
    def address(self) -> Address:
        """Of a meter that is polled."""
        if self.url is not None:
            return parse_address("url", self.url)
        address = parse_address("host", self.host or "")
        return replace(address, port=self.port or address.port)

    @property
    def poll_every_s(self) -> float:
        return self.poll_s or POLL_S

    @property
    def identity(self) -> tuple[object, ...]:
        """The same for two tables that read the same value."""
        if self.kind == "mqtt":
            return self.wiring().topics, self.wiring().json_paths
        return self.name, self.url, self.json_path, self.unit_id, self.channel, self.measures

    @property
    def counts_energy(self) -> bool:
        return self.unit is not None and self.unit.endswith("h")

    @property
    def is_state(self) -> bool:
        """It may stand unchanged, and so unsent, all day."""
        return self.measures in (SOC, CURTAILED)

    @property
    def reports(self) -> tuple[str, ...]:
        """All that its preset can read of the device."""
        if self.kind != "mqtt" or not self.preset:
            return KINDS[self.kind].reports
        others = wire(self.preset, self.topic).others
        return (PV, *others) if others else ()

    @property
    def is_imported(self) -> bool:
        """A statistic that Home Assistant got from elsewhere has no live value."""
        return ":" in (self.entity or "")

    def held_s(self, counts_energy: bool) -> float:
        """How long a value stands without a new one, or a counter's next rise is waited for."""
        if self.hold_s:
            return self.hold_s
        if self.kind != "mqtt":
            usual_s = max(HOLD_S, 2.2 * self.poll_every_s)
            return _ENTITY_COUNTER_HOLD_S if counts_energy and self.entity else usual_s
        wiring = self.wiring()
        return wiring.counter_hold_s if counts_energy else DAY_S if self.is_state else wiring.hold_s

    def wiring(self) -> Wiring:
        """Of an MQTT meter: the preset's, with what the table overrides."""
        wiring = wire(self.preset, self.topic) if self.preset else Wiring((self.topic or "",))
        wiring = wiring.others.get(self.measures, wiring)
        if self.measures != PV:
            wiring = replace(wiring, absolute=False, curtailed=None, limits_under=None)
        if self.json_path:
            wiring = replace(wiring, json_paths=(self.json_path,))
        if self.invert is not None:
            wiring = replace(wiring, absolute=False)
        if self.unit is not None:
            wiring = replace(wiring, unit_topic=None)
        if self.curtailed_topic is not None:
            signal = Signal(self.curtailed_topic, self.curtailed_when, self.curtailed_json_path)
            wiring = replace(wiring, curtailed=signal, limits_under=None)
        return wiring

    def _check_kind(self) -> None:
        kind = KINDS[self.kind]
        if self.kind == "mqtt" and self.preset is None and self.host is not None:
            raise InputError(
                f"host needs a register or a preset: {', '.join(HOST_PRESETS)}; "
                "`edgepv check --device ADDRESS` finds out which"
            )
        if self.kind == "mqtt" and self.preset is None and self.topic is None:
            raise InputError(
                'give a topic or a preset, such as preset = "opendtu"; '
                "or a url, a register or an entity"
            )
        if self.preset and self.kind not in ("mqtt", self.preset):
            raise InputError(f"give a preset or {self.kind}, not both")
        for key in dict.fromkeys(key for other in KINDS.values() for key in other.keys):
            if getattr(self, key) is not None and key not in kind.keys:
                raise InputError(
                    f"{key} does not go with {kind.keys[0]}; this meter takes "
                    + ", ".join(kind.keys)
                )
        if "host" in kind.keys and self.host is None:
            raise InputError(f'{self.kind} needs the device\'s host, such as host = "192.168.1.20"')
        if self.register_type is not None:
            known = one_of("register_type", self.register_type, REGISTER_TYPES)
            object.__setattr__(self, "register_type", known)
        if self.username is not None and not (self.password_file and self.username.isprintable()):
            raise InputError("username is printable text, and needs a password_file")

    def _check_unit(self) -> None:
        if self.unit is None:
            return
        if self.kind in HOST_PRESETS and self.unit != "W":
            raise InputError(f'preset "{self.preset}" knows its unit; remove unit')
        if self.is_state:
            raise InputError(f'measures = "{self.measures}" has no unit; to convert, set scale')
        if self.unit.startswith("m"):
            raise InputError('unit: write "MW" for megawatts; for milliwatts, scale = 0.001')
        object.__setattr__(self, "unit", one_of("unit", self.unit, UNITS))
        any_value = self.preset in (None, "home-assistant", "esphome") or self.json_path
        if self.counts_energy and not any_value:
            raise InputError(
                f'preset "{self.preset}" reads power; for a counter in {self.unit}, '
                "give its topic and no preset"
            )

    def _check_place(self) -> None:
        _check_topic("topic", self.topic)
        _check_topic("curtailed_topic", self.curtailed_topic)
        if self.entity is not None and not re.fullmatch(r"\w{1,64}[.:]\w{1,255}", self.entity):
            raise InputError('entity is an ID in Home Assistant, such as "sensor.pv_power"')
        if KINDS[self.kind].polled and self.address.path != "/" and self.url is None:
            raise InputError("host has a path; give the host alone, or a url and no preset")
        if self.reports and self.measures not in self.reports:
            raise InputError(f'preset "{self.preset}" measures {", ".join(self.reports)}')


def known_unit(announced: str) -> str:
    """Template sensors say "kwh" or "KW". A leading m keeps its case: it is milli or mega."""
    spelt = (unit for unit in UNITS if unit.lower() == announced.strip().lower())
    return announced if announced.strip().startswith("m") else next(spelt, announced)


def check_meters(meters: Sequence[MeterConfig]) -> None:
    """What the tables must have in common for curtailment to be told from them."""
    measured = {each.measures for meter in meters for each in with_extras(meter, meters)}
    if meters and PV not in measured:
        raise InputError("none measures the panels; add one without `measures`")
    for key in ("export_limit_kw", "full_pct", "max_charge_kw"):
        if len({getattr(meter, key) for meter in meters} - {None}) > 1:
            raise InputError(f"{key} is the whole site's; give it once")
    if setting(meters, "export_limit_kw") is None:
        if measured & {GRID, SOC, BATTERY}:
            raise InputError(
                "the grid and the battery are read to tell when the panels are held back; "
                "give export_limit_kw too (0 if nothing may be fed in)"
            )
    elif GRID not in measured:
        raise InputError('export_limit_kw needs a meter with measures = "grid"')
    for key in ("full_pct", "max_charge_kw"):
        if setting(meters, key) is not None and not measured & {SOC, BATTERY}:
            raise InputError(f'{key} needs export_limit_kw and a meter with measures = "soc"')


def setting(meters: Sequence[MeterConfig], key: str) -> float | None:
    """A value of the whole site, from the table that has it."""
    return next((value for meter in meters if (value := getattr(meter, key)) is not None), None)


def with_extras(meter: MeterConfig, meters: Sequence[MeterConfig]) -> list[MeterConfig]:
    """The table, then one for each further value that its preset reads and no table names."""
    if not meter.reports:
        return [meter]
    wanted = {CURTAILED} if meter.measures == PV else set()
    if meter.export_limit_kw is not None:
        wanted |= {GRID, SOC, BATTERY} - {other.measures for other in meters}
    plain = replace(meter, json_path=None, unit=None, scale=1, invert=None, curtailed_topic=None)
    return [meter, *(replace(plain, measures=each) for each in meter.reports if each in wanted)]


def _check_topic(key: str, topic: str | None) -> None:
    if topic is None:
        return
    if not topic.strip("/ ") or not topic.isprintable() or len(topic.encode()) > MAX_TOPIC_BYTES:
        raise InputError(f"{key} must be 1 to {MAX_TOPIC_BYTES} bytes of printable text")
    if "+" in topic or "#" in topic:
        raise InputError(f"{key} = {topic!r} has a wildcard; give each device its own [[meter]]")
