"""The real daemon among a simulated meter, weather service and EMS, all on loopback."""

import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edgepv.core.errors import EdgepvError
from edgepv.core.series import WeatherRun
from edgepv.core.times import SLOT_S, format_time
from edgepv.daemon.clock import Moment
from edgepv.daemon.loop import Daemon
from edgepv.demo import open_meteo
from edgepv.demo.broker import embedded_broker
from edgepv.demo.clock import SetClock
from edgepv.demo.roof import SITE_TOML, World
from edgepv.history.store import Store
from edgepv.mqtt.broker import Connection
from edgepv.outputs.payloads import Payload

_METER_TOPIC = "solar/ac/power"
_PATIENCE_S = 300
_CONFIG = """{site}
[[weather]]
provider = "open-meteo"
url = "{weather_url}"

[mqtt]
port = {broker_port}

[[meter]]
topic = "{meter_topic}"

[http]
port = 0
"""


class Stage:
    def __init__(
        self, world: World, clock: SetClock, daemon: Daemon, running: Future[None]
    ) -> None:
        self._world, self.clock, self.daemon, self._running = world, clock, daemon, running
        self.root_topic = daemon.wiring.link.root_topic
        self._heard: dict[str, bytes] = {}
        self._arrival = threading.Event()
        self.ems = Connection(daemon.config.mqtt, [f"{self.root_topic}/#"], self._receive)

    def received(self, name: str) -> Payload:
        """The latest that the EMS has had on one of the site's topics."""
        payload: Payload = json.loads(self._heard.get(f"{self.root_topic}/{name}", b"{}"))
        return payload

    def await_health(self, wanted: Callable[[Payload], object] = bool) -> None:
        issued = format_time(self.clock.now_s())

        def is_there() -> object:
            health = self.received("health")
            return health.get("issued") == issued and wanted(health)

        self._await(is_there)

    def pass_slot(self) -> float:
        """Five minutes go by. Returns the power that the meter sent for them."""
        now_s = self.clock.now_s()
        power_w = float(self._world.readings.between(now_s, now_s + SLOT_S).power_w[0])
        self.ems.publish(_METER_TOPIC, str(power_w), retain=False)
        self._await(lambda: self.daemon.wiring.meter.last_reading_s == now_s)
        self.clock.advance(SLOT_S)
        self.daemon.wake()
        self.await_health()
        return power_w

    def _receive(self, topic: str, payload: bytes, _retained: bool) -> None:
        self._heard[topic] = payload
        self._arrival.set()

    def _await(self, condition: Callable[[], object]) -> None:
        until_s = time.monotonic() + _PATIENCE_S
        while not condition():
            if self._running.done() or time.monotonic() > until_s:
                raise EdgepvError(f"the daemon has stopped: {self._running.exception(0)}")
            self._arrival.wait(0.01)
            self._arrival.clear()


@contextmanager
def staged(world: World, start_s: int) -> Iterator[Stage]:
    """What came before `start_s` is imported as history."""
    clock = SetClock(Moment(start_s, 0, synced=True))

    def issued() -> list[WeatherRun]:
        return [run for run in world.runs if run.issue_s <= clock.now_s()]

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgepv-demo-")))
        config = folder / "site.toml"
        config.write_text(
            _CONFIG.format(
                site=SITE_TOML,
                weather_url=stack.enter_context(open_meteo.serve(lambda: issued()[-1:])),
                broker_port=stack.enter_context(embedded_broker()),
                meter_topic=_METER_TOPIC,
            )
        )
        with Store(folder, write=True) as store:
            store.import_history([world.readings.between(0, start_s)], issued())
        daemon = Daemon(config, folder, clock)
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(daemon.run)
        stack.callback(daemon.stop)
        stage = Stage(world, clock, daemon, running)
        stack.enter_context(stage.ems)
        yield stage
