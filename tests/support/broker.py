"""A real mosquitto on loopback, and a client that watches it."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from paho.mqtt import client as paho

DEADLINE_S = 90


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", deadline_s=DEADLINE_S):
    """The condition's first true value."""
    end_s = time.monotonic() + deadline_s
    pause_s = 0.001
    while not (value := condition()):
        assert time.monotonic() < end_s, f"waited in vain for {what}"
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.05)
    return value


def _program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    return path or pytest.skip(f"needs {name}")


class Broker:
    """`with Broker() as broker:`. It keeps nothing over a restart.

    `users` maps names to passwords. `settings` are further lines for its listener.
    """

    def __init__(self, users=None, settings=""):
        self._program = _program("mosquitto")
        self._folder = Path(tempfile.mkdtemp(prefix="mosquitto-"))
        self._clients = []
        self.process = None
        self.port = free_port()
        self.users, self.settings = users, settings

    @property
    def toml(self):
        return f'[mqtt]\nhost = "127.0.0.1"\nport = {self.port}\n'

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.close()

    def start(self):
        # Without `user`, root's mosquitto becomes a user who cannot read the test's files.
        lines = ["user root", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        lines += [self.settings, f"allow_anonymous {str(not self.users).lower()}"]
        if self.users:
            passwords = self._folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in self.users.items()))
            subprocess.run([_program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        config, log = self._folder / "mosquitto.conf", self._folder / "log"
        config.write_text("\n".join(lines) + "\n")
        with log.open("w") as file:
            self.process = subprocess.Popen([self._program, "-c", config], stderr=file)
        wait_until(lambda: " running" in log.read_text() or self.process.poll(), "mosquitto")
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        while self._clients:
            self._clients.pop().close()
        if self.process:
            self.process.kill()
            self.process.wait()

    def close(self):
        self.stop()
        shutil.rmtree(self._folder)

    def client(self, *topics, tls=None):
        """Subscribed when this returns; closed when the broker stops."""
        login = next(iter(self.users.items())) if self.users else None
        self._clients.append(Client(self.port, topics, login, tls))
        return self._clients[-1]


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retain: bool
    qos: int

    @property
    def json(self):
        return json.loads(self.payload, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


class Client:
    def __init__(self, port, topics=(), login=None, tls=None):
        self.messages = []
        self._taken = {}
        self._arrival = threading.Condition()
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        if login:
            self._paho.username_pw_set(*login)
        if tls:
            self._paho.tls_set_context(tls)
        ready = threading.Event()
        self._paho.on_message = self._receive
        self._paho.on_subscribe = lambda *_: ready.set()
        self._paho.connect("127.0.0.1", port, keepalive=600)
        self._paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._paho.loop_start()
        self._paho.subscribe([(topic, 1) for topic in topics or ["unused"]])
        assert ready.wait(DEADLINE_S), "the broker did not take the subscription"

    def _receive(self, _client, _data, message):
        with self._arrival:
            self.messages.append(
                Message(message.topic, message.payload, message.retain, message.qos)
            )
            self._arrival.notify_all()

    def publish(self, topic, payload, retain=False, qos=1):
        """With QoS 1, returns once the broker has it."""
        sent = self._paho.publish(topic, payload, qos, retain)
        if qos:
            sent.wait_for_publish(DEADLINE_S)

    def on(self, topic):
        return [message for message in list(self.messages) if message.topic == topic]

    def next(self, topic, where=lambda message: True):
        """The first fitting message on `topic` after the one that this last returned."""

        def find():
            for index in range(self._taken.get(topic, 0), len(self.messages)):
                self._taken[topic] = index + 1
                if self.messages[index].topic == topic and where(self.messages[index]):
                    return self.messages[index]
            return None

        with self._arrival:
            message = self._arrival.wait_for(find, DEADLINE_S)
        assert message, f"waited in vain on {topic}; the last was {str(self.on(topic)[-1:])[:1500]}"
        return message

    def forget(self):
        with self._arrival:
            self.messages.clear()
            self._taken.clear()

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
