"""A meter that subscribes to an entity of Home Assistant."""

import logging
import threading
import time
from typing import Any

from edgepv.config import Config
from edgepv.config.home_assistant import HomeAssistantConfig
from edgepv.config.meter_kinds import EntityMeter
from edgepv.core.errors import EdgepvError, InputError
from edgepv.home_assistant.session import HomeAssistantError, Session, expecting_replies, read_token
from edgepv.meter.feed import Feed, Source

log = logging.getLogger(__name__)

PING_EVERY_S = 30.0
RETRY_S = (1.0, 30.0)  # the first wait, and the longest
# While Home Assistant starts, its entities appear one by one.
_STARTING_S = 600


def open_source(config: Config, meter: EntityMeter, feed: Feed) -> Source:
    assert config.home_assistant
    read_token(config.home_assistant)
    return _Subscription(config.home_assistant, meter.entity, feed)


class _Subscription:
    def __init__(self, config: HomeAssistantConfig, entity: str, feed: Feed) -> None:
        self._config, self._entity, self._feed = config, entity, feed
        self._session: Session | None = None
        self._state: str | None = None
        self._unit: str | None = None
        self._problem = ""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="home-assistant", daemon=True)

    def start(self) -> None:
        if ":" not in self._entity:  # an external statistic has a past, but no state
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if session := self._session:
            session.close()

    def _keep_up(self) -> None:
        """Stay connected. The token is read anew for each try, so a new one needs no restart."""
        delay_s = RETRY_S[0]
        while not self._stopping.is_set():
            began_s, url = time.monotonic(), self._config.url
            try:
                with Session(url, read_token(self._config)) as session, expecting_replies(url):
                    self._session = session
                    self._follow(session)
            except EdgepvError as error:
                if not self._stopping.is_set():
                    self._fail(str(error), lasting=isinstance(error, InputError))
            steady = time.monotonic() - began_s > 2 * RETRY_S[1]
            delay_s = RETRY_S[0] if steady else min(2 * delay_s, RETRY_S[1])
            self._stopping.wait(delay_s)

    def _fail(self, problem: str, lasting: bool) -> None:
        self._feed.fail(problem, lasting)
        if problem != self._problem:
            log.info("%s: %s", self._entity, problem)
        self._problem = problem

    def _follow(self, session: Session) -> None:
        """Follow the entity.

        Only changes are sent, so each answered ping confirms the last value.
        """
        running = session.call("get_config").get("state", "RUNNING") == "RUNNING"
        started_s = time.monotonic() + (0 if running else _STARTING_S)
        self._state = None
        session.call("subscribe_entities", entity_ids=[self._entity])
        log.info("%s: subscribed at %s", self._entity, session.url)
        self._problem, pinged = "", False
        while not self._stopping.is_set():
            message = session.receive(PING_EVERY_S)
            if message is None and pinged:
                raise HomeAssistantError(session.url, "it has stopped answering")
            pinged = message is None
            if message is None:
                session.send("ping")
                continue
            if message["type"] == "event":
                self._take(message["event"])
            if self._state is None:
                cause = (
                    "Home Assistant has no such entity; look it up under Developer tools, States"
                )
                self._fail(cause, lasting=time.monotonic() >= started_s)
            elif message["type"] == "pong":
                self._feed.confirm()

    def _take(self, event: dict[str, Any]) -> None:
        first = event.get("a", {}).get(self._entity, {})
        if news := first or event.get("c", {}).get(self._entity, {}).get("+"):
            self._state = str(news.get("s", self._state))
            unit = news.get("a", {}).get("unit_of_measurement", self._unit)
            self._unit = unit if isinstance(unit, str) else None
            age_s = time.time() - first["lc"] if "lc" in first else 0  # since it last changed
            self._feed.report(self._state, self._unit, age_s)
        elif self._entity in event.get("r", ()):  # as while its integration reloads
            self._feed.report("unavailable", unit=self._unit)
            self._state = None
