"""Listening to the broker for a while, to learn what the configured meters deliver."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from edgepv.config import Config
from edgepv.config.meter import MeterConfig
from edgepv.meter import Meter
from edgepv.meter.finding import Finder
from edgepv.mqtt.broker import Connection

# After the first values, time for a device's other parts and signals to follow.
_LINGER_S = 1


@dataclass
class Heard:
    topic: str | None = None  # of the latest message with power
    values_w: list[float] = field(default_factory=list)
    live: bool = False  # whether the values are new, not retained
    problem: str | None = None
    unreadable: bool = False


class _Ear:
    """A meter that, unlike the daemon's, also reads what was retained, and says so."""

    def __init__(self, config: MeterConfig, capacity_w: float) -> None:
        self.meter = Meter([config], capacity_w)
        self.heard = Heard()
        self._topics = config.wiring().topics
        self._counts = config.counts_energy

    def hear(self, topic: str, data: bytes, retained: bool) -> None:
        now_s, heard = time.time(), self.heard
        # A counter's old value would make a false rate.
        if not (retained and self._counts and topic in self._topics):
            self.meter.receive(topic, data, False, now_s)
        (device,) = self.meter.devices[:1]
        heard.problem, heard.unreadable = device.problem, device.unreadable
        power_w = self.meter.power_w(now_s)
        if topic in self._topics:
            heard.topic = topic
            if power_w is not None:
                earlier_w = heard.values_w[-99:] if heard.live and len(self._topics) == 1 else []
                heard.values_w, heard.live = [*earlier_w, power_w], not retained
        if heard.problem and not heard.live:
            heard.values_w = []


@contextmanager
def listen(config: Config, finder: Finder) -> Iterator[Callable[[float], list[Heard]]]:
    """Connects, or raises. The function waits for every meter, at most so many seconds."""
    ears = [_Ear(meter, config.site.capacity_w) for meter in config.meters]

    def hear(topic: str, data: bytes, retained: bool) -> None:
        finder.see(topic, data)
        for ear in ears:
            ear.hear(topic, data, retained)

    def wait(most_s: float) -> list[Heard]:
        end_s = time.monotonic() + most_s
        while time.monotonic() < end_s:
            for ear in ears:
                for topic, data in ear.meter.keep_alives(time.time()):
                    connection.publish(topic, data, retain=False)
            if ears and all(ear.heard.live for ear in ears):
                end_s = min(end_s, time.monotonic() + _LINGER_S)
            time.sleep(0.1)
        return [ear.heard for ear in ears]

    # The meters' own topics too, in case the broker allows this user no more than those.
    topics = ["#", *(topic for ear in ears for topic in ear.meter.topics)]
    with Connection(config.mqtt, topics, hear) as connection:
        yield wait
