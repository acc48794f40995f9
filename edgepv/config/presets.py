"""Where a device publishes its power over MQTT, and what else it says about that value.

A preset takes the configured topic, which is the device's base topic or its full power topic.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from edgepv.core.errors import InputError
from edgepv.core.times import HOUR_S

HOLD_S = 660  # outlasts one lost message of a device that reports every 5 minutes


@dataclass(frozen=True)
class Signal:
    """A state that is on while a topic's value is one of `when`, or below or above a number."""

    topic: str  # may hold `+`; then the signal is on if any matching topic says so
    when: tuple[str, ...]
    json_path: str | None = None


@dataclass(frozen=True)
class Wiring:
    """The topics on which a device sends its value, and the rules for reading them."""

    topics: tuple[str, ...]  # the values on these topics are added up
    json_paths: tuple[str, ...] = ()  # the first of these that a message has is read
    absolute: bool = False  # the sign depends on how the device was fitted
    negated: bool = False  # the device's sign is the opposite of edgepv's
    phases: tuple[str, ...] = ()  # those of `topics` that count only once all of them have sent
    invalid: Signal | None = None  # while it is on, the power is not to be believed
    # Signals that the device is offline, which void its last value until it sends again.
    gone: tuple[Signal, ...] = ()
    alive_topic: str | None = None  # any message there confirms the last value
    # Topics on which a sudden 0 means that a device could not be read.
    zero_on_failure: tuple[str, ...] = ()
    curtailed: Signal | None = None
    # The topic under which OpenDTU sends an inverter's power limit; `+` stands for every inverter.
    limits_under: str | None = None
    unit_topic: str | None = None
    keep_alive_topic: str | None = None
    hold_s: float = HOLD_S
    counter_hold_s: float = HOLD_S  # a counter's slots wait this long for its next rise
    # The device's other values, by what they measure.
    others: Mapping[str, "Wiring"] = field(default_factory=dict)


def _opendtu(topic: str) -> Wiring:
    if match := re.fullmatch(r"(.+)/([0-9a-fA-F]{12})(/0/power)?", topic):
        base, inverter = match[1], f"{match[1]}/{match[2]}"
        power, valid = f"{inverter}/0/power", f"{inverter}/status/reachable"
    else:
        base = topic.removesuffix("/ac/power")
        power, valid, inverter = f"{base}/ac/power", f"{base}/ac/is_valid", f"{base}/+"
    offline = Signal(f"{base}/dtu/status", ("offline",))
    return Wiring((power,), invalid=Signal(valid, ("0",)), gone=(offline,), limits_under=inverter)


def _ahoydtu(topic: str) -> Wiring:
    channel = topic.removesuffix("/P_AC")
    if not channel.endswith(("/total", "/ch0")):
        channel += "/total"
    base = re.sub(r"/total$|(/[^/]+)?/ch0$", "", channel)
    will = Signal(f"{base}/mqtt", ("not_connected", "not connected"))
    wiring = Wiring((f"{channel}/P_AC", channel), ("P_AC",), gone=(will,))
    if channel.endswith("/ch0"):
        return replace(wiring, gone=(will, Signal(channel[:-3] + "available", ("0", "4"))))
    # The total leaves out an inverter that does not answer.
    return replace(wiring, invalid=Signal(f"{base}/status", ("0", "1", "offline", "partial")))


def _tasmota(topic: str) -> Wiring:
    base = topic.removesuffix("/SENSOR") if "/" in topic else f"tele/{topic}"
    offline = Signal(f"{base}/LWT", ("offline",))
    return Wiring((f"{base}/SENSOR",), ("ENERGY.Power",), absolute=True, gone=(offline,))


SHELLY_FIELDS = {
    "switch:0": "apower", "pm1:0": "apower", "em1:0": "act_power", "em:0": "total_act_power",
}  # fmt: skip


def _shelly(topic: str) -> Wiring:
    base = re.sub(r"/((relay|emeter)/\d+/power|status/[^/]+|events/rpc)$", "", topic)
    in_events = (f"params.{part}.{name}" for part, name in SHELLY_FIELDS.items())
    paths = (*dict.fromkeys(SHELLY_FIELDS.values()), *in_events)
    wiring = Wiring((topic,), paths, absolute=True, gone=(Signal(f"{base}/online", ("false",)),))
    if base == topic and base.startswith("shellies/"):
        # The three channels of a 3EM are phases; the two of an EM are separate circuits.
        first, *phases = (f"{base}/emeter/{channel}/power" for channel in range(3))
        topics = (f"{base}/relay/0/power", first, *phases)
        return replace(wiring, topics=topics, phases=tuple(phases))
    # Later generations send the power when it changes, and their energy every minute.
    events = f"{base}/events/rpc"
    return replace(wiring, topics=(events if base == topic else topic,), alive_topic=events)


def _victron(topic: str) -> Wiring:
    portal, _, path = topic.removeprefix("N/").partition("/")

    def paths(*paths: str) -> Wiring:
        return Wiring(
            tuple(f"N/{portal}/{path}" for path in paths),
            ("value",),
            alive_topic=f"N/{portal}/heartbeat",
            keep_alive_topic=f"R/{portal}/keepalive",
        )

    def on_ac(*places: str) -> list[str]:
        return [f"system/0/Ac/{place}/L{phase}/Power" for place in places for phase in "123"]

    if path:
        return paths(path)
    return replace(
        paths("system/0/Dc/Pv/Power", *on_ac("PvOnGrid", "PvOnOutput", "PvOnGenset")),
        curtailed=Signal(f"N/{portal}/solarcharger/+/MppOperationMode", ("1",), "value"),
        others={
            "grid": paths(*on_ac("Grid")),
            "soc": paths("system/0/Dc/Battery/Soc"),
            "battery": replace(paths("system/0/Dc/Battery/Power"), negated=True),
        },
    )


def _evcc(topic: str) -> Wiring:
    base = topic.removesuffix("/site/pvPower")

    def site(*names: str) -> Wiring:
        topics = tuple(f"{base}/site/{name}" for name in names)
        return Wiring(topics, gone=(Signal(f"{base}/status", ("offline",)),))

    return replace(
        site("pvPower"),
        zero_on_failure=(f"{base}/site/pvPower", f"{base}/site/pv/+/power"),
        # The topics were renamed, so each version of evcc sends one of each pair.
        others={
            "grid": site("grid/power", "gridPower"),
            "soc": site("battery/soc", "batterySoc"),
            "battery": site("battery/power", "batteryPower"),
        },
    )


def _solar_assistant(topic: str) -> Wiring:
    if topic.endswith("/state"):
        return Wiring((topic,))
    others = {
        "grid": Wiring((f"{topic}/total/grid_power/state",)),
        "soc": Wiring((f"{topic}/total/battery_state_of_charge/state",)),
        "battery": Wiring((f"{topic}/total/battery_power/state",), negated=True),
    }
    return Wiring((f"{topic}/total/pv_power/state",), others=others)


def _esphome(topic: str) -> Wiring:
    entity = topic.removesuffix("/state")
    node = entity.rsplit("/", 2)[0]
    return Wiring((f"{entity}/state",), gone=(Signal(f"{node}/status", ("offline",)),))


def _home_assistant(topic: str) -> Wiring:
    wiring = _esphome(topic)  # ESPHome's topics look the same, so some configs mix the two up
    return replace(
        wiring,
        gone=(Signal("homeassistant/status", ("offline",)), *wiring.gone),
        unit_topic=f"{topic.removesuffix('/state')}/unit_of_measurement",
        # Home Assistant sends only changes, and announces when it or the sensor goes offline. A
        # clipping inverter can give the same value for hours.
        hold_s=12 * HOUR_S,
        counter_hold_s=1860,  # Home Assistant asks some makers' clouds every 15 minutes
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
    "esphome": Preset(_esphome, "pv-meter/sensor/pv_power/state", has_default=False),
}


def wire(preset: str, topic: str | None) -> Wiring:
    found = PRESETS[preset]
    if topic is None and not found.has_default:
        raise InputError(
            f'preset "{preset}" needs the device\'s topic, such as topic = "{found.topic}"; '
            "`edgepv check` lists the topics on your broker"
        )
    return found.wire((topic or found.topic).rstrip("/"))
