"""Polling the weather on a thread of its own, so that no server can hold up a publication."""

import logging
import threading
import time
from collections.abc import Callable

from edgepv.core.notice import Notice
from edgepv.core.series import WeatherRun
from edgepv.core.times import HOUR_S
from edgepv.weather.polling import Poller
from edgepv.weather.repeats import repeats

log = logging.getLogger(__name__)

# Every request has a time limit, so only a fault can make a round of them last this long.
STUCK_AFTER_S = 1800


class WeatherWorker:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._lock = threading.Lock()
        self._runs: list[WeatherRun] = []
        self._newest: dict[str, WeatherRun] = {}  # the last run that was handed on, by source
        self._round = 0
        self._thread: threading.Thread | None = None
        self._polled: Poller | None = None
        self._began_s = 0.0
        self._crashed_s: float | None = None

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def stuck(self) -> bool:
        return self.busy and time.monotonic() - self._began_s > STUCK_AFTER_S

    def poll_if_due(self, poller: Poller, now_s: float) -> None:
        resting = self._crashed_s is not None and abs(now_s - self._crashed_s) < HOUR_S
        # A poller learns only from a poll that the clock has gone back. So a poll follows every
        # step of the clock, and every change of poller.
        if not (self.busy or resting) and (poller is not self._polled or poller.due_s <= now_s):
            self._polled, self._began_s = poller, time.monotonic()
            job = (poller, now_s, self._round)
            self._thread = threading.Thread(
                target=self._poll, args=job, name="weather", daemon=True
            )
            self._thread.start()

    def take(self) -> list[WeatherRun]:
        with self._lock:
            runs, self._runs = self._runs, []
        return runs

    def discard(self) -> None:
        """Drop the runs that are waiting or being fetched: a clock step made their times wrong."""
        with self._lock:
            self._round += 1
            self._runs, self._newest = [], {}
        self._polled = None

    def finish(self, wait_s: float) -> None:
        if self._thread:
            self._thread.join(wait_s)

    def warnings(self) -> tuple[Notice, ...]:
        if self._crashed_s is None:
            return ()
        return (Notice("weather_crashed", "Fetching the weather failed; the log has the details."),)

    def _poll(self, poller: Poller, now_s: float, this_round: int) -> None:
        try:
            runs = poller.poll(now_s)
        except Exception:
            log.exception("fetching the weather failed")
            self._crashed_s = now_s
        else:
            self._crashed_s = None
            with self._lock:
                if this_round == self._round:
                    runs = [run for run in runs if not repeats(run, self._newest.get(run.source))]
                    self._newest |= {run.source: run for run in runs}
                    self._runs += runs
        self._wake()
