"""A dataclass for each kind of meter. A new kind is a class here, and its reader in `meter/`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import ClassVar, Self

from edgepv.config.address import Address, parse_address
from edgepv.config.meter import BATTERY, CURTAILED, GRID, MEASURES, PV, SOC, MeterConfig
from edgepv.config.presets import HOLD_S, PRESETS, Signal, Wiring, wire
from edgepv.config.tables import build, known_keys, one_of
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S

MAX_TOPIC_BYTES = 512
_ENTITY_COUNTER_HOLD_S = 3900  # some makers' clouds are asked once an hour
# The types of a Modbus register, with their format codes in `struct`.
REGISTER_TYPES = {
    "uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "uint64": "Q", "float32": "f",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class MqttMeter(MeterConfig):
    kind, module = "mqtt", "mqtt"

    topic: str | None = None
    preset: str | None = None
    json_path: str | None = None
    curtailed_topic: str | None = None
    curtailed_json_path: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.preset is not None:
            object.__setattr__(self, "preset", one_of("preset", self.preset, PRESETS))
        elif self.topic is None:
            raise InputError(
                'give a topic or a preset, such as preset = "opendtu"; '
                "or a url, a register or an entity"
            )
        any_value = self.preset in (None, "home-assistant", "esphome") or self.json_path
        if self.counts_energy and not any_value:
            raise InputError(
                f'preset "{self.preset}" reads power; for a counter in {self.unit}, '
                "give its topic and no preset"
            )
        _check_topic("topic", self.topic)
        _check_topic("curtailed_topic", self.curtailed_topic)
        _check_measures(self, self.preset)

    @property
    def name(self) -> str:
        return self.wiring().topics[0]

    @property
    def identity(self) -> tuple[object, ...]:
        return self.wiring().topics, self.wiring().json_paths

    @property
    def reports(self) -> tuple[str, ...]:
        others = wire(self.preset, self.topic).others if self.preset else ()
        return (PV, *others) if others else ()

    def _usual_hold_s(self, counts_energy: bool) -> float:
        wiring = self.wiring()
        return wiring.counter_hold_s if counts_energy else DAY_S if self.is_state else wiring.hold_s

    def for_extra(self, measures: str) -> Self:
        return replace(super().for_extra(measures), json_path=None, curtailed_topic=None)

    def wiring(self) -> Wiring:
        """Returns the preset's topics and signals, with what the table overrides."""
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


@dataclass(frozen=True, kw_only=True)
class EntityMeter(MeterConfig):
    kind, module = "entity", "home_assistant"

    entity: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"\w{1,64}[.:]\w{1,255}", self.entity):
            raise InputError('entity must be an ID in Home Assistant, such as "sensor.pv_power"')

    @property
    def name(self) -> str:
        return self.entity

    @property
    def is_imported(self) -> bool:
        return ":" in self.entity

    def _usual_hold_s(self, counts_energy: bool) -> float:
        return _ENTITY_COUNTER_HOLD_S if counts_energy else HOLD_S


@dataclass(frozen=True, kw_only=True)
class PolledMeter(MeterConfig):
    poll_s: float = 15

    @property
    def address(self) -> Address:
        raise NotImplementedError

    @property
    def name(self) -> str:
        return str(self.address)

    def _usual_hold_s(self, counts_energy: bool) -> float:
        return max(HOLD_S, 2.2 * self.poll_s)


@dataclass(frozen=True, kw_only=True)
class WebMeter(PolledMeter):
    """A meter that is asked over HTTP."""

    token_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    verify_tls: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.username is not None and not (self.password_file and self.username.isprintable()):
            raise InputError("username must be printable text, and needs a password_file")


@dataclass(frozen=True, kw_only=True)
class UrlMeter(WebMeter):
    kind, module = "url", "web.url"

    url: str
    json_path: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_address("url", self.url)

    @property
    def address(self) -> Address:
        return parse_address("url", self.url)


@dataclass(frozen=True, kw_only=True)
class HostMeter(PolledMeter):
    """A meter for which the host is enough, since its kind determines what is requested."""

    host: str
    port: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.address.path != "/":
            raise InputError("host has a path; give the host alone, or a url and no preset")

    @property
    def address(self) -> Address:
        address = parse_address("host", self.host)
        return replace(address, port=self.port or address.port)


@dataclass(frozen=True, kw_only=True)
class RegisterMeter(HostMeter):
    kind, module = "register", "modbus.register"

    register: int
    register_type: str = "uint16"
    input_register: bool = False
    low_word_first: bool = False
    unit_id: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        known = one_of("register_type", self.register_type, REGISTER_TYPES)
        object.__setattr__(self, "register_type", known)

    @property
    def name(self) -> str:
        return f"{self.address} register {self.register}"


@dataclass(frozen=True, kw_only=True)
class PresetMeter(HostMeter):
    """A maker's device, which `preset` names."""

    _reports: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.unit not in (None, "W"):
            raise InputError(f'preset "{self.kind}" knows its unit; remove unit')
        super().__post_init__()
        _check_measures(self, self.kind)

    @property
    def reports(self) -> tuple[str, ...]:
        return self._reports


@dataclass(frozen=True, kw_only=True)
class SunSpecMeter(PresetMeter):
    kind, module, _reports = "sunspec", "modbus.sunspec", MEASURES

    unit_id: int | None = None
    batteries: int | None = None  # of a SolarEdge inverter that does not say how many it has


@dataclass(frozen=True, kw_only=True)
class FroniusMeter(PresetMeter, WebMeter):
    kind, module, _reports = "fronius", "web.fronius", (PV, GRID, SOC, BATTERY)


@dataclass(frozen=True, kw_only=True)
class EnvoyMeter(PresetMeter, WebMeter):
    kind, module, _reports = "envoy", "web.envoy", (PV, GRID, SOC)


@dataclass(frozen=True, kw_only=True)
class ShellyMeter(PresetMeter, WebMeter):
    kind, module = "shelly", "web.shelly"

    channel: int | None = None


@dataclass(frozen=True, kw_only=True)
class OpenDtuMeter(PresetMeter, WebMeter):
    kind, module, _reports = "opendtu", "web.opendtu", (PV, CURTAILED)


HOST_PRESETS: dict[str, type[PresetMeter]] = {
    each.kind: each for each in (SunSpecMeter, FroniusMeter, EnvoyMeter, ShellyMeter, OpenDtuMeter)
}
# The kinds that are selected by a key of the same name, such as `url`.
_BY_KEY: tuple[type[MeterConfig], ...] = (EntityMeter, UrlMeter, RegisterMeter)
KINDS: tuple[type[MeterConfig], ...] = (MqttMeter, *_BY_KEY, *HOST_PRESETS.values())


def keys_of(kind: type[MeterConfig]) -> list[str]:
    return [field.name for field in fields(kind) if field.name != "off_grid"]


def build_meter(table: object, folder: Path, off_grid: bool = False) -> MeterConfig:
    """Makes the dataclass of the kind that a `[[meter]]` table describes."""
    values = known_keys(table, dict.fromkeys(key for kind in KINDS for key in keys_of(kind)))
    kind = _kind_of(values)
    if kind.kind in HOST_PRESETS:
        del values["preset"]
    keys = keys_of(kind)
    own = [key for key in keys if key not in keys_of(MeterConfig)]
    if stray := next((key for key in values if key not in keys), None):
        selector = "topic" if kind is MqttMeter else kind.kind
        raise InputError(f"{stray} does not go with {selector}; this meter takes {', '.join(own)}")
    if "host" in keys and "host" not in values:
        raise InputError(f'{kind.kind} needs the device\'s host, such as host = "192.168.1.20"')
    return build(kind, values, folder, {"off_grid": off_grid})


def pv_entities(meters: Iterable[MeterConfig]) -> list[str]:
    """Lists the sensors in Home Assistant that measure the panels."""
    return [m.entity for m in meters if isinstance(m, EntityMeter) and m.measures == PV]


def _kind_of(values: dict[str, object]) -> type[MeterConfig]:
    """Return the kind of meter that a table describes.

    OpenDTU and Shelly are polled if the table has a `host`. Otherwise they are read over MQTT.
    """
    by_key = next((kind for kind in _BY_KEY if kind.kind in values), None)
    preset = values.get("preset")
    if isinstance(preset, str):
        preset = one_of("preset", preset, dict.fromkeys((*PRESETS, *HOST_PRESETS)))
        if preset in HOST_PRESETS and ("host" in values or preset not in PRESETS):
            return HOST_PRESETS[preset]
        if by_key:
            raise InputError(f"give a preset or {by_key.kind}, not both")
    elif preset is None and by_key is None and "host" in values:
        raise InputError(
            f"host needs a register or a preset: {', '.join(HOST_PRESETS)}; "
            "`edgepv check --device ADDRESS` finds out which"
        )
    return by_key or MqttMeter


def _check_measures(meter: MeterConfig, preset: str | None) -> None:
    if meter.reports and meter.measures not in meter.reports:
        raise InputError(f'preset "{preset}" measures {", ".join(meter.reports)}')


def _check_topic(key: str, topic: str | None) -> None:
    if topic is None:
        return
    if not topic.strip("/ ") or not topic.isprintable() or len(topic.encode()) > MAX_TOPIC_BYTES:
        raise InputError(f"{key} must be 1 to {MAX_TOPIC_BYTES} bytes of printable text")
    if "+" in topic or "#" in topic:
        raise InputError(f"{key} = {topic!r} has a wildcard; give each device its own [[meter]]")
