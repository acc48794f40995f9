"""A connection to an MQTT broker that keeps itself up and never sends what has gone stale."""

import logging
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import EdgepvError
from edgepv.disk.credentials import read_password, tls_context

log = logging.getLogger(__name__)

# An MQTT 5 broker is told to withhold larger messages. From an older one they are dropped here.
MAX_MESSAGE_BYTES = 256 * 1024
MAX_UNACKNOWLEDGED = 128
_KEEPALIVE_S = 30
_ANSWER_S = 10
_FIRST_RETRY_S = 0.5
# A connection that is lost sooner counts as a failed try. This slows down two clients with the same
# id, which keep pushing each other off the broker.
_STEADY_S = 60
_UNSTEADY_AFTER_LOSSES = 3
_NEW, _OLD = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311

# Topic, payload, and whether the broker had retained it.
OnMessage = Callable[[str, bytes, bool], None]


class Connection:
    """A connection to a broker. Callbacks run on its own thread, and any thread may publish.

    `will` is a topic and a payload, which the broker retains. A connection with a will needs a
    fixed `client_id`, so that the will of a dead connection comes before the messages of the next.
    `keepalive_s` is the longest silence, and also the longest pause between two tries to connect.
    """

    def __init__(
        self,
        config: MqttConfig,
        topics: Iterable[str] = (),
        on_message: OnMessage | None = None,
        *,
        on_connect: Callable[[], None] | None = None,
        on_loss: Callable[[], None] | None = None,
        client_id: str | None = None,
        will: tuple[str, str] | None = None,
        keepalive_s: int = _KEEPALIVE_S,
    ) -> None:
        self._config = config
        self._password = read_password(config.password_file) if config.password_file else None
        files = config.ca_file, config.cert_file, config.key_file
        self._tls = tls_context(*files) if config.tls else None
        self._topics = frozenset(topics)
        self._on_message, self._on_connect, self._on_loss = on_message, on_connect, on_loss
        self._client_id = client_id or f"edgepv-{secrets.token_hex(6)}"
        self._will, self._keepalive_s = will, keepalive_s
        self._change = threading.Condition()
        self._client: _Client | None = None  # while connected
        self._unacknowledged = self._quick_losses = 0
        self._connected_s = 0.0
        self._stopping = False
        self._thread = threading.Thread(target=self._keep_up, name="broker", daemon=True)
        self.problem: str | None = None  # why it is not connected, once it has tried

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def alive(self) -> bool:
        """Whether the connection is up, or is still being tried."""
        return self._thread.is_alive()

    @property
    def refusal(self) -> str | None:
        """A message about a topic that the broker refuses.

        Only MQTT 5 reports refused publishing.
        """
        with self._change:
            refused = dict(self._client.refused) if self._client else {}
        for topic, reason in sorted(refused.items()):
            return self._describe(f"{topic} is refused ({reason}); check its ACL and limits")
        return None

    @property
    def unsteadiness(self) -> str | None:
        recent = time.monotonic() - self._connected_s < _STEADY_S
        if not recent or self._quick_losses < _UNSTEADY_AFTER_LOSSES:
            return None
        return self._describe(
            "it drops the connection again and again; does another daemon use this site's name, "
            "or is the broker's limit on a message's size below 64 kB?"
        )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Deliver what was published, if that is quick, and leave without the will being sent."""
        self.flush(3)
        with self._change:
            was_connected, self._stopping = self.connected, True
            self._change.notify_all()
        if was_connected:
            self._thread.join(3)

    def __enter__(self) -> Self:
        """Connect, or raise an error that says why not.

        This is for commands, which do not retry.
        """
        self.start()
        with self._change:
            self._change.wait_for(lambda: self.connected or self.problem, 3 * _ANSWER_S)
        if not self.connected:
            self.stop()
            raise EdgepvError(self.problem or self._describe("no answer"))
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def publish(self, topic: str, payload: bytes | str, retain: bool = True) -> bool:
        """Publish with QoS 1, and return whether it was sent.

        Without a connection it is dropped.
        """
        with self._change:
            client = self._client
            if client is None or self._unacknowledged >= MAX_UNACKNOWLEDGED:
                return False
            self._unacknowledged += 1
        sent = client.publish(topic, payload, 1, retain)
        with self._change:
            client.pair(sent.mid, topics=[topic])
        return sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def flush(self, timeout_s: float) -> bool:
        """Wait until the broker has acknowledged everything."""
        with self._change:
            self._change.wait_for(lambda: not (self._client and self._unacknowledged), timeout_s)
            return self.connected and not self._unacknowledged

    def subscribe(self, topics: Iterable[str]) -> None:
        """Listen to these topics from now on, and to no others."""
        with self._change:
            before, self._topics = self._topics, frozenset(topics)
            client, after = self._client, self._topics
        if client and before - after:
            client.unsubscribe(sorted(before - after))
        if client and after - before:
            self._listen(client, after - before)

    def _listen(self, client: "_Client", topics: Iterable[str]) -> None:
        ordered = sorted(topics)
        _, number = client.subscribe([(topic, 0) for topic in ordered])
        if number is not None:
            with self._change:
                client.pair(number, topics=ordered)

    def _keep_up(self) -> None:
        delay_s = _FIRST_RETRY_S
        while not self._stopping:
            attempt = self._attempt(_NEW)
            if attempt.may_be_old and not self._stopping:
                attempt = self._attempt(_OLD)
            if self._stopping:
                return
            steady = attempt.accepted and time.monotonic() - self._connected_s >= _STEADY_S
            self._quick_losses = 0 if steady else self._quick_losses + attempt.accepted
            delay_s = _FIRST_RETRY_S if steady else min(2 * delay_s, self._keepalive_s)
            with self._change:
                self.problem = self._describe(attempt.cause)
                self._change.notify_all()
            if attempt.accepted and self._on_loss:
                self._on_loss()
            with self._change:
                self._change.wait_for(lambda: self._stopping, delay_s)

    def _attempt(self, version: MQTTProtocolVersion) -> "_Attempt":
        """Connect, and return when the connection ends.

        Each connection has its own client, since paho would resend old messages.
        """
        attempt = _Attempt()
        client = self._new_client(version, attempt)
        limits = None
        if version == _NEW:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = MAX_MESSAGE_BYTES
        try:
            client.connect(*self._config.address, self._keepalive_s, properties=limits)
        except (OSError, ValueError) as error:
            attempt.cause = _explain(error)
            return attempt
        client.loop_start()
        with self._change:
            self._change.wait_for(
                lambda: attempt.accepted or attempt.ended or self._stopping, _ANSWER_S
            )
            self._change.wait_for(lambda: not attempt.accepted or attempt.ended or self._stopping)
            self._client = None
            if not attempt.accepted and not attempt.cause:
                attempt.may_be_old = True
                attempt.cause = "no MQTT answer; check the port, tls and the client certificate"
            attempt.ended = True
        client.disconnect()
        client.loop_stop()
        return attempt

    def _new_client(self, version: MQTTProtocolVersion, attempt: "_Attempt") -> "_Client":
        client = _Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            userdata=attempt,
            protocol=version,
            reconnect_on_failure=False,
        )
        client.connect_timeout = _ANSWER_S
        if self._config.username:
            client.username_pw_set(self._config.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        client.on_connect = self._answered
        client.on_publish = self._acknowledged
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        client.on_end = lambda: self._ended(attempt)
        return client

    def _answered(
        self, client: Any, attempt: "_Attempt", _flags: Any, reason: ReasonCode, limits: Any
    ) -> None:
        if reason.is_failure:
            attempt.may_be_old = reason == "Unsupported protocol version"
            attempt.cause = f"refused ({str(reason).lower()})"
            if reason in ("Not authorized", "Bad user name or password"):
                attempt.cause += "; check username and password_file"
            return
        client.keep_to(limits)
        with suppress(OSError, AttributeError):
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._change:
            if attempt.ended:
                return
            if self._topics:
                self._listen(client, self._topics)
            self._connected_s = time.monotonic()
            attempt.accepted, attempt.cause = True, "the connection was lost"
            self._client, self._unacknowledged, self.problem = client, 0, None
            self._change.notify_all()
        if not self.unsteadiness:
            log.info("%s", self._describe("connected"))
        if self._on_connect:
            self._on_connect()

    def _subscribed(
        self, client: Any, _attempt: Any, number: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        with self._change:
            client.pair(number, reasons=reasons)

    def _acknowledged(
        self, client: Any, _attempt: Any, number: int, reason: ReasonCode, _: Any
    ) -> None:
        with self._change:
            client.pair(number, reasons=[reason])
            self._unacknowledged -= 1
            self._change.notify_all()

    def _received(self, _client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        if self._on_message and len(message.payload) <= MAX_MESSAGE_BYTES:
            self._on_message(message.topic, bytes(message.payload), message.retain)

    def _ended(self, attempt: "_Attempt") -> None:
        with self._change:
            attempt.ended = True
            self._change.notify_all()

    def _describe(self, cause: str) -> str:
        host, port = self._config.address
        return f"MQTT broker {host}:{port}: {cause}"


class _Attempt:
    accepted = False
    ended = False
    may_be_old = False  # it failed the way a broker without MQTT 5 would
    cause = ""


class _Client(paho.Client):
    """A paho client that says when its thread ends, as no callback does after an exception."""

    on_end: Callable[[], None]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.refused: dict[str, str] = {}  # the reason, by topic
        self._halves: dict[int, dict[str, list[Any]]] = {}

    def keep_to(self, limits: Properties | None) -> None:
        """Keep to the broker's Receive Maximum, which paho ignores and won't set once connected."""
        allowed = getattr(limits, "ReceiveMaximum", self.max_inflight_messages)
        self._max_inflight_messages = max(1, min(allowed, self.max_inflight_messages))

    def pair(self, number: int, **half: list[Any]) -> None:
        """Match a request's `topics` with the broker's `reasons`. Either half may arrive first."""
        both = self._halves.pop(number, {}) | half
        if len(both) < 2:
            self._halves[number] = both
            return
        for topic, reason in zip(both["topics"], both["reasons"], strict=False):
            if reason.is_failure:
                self.refused[topic] = str(reason).lower()
            else:
                self.refused.pop(topic, None)

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        try:
            return super().loop_forever(*args, **kwargs)
        except Exception:
            log.exception("the MQTT connection failed and is made anew")
            return MQTTErrorCode.MQTT_ERR_UNKNOWN
        finally:
            self.on_end()


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused ({error.verify_message}); check ca_file and host"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "no TLS connection came about; check the port, tls and the client certificate"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is it running, and are host and port right?"
    if isinstance(error, socket.gaierror | ValueError):
        return "the host name is unknown"
    return str(getattr(error, "strerror", None) or error).lower()
