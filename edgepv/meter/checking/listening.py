"""Running a site's meters for a while, to learn what each delivers."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from edgepv.config.meter_kinds import MqttMeter
from edgepv.meter import Meter
from edgepv.meter.device import Device

# After the first values, time for a device's other parts and signals to follow.
_LINGER_S = 1
_LOOK_EVERY_S = 0.1


@dataclass
class Heard:
    device: Device
    topics: tuple[str, ...] = ()  # of its value, if that comes over MQTT
    unit_topic: str | None = None
    topic: str | None = None  # of the latest message with a value
    values: list[float] = field(default_factory=list)
    live: bool = False  # whether the values are new, not retained

    @property
    def settled(self) -> bool:
        """Whether waiting longer would show nothing more."""
        if self.device.optional or self.device.config.is_imported:
            return True
        return self.live or (not self.topics and self.device.problem is not None)

    @property
    def is_being_asked(self) -> bool:
        """Whether the device's first request has neither been answered nor failed yet."""
        unheard = self.device.reading_s is None and self.device.problem is None
        return unheard and not self.topics and not self.settled

    def note(self, now_s: float, live: bool) -> None:
        value = self.device.value(now_s)
        if not math.isnan(value):
            earlier = self.values[-99:] if self.live and len(self.topics) <= 1 else []
            self.values, self.live = [*earlier, value], live or self.device.config.is_state


class Listener:
    """Collects each meter's values. Unlike the daemon, it also reads retained messages."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._lock = threading.Lock()
        self.heard = [Heard(device) for device in meter.devices]
        for each in self.heard:
            if isinstance(each.device.config, MqttMeter):
                wiring = each.device.config.wiring()
                each.topics, each.unit_topic = wiring.topics, wiring.unit_topic

    def hear(self, topic: str, data: bytes, retained: bool) -> None:
        with self._lock:
            now_s = time.time()
            concerned = [each for each in self.heard if topic in each.topics]
            # A counter's old value would make a false rate.
            as_new = not any(each.device.config.counts_energy for each in concerned)
            self._meter.receive(topic, data, retained and not as_new, now_s)
            for each in concerned:
                each.topic = topic
                each.note(now_s, not retained)
            for each in self.heard:
                if topic == each.unit_topic:
                    each.values = []
                    each.note(now_s, each.live)
                if each.device.problem and not each.live:
                    each.values = []

    def wait(
        self, most_s: float, asking_s: float, publish: Callable[[str, bytes], object] | None
    ) -> None:
        """Wait until every meter has answered, for at most `most_s`.

        A request that is under way gets `asking_s`, so that the cause of its failure can be shown.
        `publish` sends to the broker, and is None without a connection.
        """
        end_s, asked_s = time.monotonic() + most_s, time.monotonic() + asking_s
        asking = False
        while time.monotonic() < (max(end_s, asked_s) if asking else end_s):
            time.sleep(_LOOK_EVERY_S)
            for topic, data in self._meter.keep_alives(time.time()):
                if publish:
                    publish(topic, data)
            with self._lock:
                asking = any(each.is_being_asked for each in self.heard)
                for each in self.heard:
                    if not each.topics:
                        each.note(time.time(), live=True)
                awaited = [each for each in self.heard if publish or not each.topics]
                if (self.heard or not publish) and all(each.settled for each in awaited):
                    end_s = min(end_s, time.monotonic() + _LINGER_S)
