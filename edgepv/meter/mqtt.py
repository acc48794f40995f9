"""Meters that publish over MQTT: their values, and the signals that say whether to believe them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from edgepv.config.meter import PV, UNITS
from edgepv.config.meter_kinds import MqttMeter
from edgepv.config.presets import Signal, Wiring
from edgepv.core.errors import InputError
from edgepv.core.times import HOUR_S
from edgepv.meter import payload
from edgepv.meter.device import Device, parse
from edgepv.meter.throttling.hoymiles import Limits

MAX_PER_SECOND = 10  # messages read of one topic; of any more, only the last is read
MAX_WILDCARD_TOPICS = 256
KEEP_ALIVE_EVERY_S = 30

_KEEP_ALIVE_LASTS_S = 60
_NO_REPUBLISH = b'{"keepalive-options":["suppress-republish"]}'
# A part of a sum that vanishes from above this share of kWp has failed. Below it, the part is taken
# to be asleep.
_AWAKE_PU = 0.02
# A part that is missing for this long may have been removed, so the other parts count as the whole.
_PART_MISSED_S = 12 * HOUR_S


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    data: bytes
    retained: bool
    time_s: float

    @property
    def content(self) -> object:
        return payload.decode(self.data)


Handler = Callable[[Message], None]


class Subscriber:
    """Turns the messages of one device's topics into its values."""

    def __init__(self, device: Device, wiring: Wiring) -> None:
        self.device = device
        self.wiring = wiring
        self._unit = "W"
        self._invalid = False
        self._throttling_topics: set[str] = set()
        self._limits = Limits()
        self.reset()

    def reset(self) -> None:
        self._parts: dict[str, float] = {}
        self._awake: set[str] = set()
        self._missed_s: dict[str, float] = {}
        self._heard_s = -math.inf

    def interrupt(self, now_s: float) -> None:
        self._parts.clear()
        self.device.interrupt(now_s)

    def handlers(self) -> Iterator[tuple[str, Handler]]:
        """Yield each topic filter with its handler. Signals and units count even when retained."""
        wiring = self.wiring
        yield from ((topic, self._on_part) for topic in wiring.zero_on_failure)
        if wiring.alive_topic:
            yield wiring.alive_topic, self._on_alive
        yield from ((topic, self._on_value) for topic in wiring.topics)
        if wiring.invalid:
            yield wiring.invalid.topic, partial(self._on_invalid, wiring.invalid)
        yield from ((signal.topic, partial(self._on_gone, signal)) for signal in wiring.gone)
        if wiring.curtailed:
            yield wiring.curtailed.topic, partial(self._on_curtailed, wiring.curtailed)
        if wiring.limits_under:
            yield from ((f"{wiring.limits_under}/{end}", self._on_limit) for end in Limits.TOPICS)
        if wiring.unit_topic:
            yield wiring.unit_topic, self._on_unit

    def read(self, handler: Handler, message: Message) -> None:
        with suppress(InputError):  # a signal that cannot be read changes nothing
            handler(message)
        power_w = self.device.value(message.time_s)
        self.device.throttled = bool(self._throttling_topics) or self._limits.bind(
            power_w, message.time_s
        )

    def _on_value(self, message: Message) -> None:
        device = self.device
        if message.retained and not device.config.is_state:
            device.problem = device.problem or "only a retained message came, whose age is unknown"
            return
        try:
            value = parse(device.config, payload.select(message.content, self.wiring.json_paths))
        except InputError as error:
            about_other_things = isinstance(error, payload.AbsentError) and (
                device.reading_s or message.topic == self.wiring.alive_topic
            )
            if about_other_things:
                device.problem = device.problem if device.reading_s else str(error)
            else:
                device.problem, device.unreadable = str(error), True
            return
        if device.config.is_state or message.time_s - self._heard_s > device.hold_s:
            self._parts.clear()
        self._parts[message.topic], self._heard_s = value, message.time_s
        if len(self.wiring.topics) > 1 and device.config.measures == PV:
            self._watch(message, value, failed=math.isnan(value))
        if not self._pass_on(message.time_s) and not self.wiring.unit_topic:
            del self._parts[message.topic]

    def _pass_on(self, now_s: float) -> bool:
        """Give the sum of the parts to the device, and return False if the sum is impossible."""
        device, wiring = self.device, self.wiring
        if self._invalid:
            return True
        for topic, missed_s in self._missed_s.items():
            if now_s - missed_s < _PART_MISSED_S:
                device.fail(f"{topic} dropped out while it was producing", now_s)
                return True
        if self._unit.endswith("h"):
            device.fail(f'this is an energy counter; set unit = "{self._unit}"', now_s, True)
            return True
        left_out = () if all(topic in self._parts for topic in wiring.phases) else wiring.phases
        known = [v for t, v in self._parts.items() if t not in left_out and not math.isnan(v)]
        total = sum(known) if known else math.nan
        try:
            device.take(-total if wiring.negated else total, now_s, self._unit, wiring.absolute)
        except InputError as error:
            device.problem, device.unreadable = str(error), True
            return False
        return True

    def _watch(self, message: Message, value: float, failed: bool) -> None:
        """Notes a part that drops out by day, so that the rest is not taken for the whole."""
        if not failed:
            self._missed_s.pop(message.topic, None)
        elif message.topic in self._awake:
            self._missed_s[message.topic] = message.time_s
        _switch(self._awake, message.topic, abs(value) > _AWAKE_PU * self.device.capacity_w)

    def _on_part(self, message: Message) -> None:
        if not message.retained and not math.isnan(value := payload.number(message.content)):
            self._watch(message, value, failed=value == 0)
            if self._parts:
                self._pass_on(message.time_s)

    def _on_alive(self, message: Message) -> None:
        if not message.retained and self._parts:
            self._heard_s = message.time_s
            self.device.confirm(message.time_s)

    def _on_invalid(self, signal: Signal, message: Message) -> None:
        self._invalid = _is_on(signal, message)
        self._on_gone(signal, message)

    def _on_gone(self, signal: Signal, message: Message) -> None:
        if _is_on(signal, message):
            self._parts.clear()
            problem = f"{message.topic} says that the device is out of reach"
            self.device.fail(problem, message.time_s)

    def _on_curtailed(self, signal: Signal, message: Message) -> None:
        _switch(self._throttling_topics, message.topic, _is_on(signal, message))

    def _on_limit(self, message: Message) -> None:
        live_s = None if message.retained else message.time_s
        self._limits.note(message.topic, payload.number(message.content), live_s)

    def _on_unit(self, message: Message) -> None:
        unit = message.content
        if isinstance(unit, str) and unit in UNITS and unit != self._unit:
            self._unit = unit
            if self._parts:  # Statestream sends a state before its unit
                self._pass_on(message.time_s)


@dataclass(slots=True)
class _Route:
    handlers: list[tuple[Subscriber, Handler]]
    count: int = 0  # messages in `second`
    second: int = 0


class Router:
    """Hands each message to the MQTT meters that it concerns, at a bounded rate."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self._subscribers = [
            Subscriber(device, device.config.wiring())
            for device in devices
            if isinstance(device.config, MqttMeter)
        ]
        self._filters = [(f, (s, on)) for s in self._subscribers for f, on in s.handlers()]
        self.topics = tuple(dict.fromkeys(topic_filter for topic_filter, _ in self._filters))
        self._routes = {topic: self._route(topic) for topic in self.topics if "+" not in topic}
        self.reset()

    def reset(self) -> None:
        self._waiting: dict[str, Message] = {}
        self._kept_alive_s = -math.inf
        for subscriber in self._subscribers:
            subscriber.reset()

    def receive(self, message: Message) -> None:
        route = self._routes.get(message.topic) or self._new_route(message.topic)
        if route is None:
            return
        if route.second != int(message.time_s):
            route.second, route.count = int(message.time_s), 0
        route.count += 1
        if route.count > MAX_PER_SECOND:
            self._waiting[message.topic] = message
        else:
            self._read(message)

    def read_waiting(self, now_s: float) -> None:
        """Read the last message of each topic that sent too many."""
        while self._waiting:
            topic, message = self._waiting.popitem()
            self._read(Message(topic, message.data, message.retained, now_s))

    def interrupt(self, now_s: float) -> None:
        self.read_waiting(now_s)
        for subscriber in self._subscribers:
            subscriber.interrupt(now_s)
        self._kept_alive_s = -math.inf

    def keep_alives(self, now_s: float) -> list[tuple[str, bytes]]:
        age_s = abs(now_s - self._kept_alive_s)
        if age_s < KEEP_ALIVE_EVERY_S:
            return []
        self._kept_alive_s = now_s
        # An empty keep-alive asks for every value again, which is needed only after a break.
        data = b"" if age_s > _KEEP_ALIVE_LASTS_S else _NO_REPUBLISH
        topics = dict.fromkeys(each.wiring.keep_alive_topic for each in self._subscribers)
        return [(topic, data) for topic in topics if topic]

    def _route(self, topic: str) -> _Route:
        return _Route([entry for wanted, entry in self._filters if _matches(wanted, topic)])

    def _new_route(self, topic: str) -> _Route | None:
        if len(self._routes) < len(self.topics) + MAX_WILDCARD_TOPICS:
            route = self._route(topic)
            if route.handlers:
                return self._routes.setdefault(topic, route)
        return None

    def _read(self, message: Message) -> None:
        for subscriber, handler in self._routes[message.topic].handlers:
            subscriber.read(handler, message)


def _matches(topic_filter: str, topic: str) -> bool:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )


def _is_on(signal: Signal, message: Message) -> bool:
    paths = (signal.json_path,) if signal.json_path else ()
    return payload.is_one_of(payload.select(message.content, paths), signal.when)


def _switch(topics: set[str], topic: str, on: bool) -> None:
    if on:
        topics.add(topic)
    else:
        topics.discard(topic)
