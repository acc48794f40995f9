"""From MQTT messages to five-minute readings. It has no clock or socket of its own."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.config.meter import MeterConfig
from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.meter.device import Device, Handler

MAX_PER_SECOND = 10  # messages read of one topic; of the rest, the last stands for all
MAX_WILDCARD_TOPICS = 256
MAX_POWER_PU = 5  # more than this many times kWp is no reading
KEEP_ALIVE_EVERY_S = 30

_KEEP_ALIVE_LASTS_S = 60
_NO_REPUBLISH = b'{"keepalive-options":["suppress-republish"]}'
# Time that runs back by less is two threads reading the clock, not a step.
_JITTER_S = 5
_MIN_CURTAILED_S = SLOT_S / 10


@dataclass(slots=True)
class _Route:
    handlers: list[tuple[Device, Handler]]
    count: int = 0  # messages in `second`
    second: int = 0


class Meter:
    """All of a site's meters, added up. Any thread may call it."""

    def __init__(self, configs: Sequence[MeterConfig], capacity_w: float) -> None:
        self.devices = [Device(config, MAX_POWER_PU * capacity_w) for config in configs]
        self._filters = [(f, (d, handler)) for d in self.devices for f, handler in d.handlers()]
        self.topics = tuple(dict.fromkeys(topic_filter for topic_filter, _ in self._filters))
        self._routes = {topic: self._route(topic) for topic in self.topics if "+" not in topic}
        self._lock = threading.RLock()
        self.reset()

    def reset(self) -> None:
        """After a step of the clock: drop the open slots, whose times were wrong."""
        with self._lock:
            for device in self.devices:
                device.reset()
            self._waiting: dict[str, tuple[bytes, bool]] = {}
            self._now_s = self._closed_s = self._kept_alive_s = -math.inf
            self._started_s = math.inf

    def receive(self, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        with self._lock:
            route = self._routes.get(topic) or self._new_route(topic)
            if route is None:
                return
            self._move_to(now_s)
            if route.second != int(self._now_s):
                route.second, route.count = int(self._now_s), 0
            route.count += 1
            if route.count > MAX_PER_SECOND:
                self._waiting[topic] = data, retained
            else:
                self._read(topic, data, retained)

    def interrupt(self, now_s: float) -> None:
        """The broker is gone, so a value may change unheard: hold none."""
        with self._lock:
            self._move_to(now_s)
            self._read_waiting()
            for device in self.devices:
                device.interrupt(self._now_s)
            self._kept_alive_s = -math.inf

    def close(self, now_s: float) -> Readings:
        """The slots that were finished since the last call, where every meter has a mean."""
        with self._lock:
            self._move_to(now_s)
            final_s = min((d.settle(self._now_s) for d in self.devices), default=self._now_s)
            end_s = floor_to(final_s, SLOT_S)
            means = [device.power.means.take(end_s) for device in self.devices]
            curtailed = [d.curtailed.take(end_s, _MIN_CURTAILED_S) for d in self.devices]
            known = {s for s in (means[0] if means else ()) if all(s in each for each in means)}
            slots = sorted(slot_s for slot_s in known if slot_s >= self._closed_s)
            self._closed_s = max(self._closed_s, end_s)
        return Readings(
            np.array(slots, dtype=np.int64),
            SLOT_S,
            np.array([sum(each[slot_s] for each in means) for slot_s in slots], dtype=float),
            np.array([any(slot_s in each for each in curtailed) for slot_s in slots], dtype=bool),
        )

    def keep_alives(self, now_s: float) -> list[tuple[str, bytes]]:
        """What to publish now, unretained, so that a Victron system goes on sending."""
        with self._lock:
            age_s = abs(now_s - self._kept_alive_s)
            if age_s < KEEP_ALIVE_EVERY_S:
                return []
            self._kept_alive_s = now_s
        # An empty one asks for every value again, which is needed only after a break.
        data = b"" if age_s > _KEEP_ALIVE_LASTS_S else _NO_REPUBLISH
        topics = dict.fromkeys(device.wiring.keep_alive_topic for device in self.devices)
        return [(topic, data) for topic in topics if topic]

    @property
    def last_reading_s(self) -> float | None:
        """When the meter that has been quiet longest last gave a value."""
        times_s = [device.reading_s for device in self.devices]
        known = [time_s for time_s in times_s if time_s is not None]
        return min(known) if known and len(known) == len(times_s) else None

    def power_w(self, now_s: float) -> float | None:
        with self._lock:
            total = sum(device.power.power_w(now_s) for device in self.devices)
        return total if self.devices and not math.isnan(total) else None

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        """Of meters that give no readings. Many sleep at night, so silence gets a day."""
        notices = []
        for device in self.devices:
            topic = device.wiring.topics[0]
            quiet_s = now_s - (device.reading_s or self._started_s)
            if device.unreadable and (device.reading_s is None or quiet_s > HOUR_S):
                notices.append(Notice("meter_unreadable", f"Meter {topic}: {device.problem}."))
            elif quiet_s > DAY_S:
                cause = device.problem or "check the device, and the topic with `edgepv check`"
                message = f"Meter {topic} has given no reading for {quiet_s // HOUR_S:.0f} h"
                notices.append(Notice("meter_silent", f"{message}: {cause}."))
        return tuple(notices)

    def _route(self, topic: str) -> _Route:
        return _Route([entry for wanted, entry in self._filters if _matches(wanted, topic)])

    def _new_route(self, topic: str) -> _Route | None:
        if len(self._routes) < len(self.topics) + MAX_WILDCARD_TOPICS:
            route = self._route(topic)
            if route.handlers:
                return self._routes.setdefault(topic, route)
        return None

    def _move_to(self, now_s: float) -> None:
        if now_s < self._now_s - _JITTER_S:
            self.reset()
        if self._waiting and int(now_s) > self._now_s:
            self._read_waiting()
        self._now_s = max(self._now_s, now_s)
        self._started_s = min(self._started_s, now_s)

    def _read_waiting(self) -> None:
        while self._waiting:
            topic, message = self._waiting.popitem()
            self._read(topic, *message)

    def _read(self, topic: str, data: bytes, retained: bool) -> None:
        for device, handler in self._routes[topic].handlers:
            device.read(handler, topic, data, retained, self._now_s)


def _matches(topic_filter: str, topic: str) -> bool:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )
