"""The real daemon among simulated meters, a weather service and an EMS, all on loopback."""

import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgepv.config import Config, load_config
from edgepv.config.weather_models import regional_models
from edgepv.core.errors import EdgepvError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import SLOT_S, format_time
from edgepv.daemon.loop import Daemon
from edgepv.daemon.timing.clock import Moment
from edgepv.demo import open_meteo
from edgepv.demo.broker import embedded_broker
from edgepv.demo.clock import SetClock
from edgepv.demo.house import Flows
from edgepv.demo.roof import LATITUDE, LONGITUDE, SITE_TOML, World
from edgepv.history.store import Store
from edgepv.meter.throttling import export_limit
from edgepv.meter.throttling.rules import rule_of
from edgepv.mqtt.broker import Connection
from edgepv.outputs.payloads import Payload

# The default models, by the gateway's name for each. `best_match` is called "open-meteo".
SOURCES = {
    "open-meteo" if model == "best_match" else f"open-meteo/{model}": model
    for model in regional_models(LATITUDE, LONGITUDE)
}
_METER_TOPICS = ("solar/ac/power", "grid/power", "battery/soc")
_PATIENCE_S = 300
_CONFIG = """{site}
[[weather]]
provider = "open-meteo"
url = "{weather_url}"

[satellite]
url = "{weather_url}"

[mqtt]
port = {broker_port}

[[meter]]
topic = "{topics[0]}"

[[meter]]
topic = "{topics[1]}"
measures = "grid"
export_limit_kw = 0

[[meter]]
topic = "{topics[2]}"
measures = "soc"

[http]
port = 0
"""


class Stage:
    def __init__(
        self, flows: Flows, clock: SetClock, daemon: Daemon, running: Future[None], state: Path
    ) -> None:
        self._flows, self.clock, self.daemon, self._running = flows, clock, daemon, running
        self.state = state
        self.root_topic = daemon.wiring.link.root_topic
        self._heard: dict[str, bytes] = {}
        self._arrival = threading.Event()
        self.ems = Connection(daemon.config.mqtt, [f"{self.root_topic}/#"], self._receive)

    def received(self, name: str) -> Payload:
        """Return the latest payload that the EMS has received on one of the site's topics."""
        payload: Payload = json.loads(self._heard.get(f"{self.root_topic}/{name}", b"{}"))
        return payload

    def await_health(self, wanted: Callable[[Payload], object] = bool) -> None:
        issued = format_time(self.clock.now_s())

        def is_there() -> object:
            health = self.received("health")
            return health.get("issued") == issued and wanted(health)

        self._await(is_there)

    def pass_slot(self) -> export_limit.Flows:
        """Let five minutes go by, and return what the meters sent for them."""
        now_s = self.clock.now_s()
        sent = _metered(self._flows, int(np.searchsorted(self._flows.harvested.time_s, now_s)))
        for topic, value in zip(_METER_TOPICS, (sent.pv_w, sent.grid_w, sent.soc_pct), strict=True):
            self.ems.publish(topic, str(value), retain=False)
        devices = self.daemon.wiring.meter.devices
        self._await(lambda: all(device.reading_s == now_s for device in devices))
        self.clock.advance(SLOT_S)
        self.daemon.wake()
        self.await_health()
        return sent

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


def _metered(flows: Flows, row: int) -> export_limit.Flows:
    pv_w, grid_w, soc_pct = flows.harvested.power_w[row], flows.grid_w[row], flows.soc_pct[row]
    return export_limit.Flows(round(pv_w, 1), round(grid_w), round(soc_pct))


def _as_recorded(flows: Flows, config: Config) -> Readings:
    """Return the readings with the throttling that the daemon would detect, not the true one."""
    limit = rule_of(config.meters, config.site.capacity_w)
    assert limit
    times_s = flows.harvested.time_s.tolist()
    flags = [limit.binds(_metered(flows, row), time_s) for row, time_s in enumerate(times_s)]
    return replace(flows.harvested, curtailed=np.array(flags))


@contextmanager
def staged(flows: Flows, world: World, start_s: int) -> Iterator[Stage]:
    """Run the daemon, with what came before `start_s` as its history, and serve it the weather."""
    clock = SetClock(Moment(start_s, 0, synced=True))

    def issued() -> list[WeatherRun]:
        return [run for run in (*world.runs, *world.observed) if run.issue_s <= clock.now_s()]

    def newest() -> list[WeatherRun]:
        by_source = {run.source: run for run in issued()}
        return [replace(by_source[source], source=model) for source, model in SOURCES.items()]

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgepv-demo-")))
        config = folder / "site.toml"
        config.write_text(
            _CONFIG.format(
                site=SITE_TOML,
                weather_url=stack.enter_context(open_meteo.serve(newest, world.observed)),
                broker_port=stack.enter_context(embedded_broker()),
                topics=_METER_TOPICS,
            )
        )
        with Store(folder, write=True) as store:
            past = _as_recorded(flows, load_config(config)).between(0, start_s)
            store.import_history([past], issued())
        daemon = Daemon(config, folder, clock)
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(daemon.run)
        stack.callback(daemon.stop)
        stage = Stage(flows, clock, daemon, running, folder)
        stack.enter_context(stage.ems)
        yield stage
