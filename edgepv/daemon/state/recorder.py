"""Writing the history seldom, for the SD card's sake, and carrying on when the disk fails."""

import logging
import math
import os
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TypeVar

from edgepv.account.days import KeptDay
from edgepv.core.account import DayAccount
from edgepv.core.errors import EdgepvError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.state.repair import Repair
from edgepv.history import store_rows
from edgepv.history.store import FILE_NAME, BusyStoreError, DamagedStoreError, Store, StoreError
from edgepv.history.store_days import GivenDay
from edgepv.history.store_rows import ReadingRow

log = logging.getLogger(__name__)

T = TypeVar("T")

# A second, small store. It holds what the history did not take when the daemon last stopped.
UNSAVED_FOLDER = "unsaved"

# However small, a write costs the disk some 35 kB with the file system's journal. So readings wait
# this long before they are written, and a power cut can lose that much.
PRODUCING_WAIT_S = HOUR_S // 2
IDLE_WAIT_S = 3 * HOUR_S
# The waits are shorter in the first hour of readings: an installer is watching, and a daemon that
# keeps crashing must still store some readings.
_FIRST_WAITS_S = (2 * SLOT_S, HOUR_S)
# The most that waits in memory while the disk fails. Beyond that, the oldest data are dropped.
MAX_WAITING_SLOTS = 7 * DAY_S // SLOT_S
MAX_WAITING_RUNS = 64
MAX_WAITING_DAYS = 256  # most are corrections, which are small
_BUSY_WAIT_S = 1
_LAST_WAIT_S = 30  # for an import to end, when the daemon stops


class Recorder:
    def __init__(self, state: Path, alerts: Alerts, keep_going: Callable[[], bool]) -> None:
        """A repair of the history, which can take a minute, stops if `keep_going` returns False."""
        self._state = state
        self._alerts = alerts
        self._repair = Repair(state, alerts, keep_going)
        self._store: Store | None = None
        self._rows: deque[ReadingRow] = deque(maxlen=MAX_WAITING_SLOTS)
        self._runs: deque[WeatherRun] = deque(maxlen=MAX_WAITING_RUNS)
        self._days: deque[GivenDay] = deque(maxlen=MAX_WAITING_DAYS)
        self._counters: dict[str, int] = {}
        self._tried_s = -math.inf
        self._slots_written = 0
        self._failing = False
        self.is_busy = False  # whether the last failure was only another process's lock
        self.failed_reads = 0
        self._take_up_unsaved()
        self._attempt(lambda _: None)
        self.write()

    @property
    def salvages(self) -> int:
        return self._repair.salvages

    def add(self, readings: Readings, runs: Iterable[WeatherRun]) -> None:
        self._rows.extend(store_rows.of_readings(readings))
        self._runs.extend(runs)

    def add_day(self, day: DayAccount, replayed: bool = False) -> None:
        self._days.append((day, replayed))

    def renew_days(self, replay: Mapping[date, KeptDay]) -> None:
        self._attempt(lambda store: store.renew_days(replay))

    def read_days(
        self, derive: Callable[[Iterator[KeptDay]], T], first: date, last: date
    ) -> T | None:
        """Return what `derive` makes of these days, or None if the store cannot be read."""
        if self._days and not self._failing:
            self.write()
        return self._read(lambda store: derive(store.days(first, last)))

    def set_counter(self, name: str, value: int) -> None:
        self._counters[name] = value

    def counter(self, name: str) -> int:
        if name in self._counters:
            return self._counters[name]
        return self._read(lambda store: store.counter(name)) or 0

    def span_s(self) -> tuple[int, int] | None:
        return self._read(Store.span_s)

    def readings(self, start_s: float, end_s: float) -> Readings:
        """Return the readings of the span, both the stored ones and those that wait in memory."""
        stored = self._read(lambda store: store.readings(start_s, end_s))
        rows = [*self._rows, *(store_rows.of_readings(stored) if stored else ())]
        return store_rows.to_readings(rows).between(start_s, end_s)

    def runs(self, start_s: float, end_s: float) -> list[WeatherRun]:
        stored = self._read(lambda store: list(store.runs(start_s, end_s))) or []
        waiting = [run for run in self._runs if start_s < run.issue_s <= end_s]
        return sorted(stored + waiting, key=lambda run: run.issue_s)

    def write_if_due(self, now_s: float) -> None:
        self._repair.follow_clock(now_s)
        if self._repair.is_due:
            self._attempt(lambda _: None)
        if self._is_due(now_s):
            self._tried_s = now_s
            self._counters["clock_s"] = int(now_s)
            self.write()

    def _is_due(self, now_s: float) -> bool:
        if self._failing:
            return abs(now_s - self._tried_s) >= SLOT_S
        producing = any(power_w > 0 for _, power_w, _ in self._rows)
        settled = self._slots_written * SLOT_S >= HOUR_S
        producing_s, idle_s = (PRODUCING_WAIT_S, IDLE_WAIT_S) if settled else _FIRST_WAITS_S
        wait_s = producing_s if producing else idle_s
        # A run never waits: after a crash the quota may not allow fetching it again.
        urgent = self._counters or self._runs or self._days
        return bool(urgent or (self._rows and now_s >= self._rows[0][0] + wait_s))

    @property
    def is_saved(self) -> bool:
        """Whether nothing waits in memory."""
        return not (self._rows or self._runs or self._days or self._counters)

    def write(self) -> None:
        def record(store: Store) -> None:
            self._record(store)
            self._slots_written += len(self._rows)
            for waiting in (self._rows, self._runs, self._days, self._counters):
                waiting.clear()
            self._failing = False
            self._alerts.clear("history_unsaved")
            shutil.rmtree(self._state / UNSAVED_FOLDER, ignore_errors=True)

        if not self.is_saved:
            self._attempt(record, is_saving=True)

    def restamp(self, start_s: float, end_s: float, by_s: float) -> None:
        self.write()
        self._attempt(lambda store: store.restamp(start_s, end_s, by_s))
        # Whatever the disk did not take has a false time.
        self._runs.clear()
        self._days.clear()
        self._rows = deque((r for r in self._rows if r[0] + SLOT_S <= start_s), MAX_WAITING_SLOTS)
        self._counters["clock_s"] = int(end_s + by_s)

    def verify(self) -> None:
        self._attempt(Store.verify)

    def tidy(self, keep_days: int) -> None:
        self._attempt(self._repair.count_day)
        self.verify()
        self._attempt(lambda store: store.prune(keep_days))

    def finish(self) -> None:
        """Store what waits, in the history or else beside it. Raises if readings are lost."""
        try:
            self.write()
            if not self.is_saved:
                self._keep_unsaved()
        finally:
            self._close()

    def _keep_unsaved(self) -> None:
        failure = None
        try:
            with Store(self._state / UNSAVED_FOLDER, write=True) as store:
                self._record(store)
            log.info("%d readings wait in %s for the history", len(self._rows), store.path)
        except StoreError as error:
            failure = error
        # Wait for the history only after the copy is made: a container is killed after ten seconds.
        until_s = time.monotonic() + _LAST_WAIT_S
        while self.is_busy and time.monotonic() < until_s:
            time.sleep(0.1)
            self.write()
            if self.is_saved:
                return
        if failure and self._rows:
            message = f"{len(self._rows)} readings are lost: {failure}"
            if os.access(self._state, os.W_OK):
                raise EdgepvError(message)
            log.warning("%s", message)  # on a read-only disk, this is how every run ends

    def _take_up_unsaved(self) -> None:
        folder = self._state / UNSAVED_FOLDER
        try:
            if (folder / FILE_NAME).exists():
                with Store(folder) as store:
                    self.add(store.readings(), store.runs())
                    self._days.extend((day, day.replayed) for day in store.days())
        except (EdgepvError, OSError) as error:
            log.warning("what was unsaved at the last stop cannot be read: %s", error)

    def _record(self, store: Store) -> None:
        readings = store_rows.to_readings(self._rows)
        store.record([readings], self._runs, self._days, **self._counters)

    def _close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _read(self, query: Callable[[Store], T]) -> T | None:
        found: list[T] | None = None
        if self._store:
            found = self._attempt(lambda store: [query(store)])
        elif not (self._state / FILE_NAME).exists():
            return None
        else:
            with suppress(StoreError), Store(self._state, wait_s=_BUSY_WAIT_S) as store:
                found = [query(store)]
        self.failed_reads += found is None
        return found[0] if found else None

    def _attempt(self, action: Callable[[Store], T], is_saving: bool = False) -> T | None:
        try:
            try:
                return action(self._open())
            except DamagedStoreError as error:
                self._repair.found(error.finding)
                return action(self._open())
        except StoreError as error:
            self._close()
            if isinstance(error, DamagedStoreError) and not is_saving:  # the repair warns of it
                return None
            # An import locks the file for some seconds, so warn only if the next try fails too.
            self.is_busy = isinstance(error, BusyStoreError)
            if self._failing or not self.is_busy:
                message = f"Cannot write {error}. Up to a week of readings waits in memory."
                self._alerts.add("history_unsaved", message)
            self._failing = True
            return None

    def _open(self) -> Store:
        if self._repair.is_due:
            self._close()
            self._repair.salvage()
        if self._store is None:
            self._store = Store(self._state, write=True, wait_s=_BUSY_WAIT_S)
            self._repair.tell(self._store)
        return self._store
