"""All the connections that are made from the config, so that a reload can replace them together."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from edgepv.bundles import Bundle
from edgepv.config import Config
from edgepv.config.advice import advise
from edgepv.core.errors import EdgepvError
from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S, floor_to
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.connections.link import Link
from edgepv.daemon.connections.nudge import Nudge
from edgepv.daemon.timing.clock import Clock
from edgepv.meter.sources import Sources
from edgepv.outputs.ems import EmsOutputs
from edgepv.outputs.payloads import health, own_messages
from edgepv.outputs.snapshot import Snapshot
from edgepv.weather.polling import Poller

log = logging.getLogger(__name__)

NEIGHBOURS_WAIT_S = 3


class Wiring:
    """The daemon's meters, weather services, broker and outputs.

    Creating a `Wiring` checks the config's files and secrets, and disturbs nothing that is running.
    """

    def __init__(
        self,
        config: Config,
        state: Path,
        clock: Clock,
        alerts: Alerts,
        nudge: Nudge,
        wake: Callable[[], None],
        before: "Wiring | None" = None,
    ) -> None:
        self.config = config
        self._alerts = alerts
        self._advice = advise(config)
        self.sources: Sources = Sources(config, clock.now_s, before.sources if before else None)
        self.meter = self.sources.meter
        # A config with only [http] needs no broker, but one on this machine is used if it runs.
        self._tries_broker = config.needs_broker or not config.home_assistant
        self.link = Link(config, self.meter, nudge, clock, wake)
        satellite = config.satellite.source(config.weather)
        self.poller = Poller(config.site, config.weather, state, satellite)
        self._ems: EmsOutputs = EmsOutputs(config, before._ems if before else None)
        self.http, self.sharing, self.uplink = None, None, None
        self._serves_http = self._has_shared = False
        self._waited_slot_s = 0
        # A site that has no use for these does not pay for their memory.
        if config.http:
            from edgepv.outputs.http import HttpServer

            self.http = HttpServer(config, state, lambda: self.meter.remarks(clock.now_s()))
        if config.neighbours:
            from edgepv.mqtt.sharing import Sharing

            self.sharing = Sharing(config)
        if config.uplink:
            from edgepv.uplink.worker import Uplink

            self.uplink = Uplink(config.uplink, config.site, state)

    @property
    def alive(self) -> bool:
        return self.link.connection.alive or not self._tries_broker

    def start(self) -> None:
        if self._tries_broker:
            self.link.start()
        self.sources.start()
        if self.sharing:
            self.sharing.start()
        if self.uplink:
            self.uplink.start()
        self._start_http()

    def stop(self, successor: "Wiring | None" = None) -> None:
        self.sources.stop()
        self.link.stop(successor.link if successor else None)
        if self.sharing:
            self.sharing.stop()
        if self.uplink:
            self.uplink.stop()
        if self.http and self._serves_http:
            self.http.stop()
        self._alerts.clear("http_unavailable")

    def share(self, readings: Readings, last_day: Callable[[], Readings]) -> None:
        if self.sharing:
            self.sharing.share(readings if self._has_shared else last_day())
            self._has_shared = True

    def neighbours(self, bundle: Bundle | None, now_s: float) -> list[tuple[str, Readings]]:
        """Return the neighbours' new readings.

        Their slot ends at the same moment as this site's, so their messages get a moment to arrive.
        """
        if not self.sharing:
            return []
        self.sharing.follow(bundle.neighbours if bundle else ())
        slot_s = floor_to(now_s, SLOT_S)
        if slot_s != self._waited_slot_s:
            self._waited_slot_s, until_s = slot_s, time.monotonic() + NEIGHBOURS_WAIT_S
            while self.sharing.waiting(slot_s) and time.monotonic() < until_s:
                time.sleep(0.01)
        return self.sharing.take(now_s)

    def publish(self, snapshot: Snapshot) -> None:
        self._start_http()
        if self.sharing:
            self.sharing.heed(snapshot.report)
        if self.http:
            self.http.show(snapshot)
        self.link.publish([*self._ems.messages(snapshot), *own_messages(snapshot)])
        self._ems.push(snapshot)
        if self.uplink:
            self.uplink.show(health(snapshot))

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        return (
            *(self.link.warnings() if self.config.needs_broker else ()),
            *self.poller.warnings(now_s),
            *self.meter.warnings(now_s),
            *(self.sharing.warnings(now_s) if self.sharing else ()),
            *(self.uplink.warnings() if self.uplink else ()),
            *self._ems.warnings(),
            *self._advice,
        )

    def _start_http(self) -> None:
        """Start the HTTP server. If its port is taken, warn and try again at each publication."""
        if self.http and not self._serves_http:
            try:
                self.http.start()
            except EdgepvError as error:
                self._alerts.add("http_unavailable", str(error))
            else:
                self._serves_http = True
                self._alerts.clear("http_unavailable")
                log.info("status page: %s", self.http.url)
