"""The real daemon in a process of its own, on a real broker, with a clock that the test moves."""

import atexit
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from edgepv.config import load_config
from edgepv.core.times import DAY_S, SLOT_S, floor_to, format_time, parse_time
from edgepv.daemon.state import sun_cache
from edgepv.history.store import read_history
from edgepv.physics.ephemeris import compute_sun
from tests.support.broker import DEADLINE_S

START_S = parse_time("2026-06-01T08:00Z")
METER_TOPIC = "solar/power"
SITE = """
[site]
name = "roof"
latitude = 52.0
longitude = 5.0
timezone = "Europe/Amsterdam"

[[array]]
kwp = 5
tilt = 30
azimuth = 180
"""
_ROOT = Path(__file__).parents[2]


def config_text(broker, weather_url=None, more="", site=SITE, meter=f'topic = "{METER_TOPIC}"'):
    """Without a URL there is no weather: no test may reach the real service."""
    weather = f'[[weather]]\nprovider = "open-meteo"\nurl = "{weather_url}"\n'
    parts = ["" if weather_url else "weather = []", site, weather if weather_url else ""]
    return "\n".join([*parts, f"[[meter]]\n{meter}" if meter else "", broker.toml, more])


def codes(health):
    return {warning["code"] for warning in health["warnings"]}


@lru_cache(maxsize=8)
def _sun_file(site, day_s):
    table = compute_sun(site, day_s - 12 * DAY_S, day_s + 40 * DAY_S)
    return sun_cache.place_mark(site) + table.to_bytes()


class _Launchers:
    """The processes that import the daemon and fork it. They are kept, as each takes 1 s to start.

    A launcher runs no daemon itself, so nothing of one test reaches the next.
    """

    def __init__(self):
        self._idle = []
        atexit.register(self._close)

    def take(self, wrapper):
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTEST_CURRENT_TEST": ""}
        for launcher in () if wrapper else self._idle:
            if launcher.environment == environment:
                self._idle.remove(launcher)
                return launcher
        launcher = subprocess.Popen(
            [*wrapper, sys.executable, "-m", "tests.support.daemon_process"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, cwd=_ROOT, env=environment,
        )  # fmt: skip
        launcher.environment, launcher.is_wrapped = environment, bool(wrapper)
        return launcher

    def give_back(self, launcher):
        if launcher.is_wrapped or launcher.poll() is not None:
            launcher.communicate()
        else:
            self._idle.append(launcher)

    def _close(self):
        for launcher in self._idle:
            launcher.communicate()


_launchers = _Launchers()


class DaemonDied(Exception):
    pass


class Gateway:
    """`with Gateway(tmp_path, broker, config_text(broker)) as gateway: gateway.start()`.

    `gateway.ems` is a client that hears all of the site's topics. The sun's table is put in the
    state directory beforehand, unless `sun` is false, which saves each test a child process.
    """

    def __init__(self, folder, broker, text, now_s=START_S, sun=True, wrapper=()):
        folder.mkdir(exist_ok=True)
        self.config, self.state = folder / "site.toml", folder / "state"
        self._log = folder / "daemon.log"
        self.config.write_text(text)
        config = load_config(self.config)
        self.site, self.root = config.site, config.mqtt.root_topic(config.site.name)
        self.broker, self.ems = broker, None
        self.now_s, self.steady_s, self.synced = now_s, 0, None
        self.pid = self._control = None
        if sun:
            self.state.mkdir(exist_ok=True)
            table = _sun_file(self.site, floor_to(now_s, DAY_S))
            (self.state / sun_cache.FILE_NAME).write_bytes(table)
        self._sockets = Path(tempfile.mkdtemp())
        self._launcher = _launchers.take(wrapper)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        _launchers.give_back(self._launcher)
        shutil.rmtree(self._sockets)
        print(self.log[-6000:])

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def listen(self, tls=None):
        """Again after the broker was restarted."""
        self.ems = self.broker.client(f"{self.root}/#", tls=tls)

    def spawn(self, env=None, die_in_write=0, prelude="", children=False):
        """Start it, and do not wait. `prelude` is code that its process runs first.

        Only with `children` does it decode its config and fetch the weather in child processes,
        as it really does. A child for each request would make a simulated year take minutes.
        """
        address = self._sockets / "control"
        address.unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(address))
        self._listener.listen()
        job = {
            "argv": ["run", str(self.config), "--state", str(self.state)],
            "moment": (self.now_s, self.steady_s, self.synced),
            "log": str(self._log), "control": str(address),
            "env": env or {}, "die_in_write": die_in_write, "prelude": prelude,
            "children": children,
        }  # fmt: skip
        self._launcher.stdin.write(json.dumps(job).encode() + b"\n")
        self.pid = self._read_number()

    def start(self, **options):
        """Start it, and return the first `health` that it publishes."""
        if self.ems is None:
            self.listen()
        self.drain()
        self.spawn(**options)
        self.advance(0)
        return self.next("health")

    def drain(self):
        """Forget all that the broker has been given so far."""
        self.ems.publish(f"{self.root}/mark", b"")
        self.ems.next(f"{self.root}/mark")
        self.ems.forget()

    def advance(self, seconds, settle=True):
        """Let time pass at a stroke, and return once the daemon has dealt with it.

        To `settle` is to wait for the weather service's answer and the broker's receipts too.
        """
        self.steady_s += seconds
        self.set_clock(self.now_s + seconds, settle)

    def set_clock(self, now_s, settle=True):
        """A step: no time passes."""
        self.now_s = now_s
        self.ask("set", (now_s, self.steady_s, self.synced), settle)

    def measure(self, payload, topic=METER_TOPIC):
        """Send a meter's message, and return once the daemon has it."""
        before = self.ask("received", 0, 0)
        for _ in range(DEADLINE_S):  # it may not have subscribed yet
            self.ems.publish(topic, payload if isinstance(payload, bytes) else str(payload))
            if self.ask("received", before + 1, 1) > before:
                return
        raise AssertionError("the daemon does not hear the meter")

    def produce(self, power_w, slots=1):
        for _ in range(slots):
            self.measure(power_w)
            self.advance(SLOT_S)

    def live(self, seconds, power_w, every_s=SLOT_S):
        """For long spans. The meter's messages, `power_w(times)`, skip the broker."""
        times_s = np.arange(self.now_s, self.now_s + seconds, every_s)
        messages = zip(times_s.tolist(), power_w(times_s).tolist(), strict=True)
        until = self.now_s + seconds, self.steady_s + seconds, self.synced
        self.ask("hear_until", until, METER_TOPIC, list(messages))
        self.advance(seconds)

    def next(self, name, where=lambda payload: True):
        """The next payload on one of the site's topics that was issued at the present time."""
        issued = format_time(self.now_s)

        def fits(message):
            fresh = message.payload and not message.retain and message.json["issued"] == issued
            return fresh and where(message.json)

        return self.ems.next(f"{self.root}/{name}", fits).json

    def latest(self, name):
        """What the broker now retains."""
        self.ems.publish(f"{self.root}/mark", b"")
        self.ems.next(f"{self.root}/mark")
        return self.ems.on(f"{self.root}/{name}")[-1].json

    def stored(self):
        """The readings on disk, by time."""
        readings, _ = read_history(self.state)
        return dict(zip(readings.time_s.tolist(), readings.power_w.tolist(), strict=True))

    def ask(self, *command):
        try:
            if self._control is None:
                self._await(self._listener)
                self._control = Connection(self._listener.accept()[0].detach())
            self._control.send(command)
            self._await(self._control)
            return self._control.recv()
        except (EOFError, ConnectionError):
            raise DaemonDied(self.log[-3000:]) from None

    def signal(self, number):
        os.kill(self.pid, number)

    def wait(self):
        """Its exit status."""
        status, self.pid = self._read_number(), None
        self._listener.close()
        if self._control:
            self._control.close()
        self._control = None
        return status

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        if self.pid:
            with suppress(ProcessLookupError):
                self.signal(signal.SIGKILL)
            self.wait()

    def _await(self, channel):
        ready, _, _ = select.select([channel, self._launcher.stdout], [], [], 3 * DEADLINE_S)
        assert ready, "the daemon does not answer"
        if channel not in ready:
            raise EOFError

    def _read_number(self):
        assert select.select([self._launcher.stdout], [], [], DEADLINE_S)[0], "it does not end"
        return int(self._launcher.stdout.readline())
