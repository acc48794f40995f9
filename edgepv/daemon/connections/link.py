"""The daemon's MQTT connection: it receives readings and update nudges, and publishes."""

from collections.abc import Callable, Iterable

from edgepv.config import Config
from edgepv.core.notice import Notice
from edgepv.daemon.connections.nudge import Nudge
from edgepv.daemon.timing.clock import Clock
from edgepv.meter import Meter
from edgepv.mqtt.broker import Connection


class Link:
    def __init__(
        self, config: Config, meter: Meter, nudge: Nudge, clock: Clock, wake: Callable[[], None]
    ) -> None:
        self._meter, self._nudge, self._clock, self._wake = meter, nudge, clock, wake
        self.root_topic = root = config.mqtt.root_topic(config.site.name)
        self._address = config.mqtt.address
        self._status_topic = f"{root}/status"
        self._nudge_topic = f"{root}/update" if config.update else None
        self._retained: set[str] = set()
        self.wants_publication = False
        self.connection = Connection(
            config.mqtt,
            filter(None, (*meter.topics, self._nudge_topic)),
            self._received,
            on_connect=self._connected,
            on_loss=self._lost,
            client_id=root.replace("/", "-"),
            will=(self._status_topic, "offline"),
        )

    def start(self) -> None:
        self.connection.start()

    def stop(self, successor: "Link | None" = None) -> None:
        """Disconnect, and publish "offline" unless a `successor` takes over the same topics."""
        same_broker = successor is not None and successor._address == self._address
        if successor and same_broker:
            successor._retained = self._retained
        if not (successor and same_broker and successor.root_topic == self.root_topic):
            self.connection.publish(self._status_topic, "offline")
        self.connection.stop()

    def publish(self, messages: Iterable[tuple[str, bytes]], complete: bool = True) -> None:
        """Publish the messages.

        If they are `complete`, also clear retained topics that they lack.
        """
        if not self.connection.publish(self._status_topic, "online"):
            return
        current = set()
        for topic, payload in messages:
            self.connection.publish(topic, payload)
            current.add(topic)
        if complete:
            for topic in self._retained - current:
                self.connection.publish(topic, b"")
            self._retained = current

    def keep_meters_awake(self, now_s: float) -> None:
        if self.connection.connected:
            for topic, payload in self._meter.keep_alives(now_s):
                self.connection.publish(topic, payload, retain=False)

    def warnings(self) -> tuple[Notice, ...]:
        if unsteadiness := self.connection.unsteadiness:
            return (Notice("broker_unsteady", unsteadiness),)
        if problem := self.connection.problem:
            return (Notice("broker_unreachable", problem),)
        refusal = self.connection.refusal
        return (Notice("broker_refuses", refusal),) if refusal else ()

    def _received(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic != self._nudge_topic:
            self._meter.receive(topic, payload, retained, self._clock.now_s())
        elif not retained:
            self._nudge.hear()

    def _connected(self) -> None:
        # The broker may have lost what it retained.
        self.wants_publication = True
        self._wake()

    def _lost(self) -> None:
        self._meter.interrupt(self._clock.now_s())
        self._wake()
