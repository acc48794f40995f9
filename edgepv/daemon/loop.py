"""The daemon: one loop that takes in what has come, publishes, and then does the housekeeping."""

import gc
import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from edgepv.config import Config, load_config
from edgepv.core.errors import EdgepvError
from edgepv.core.notice import Notice
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, SLOT_S, floor_to, format_time
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.children.decoding import decode_in_child
from edgepv.daemon.connections.notify import Notifier
from edgepv.daemon.connections.nudge import Nudge
from edgepv.daemon.connections.weather_worker import WeatherWorker
from edgepv.daemon.connections.wiring import Wiring
from edgepv.daemon.forecasting import Forecasting
from edgepv.daemon.lean import trim_heap
from edgepv.daemon.past.backfill import Backfill
from edgepv.daemon.state.lock import sole_daemon
from edgepv.daemon.state.recorder import Recorder
from edgepv.daemon.timing.clock import Clock, Moment
from edgepv.daemon.timing.timekeeper import Timekeeper
from edgepv.daemon.timing.wakeup import Wakeup
from edgepv.history.store_rows import rounded_readings, rounded_run
from edgepv.outputs import payloads
from edgepv.outputs.rivals import with_past_rivals

log = logging.getLogger(__name__)

# The longest sleep: how soon a new model, an import or a step of the clock is noticed.
TICK_S = 2
_FIRST_TIDY_S = 10 * 60
# A thread that waits for a hanging server outlives a reload, and the systemd unit allows 64
# threads. With more than this many, a further reload waits until they end or time out.
MAX_THREADS_TO_RELOAD = 24
_THREADS_END_S = 60


class _StoppingError(BaseException):
    """Unwinds a wait for a child process."""


class Daemon:
    """`stop` and `reload` may be called from any thread and from a signal handler."""

    def __init__(self, config_path: Path, state: Path, clock: Clock) -> None:
        self._config_path, self._state, self._clock = config_path, state, clock
        self.wakeup = Wakeup()
        self._stopping = self._reloading = False
        self._reloaded_s = -math.inf
        self._notifier = Notifier()
        self._alerts = Alerts(clock)
        self._nudge = Nudge(state)
        self.weather = WeatherWorker(self.wake)
        self.backfill = Backfill(config_path, state, self.wake)
        self.wiring = self._wire(None)
        self._forecasting: Forecasting | None = None
        self._published_slot_s: int | None = None  # None asks for a publication
        self._published_codes: frozenset[str] = frozenset()
        self._logged_codes: frozenset[str] = frozenset()

    @property
    def config(self) -> Config:
        return self.wiring.config

    def wake(self) -> None:
        self.wakeup.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def reload(self) -> None:
        self._reloading = True
        self.wake()

    def run(self) -> None:
        with sole_daemon(self._state):
            log.info("site %s, state in %s", self.config.site.name, self._state)
            moment = self._clock.read()
            self._recorder = Recorder(self._state, self._alerts, self._keep_repairing)
            self._time = Timekeeper(moment, self._recorder.counter("clock_s"))
            self._tidy_at_s = moment.steady_s + _FIRST_TIDY_S
            self.wiring.start()
            try:
                with suppress(_StoppingError):
                    self._loop()
            finally:
                self._shut_down()

    def step(self) -> None:
        moment = self._check_clock()
        now_s, wiring, trusted = moment.now_s, self.wiring, self._time.trusted
        if trusted:
            self.weather.poll_if_due(wiring.poller, now_s)
        if self._time.is_set and self._forecasting is None:
            self._forecasting = Forecasting(
                self.config.site, self._state, self._recorder, self._alerts, self._progress, now_s
            )
        wiring.link.keep_meters_awake(now_s)
        self._nudge.tend(moment.steady_s)
        if self._forecasting:
            self._take_in(self._forecasting, now_s)
        if self._publication_is_due(now_s):
            self._publish(now_s)
            trim_heap()
        if self._forecasting and trusted:
            self._keep_house(self._forecasting, moment)
        if wiring.uplink:
            # Until the history is learned, it is not known whether the readings include the
            # household's consumption, which is private.
            may_send = trusted and "relearning" not in _codes(self._alerts.notices())
            wiring.uplink.tend(moment.steady_s, self._time.final_until_s if may_send else 0)

    def _loop(self) -> None:
        self.step()
        self._notifier.send("READY=1")
        while True:
            self._progress()
            to_slot_s = SLOT_S - self._clock.now_s() % SLOT_S
            wait_s = min(self._clock.real_s(to_slot_s), TICK_S, self._notifier.feed_every_s)
            self.wakeup.wait(wait_s)
            if self._stopping:
                return
            if self._reloading and self._may_reload():
                self._reload()
            self.step()

    def _progress(self) -> None:
        """Feed the watchdog if all is working, and raise if the daemon is to stop.

        This is called after each step, and while waiting for a child that has a time limit. It is
        never called from a timer, which would hide a loop that is stuck.
        """
        if self._stopping:
            raise _StoppingError
        if not self.weather.stuck and self.wiring.alive:
            self._notifier.feed_watchdog()

    def _keep_repairing(self) -> bool:
        self._notifier.feed_watchdog()
        return not self._stopping

    def _check_clock(self) -> Moment:
        moment, was_trusted = self._clock.read(), self._time.trusted
        if step := self._time.check(moment):
            log.warning("the clock stepped by %+.0f s to %s", step.by_s, format_time(moment.now_s))
            if step.false_s:
                self._recorder.restamp(*step.false_s, step.by_s)
            self.wiring.meter.reset()
            self.weather.discard()
        if step or self._time.trusted != was_trusted:
            self._stop_forecasting()
        return moment

    def _arrivals(self, now_s: float) -> tuple[Readings, list[WeatherRun]]:
        readings, runs = self.wiring.meter.close(now_s), self.weather.take()
        return rounded_readings(readings), [rounded_run(run) for run in runs]

    def _take_in(self, forecasting: Forecasting, now_s: float) -> None:
        readings, runs = self._arrivals(now_s)
        if self._time.trusted:
            self._recorder.add(readings, runs)
            self._recorder.write_if_due(now_s)
            forecasting.take_in(readings, runs, now_s)
            self.wiring.share(readings, lambda: self._recorder.readings(now_s - DAY_S, now_s))
        if forecasting.follow_models(now_s) or runs:
            self._published_slot_s = None

    def _publication_is_due(self, now_s: float) -> bool:
        return (
            self._published_slot_s != floor_to(now_s, SLOT_S)
            or self.wiring.link.wants_publication
            or self._published_codes != _codes(self._warnings(now_s))
        )

    def _publish(self, now_s: float) -> None:
        wiring = self.wiring
        # Cleared before publishing, so that a connection made meanwhile can set the flag again.
        wiring.link.wants_publication = False
        self._published_slot_s = floor_to(now_s, SLOT_S)
        warnings = self._warnings(now_s)
        self._published_codes = _codes(warnings)
        if self._forecasting is None:
            health = payloads.health_without_forecast(self.config.site.name, now_s, warnings)
            topic = f"{wiring.link.root_topic}/health"
            wiring.link.publish([(topic, payloads.encode(health))], complete=False)
            if wiring.http:
                wiring.http.withdraw(now_s, warnings)
            if wiring.uplink:
                wiring.uplink.show(health)
        else:
            snapshot = self._forecasting.snapshot(
                self.config,
                now_s,
                wiring.neighbours(self._forecasting.serving.bundle, now_s),
                lambda: self._warnings(now_s),
                wiring.poller.attribution,
            )
            snapshot = with_past_rivals(snapshot, self.backfill.rivals)
            wiring.publish(replace(snapshot, satellite=wiring.poller.satellite_status))
            warnings = snapshot.warnings
        self._report(warnings, now_s)

    def _keep_house(self, forecasting: Forecasting, moment: Moment) -> None:
        reading_s = self.wiring.meter.last_reading_s
        has_progress = self.backfill.tend(
            self.config, moment.now_s, reading_s, self._recorder.write
        )
        if forecasting.tend(moment.now_s) or has_progress:
            self._published_slot_s = None
            self.wake()
        if moment.steady_s >= self._tidy_at_s:
            self._tidy_at_s = moment.steady_s + DAY_S
            self._recorder.tidy(self.config.storage.keep_days)
            gc.collect()  # Python would let months of old reference cycles pile up

    def _warnings(self, now_s: float) -> tuple[Notice, ...]:
        return (
            *self._time.warnings(),
            *self._alerts.notices(),
            *self.weather.warnings(),
            *self.backfill.warnings(),
            *self.wiring.warnings(now_s),
            *(self._forecasting.serving.warnings(now_s) if self._forecasting else ()),
        )

    def _report(self, warnings: tuple[Notice, ...], now_s: float) -> None:
        """Log the warnings that began or ended, and give systemd the status.

        A warning is logged once and not every five minutes, since the log is on the SD card too.
        """
        for notice in warnings:
            if notice.code not in self._logged_codes:
                log.warning("%s", notice.message)
        for code in self._logged_codes - _codes(warnings):
            log.info("%s is over", code)
        self._logged_codes = _codes(warnings)
        state = ", ".join(sorted(self._logged_codes)) or "all is well"
        self._notifier.send(f"STATUS={format_time(now_s)}: {state}")

    def _wire(self, before: Wiring | None) -> Wiring:
        config = load_config(self._config_path, decode_in_child)
        return Wiring(
            config, self._state, self._clock, self._alerts, self._nudge, self.wake, before
        )

    def _may_reload(self) -> bool:
        are_few = threading.active_count() <= MAX_THREADS_TO_RELOAD
        return are_few or time.monotonic() - self._reloaded_s >= _THREADS_END_S

    def _reload(self) -> None:
        self._reloading, self._reloaded_s = False, time.monotonic()
        self._notifier.reloading()
        old = self.wiring
        try:
            self.wiring = self._wire(old)
        except EdgepvError as error:
            self._alerts.add("config_refused", f"The old config stays in force. {error}")
            self._logged_codes -= {"config_refused"}
        else:
            old.stop(self.wiring)
            self.wiring.start()
            if old.config.site != self.config.site:
                self._stop_forecasting()
            self._alerts.clear("config_refused")
            log.info("reloaded %s", self._config_path)
        self._published_slot_s = None
        self._notifier.send("READY=1")

    def _stop_forecasting(self) -> None:
        if self._forecasting:
            self._forecasting.stop()
        self._forecasting = self._published_slot_s = None

    def _shut_down(self) -> None:
        self._notifier.send("STOPPING=1")
        self.backfill.stop()
        self._stop_forecasting()
        # A request that is under way has used up its quota, so its answer is worth a short wait.
        self.weather.finish(1)
        moment = self._check_clock()
        if self._time.trusted:
            self._recorder.add(*self._arrivals(moment.now_s))
        try:
            self._recorder.finish()
        finally:
            self.wiring.stop()
        log.info("stopped")


def _codes(warnings: tuple[Notice, ...]) -> frozenset[str]:
    return frozenset(notice.code for notice in warnings)
