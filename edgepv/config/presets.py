"""Where each kind of device publishes its power, and what else it says about that value.

A preset takes the configured topic, which is the device's base topic or its full power topic.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from edgepv.core.errors import InputError


@dataclass(frozen=True)
class Signal:
    """A state that is on while a topic's value is one of `when`, or below or above a number."""

    topic: str  # may hold `+`: it is on if any match is
    when: tuple[str, ...]
    json_path: str | None = None


@dataclass(frozen=True)
class Wiring:
    topics: tuple[str, ...]  # the values of those that send one are added up
    json_paths: tuple[str, ...] = ()  # the first that a message has is read
    absolute: bool = False  # the sign depends on how the device was fitted
    invalid: Signal | None = None  # while it is on, the power is not to be believed
    gone: Signal | None = None  # ends the hold; a later message shows that the device is back
    curtailed: Signal | None = None
    limits_under: str | None = None  # where OpenDTU has limit_relative and limit_absolute
    unit_topic: str | None = None
    keep_alive_topic: str | None = None
    hold_s: float = 660  # outlasts one lost message of a device that reports every 5 minutes


def _opendtu(topic: str) -> Wiring:
    if match := re.fullmatch(r"(.+)/([0-9a-fA-F]{12})(/0/power)?", topic):
        base, status = match[1], f"{match[1]}/{match[2]}/status"
        power, valid = f"{base}/{match[2]}/0/power", f"{status}/reachable"
    else:
        base = topic.removesuffix("/ac/power")
        power, valid, status = f"{base}/ac/power", f"{base}/ac/is_valid", f"{base}/+/status"
    offline = Signal(f"{base}/dtu/status", ("offline",))
    return Wiring((power,), invalid=Signal(valid, ("0",)), gone=offline, limits_under=status)


def _ahoydtu(topic: str) -> Wiring:
    channel = topic.removesuffix("/P_AC")
    if not channel.endswith(("/total", "/ch0")):
        channel += "/total"
    wiring = Wiring((f"{channel}/P_AC", channel), ("P_AC",))
    if channel.endswith("/ch0"):
        return replace(wiring, gone=Signal(channel[:-3] + "available", ("0", "4")))
    return wiring


def _tasmota(topic: str) -> Wiring:
    base = topic.removesuffix("/SENSOR") if "/" in topic else f"tele/{topic}"
    offline = Signal(f"{base}/LWT", ("offline",))
    return Wiring((f"{base}/SENSOR",), ("ENERGY.Power",), absolute=True, gone=offline)


_SHELLY_FIELDS = {
    "switch:0": "apower", "pm1:0": "apower", "em1:0": "act_power", "em:0": "total_act_power",
}  # fmt: skip


def _shelly(topic: str) -> Wiring:
    base = re.sub(r"/((relay|emeter)/\d+/power|status/[^/]+|events/rpc)$", "", topic)
    topics: tuple[str, ...] = (topic,)
    if base == topic:
        first_generation = (f"{base}/relay/0/power", f"{base}/emeter/0/power")
        topics = first_generation if base.startswith("shellies/") else (f"{base}/events/rpc",)
    in_events = (f"params.{part}.{field}" for part, field in _SHELLY_FIELDS.items())
    paths = (*dict.fromkeys(_SHELLY_FIELDS.values()), *in_events)
    return Wiring(topics, paths, absolute=True, gone=Signal(f"{base}/online", ("false",)))


def _victron(topic: str) -> Wiring:
    portal, _, path = topic.removeprefix("N/").partition("/")
    system = f"N/{portal}/system/0"
    on_ac = (
        f"{system}/Ac/PvOn{side}/L{phase}/Power"
        for side in ("Grid", "Output", "Genset")
        for phase in "123"
    )
    wiring = Wiring((f"N/{portal}/{path}",), ("value",), keep_alive_topic=f"R/{portal}/keepalive")
    if path:
        return wiring
    limited = Signal(f"N/{portal}/solarcharger/+/MppOperationMode", ("1",), "value")
    return replace(wiring, topics=(f"{system}/Dc/Pv/Power", *on_ac), curtailed=limited)


def _evcc(topic: str) -> Wiring:
    base = topic.removesuffix("/site/pvPower")
    return Wiring((f"{base}/site/pvPower",), gone=Signal(f"{base}/status", ("offline",)))


def _solar_assistant(topic: str) -> Wiring:
    return Wiring((topic if topic.endswith("/state") else f"{topic}/total/pv_power/state",))


def _home_assistant(topic: str) -> Wiring:
    entity = topic.removesuffix("/state")
    return Wiring(
        (f"{entity}/state",),
        gone=Signal("homeassistant/status", ("offline",)),
        unit_topic=f"{entity}/unit_of_measurement",
        hold_s=1860,  # it sends only changes, and asks some makers' clouds every 15 minutes
    )


@dataclass(frozen=True)
class Preset:
    wire: Callable[[str], Wiring]
    topic: str  # the default, or an example if `has_default` is off
    has_default: bool = True


PRESETS: Mapping[str, Preset] = {
    "opendtu": Preset(_opendtu, "solar"),
    "ahoydtu": Preset(_ahoydtu, "inverter"),
    "tasmota": Preset(_tasmota, "tele/pv-plug/SENSOR", has_default=False),
    "shelly": Preset(_shelly, "shellyplus1pm-a8032ab12345", has_default=False),
    "victron": Preset(_victron, "N/c0619ab12345", has_default=False),
    "evcc": Preset(_evcc, "evcc"),
    "solar-assistant": Preset(_solar_assistant, "solar_assistant"),
    "home-assistant": Preset(_home_assistant, "ha/sensor/pv_power/state", has_default=False),
}


def wire(preset: str, topic: str | None) -> Wiring:
    found = PRESETS[preset]
    if topic is None and not found.has_default:
        raise InputError(
            f'preset "{preset}" needs the device\'s topic, such as topic = "{found.topic}"; '
            "`edgepv check` lists those on your broker"
        )
    return found.wire((topic or found.topic).rstrip("/"))
