"""Writing the history seldom, for the SD card's sake, and carrying on when the disk fails."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TypeVar

from edgepv.account.days import KeptDay
from edgepv.core.account import DayAccount
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.daemon.alerts import DAMAGE_SHOWN_S, Alerts
from edgepv.history import store_rows
from edgepv.history.store import FILE_NAME, BusyStoreError, DamagedStoreError, Store, StoreError
from edgepv.history.store_days import GivenDay
from edgepv.history.store_rows import ReadingRow
from edgepv.history.store_salvage import salvage

T = TypeVar("T")

# However small, a write costs the disk some 35 kB with the file system's journal. So readings wait
# this long, which is what a power cut can cost.
PRODUCING_WAIT_S = HOUR_S // 2
IDLE_WAIT_S = 3 * HOUR_S
# Less in the first hour of readings: an installer is watching, and a daemon that keeps dying
# must store some.
_FIRST_WAITS_S = (2 * SLOT_S, HOUR_S)
# What waits in memory while the disk fails. Beyond it, the oldest go.
MAX_WAITING_SLOTS = 7 * DAY_S // SLOT_S
MAX_WAITING_RUNS = 64
MAX_WAITING_DAYS = 256  # most are corrections, which are small
_BUSY_WAIT_S = 1


class Recorder:
    def __init__(self, state: Path, alerts: Alerts) -> None:
        self._state = state
        self._alerts = alerts
        self._store: Store | None = None
        self._rows: deque[ReadingRow] = deque(maxlen=MAX_WAITING_SLOTS)
        self._runs: deque[WeatherRun] = deque(maxlen=MAX_WAITING_RUNS)
        self._days: deque[GivenDay] = deque(maxlen=MAX_WAITING_DAYS)
        self._counters: dict[str, int] = {}
        self._tried_s = -math.inf
        self._slots_written = 0
        self._failing = False
        self._attempt(lambda _: None)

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
        """Stored or still waiting."""
        stored = self._read(lambda store: store.readings(start_s, end_s))
        rows = [*self._rows, *(store_rows.of_readings(stored) if stored else ())]
        return store_rows.to_readings(rows).between(start_s, end_s)

    def runs(self, start_s: float, end_s: float) -> list[WeatherRun]:
        stored = self._read(lambda store: list(store.runs(start_s, end_s))) or []
        waiting = [run for run in self._runs if start_s < run.issue_s <= end_s]
        return sorted(stored + waiting, key=lambda run: run.issue_s)

    def write_if_due(self, now_s: float) -> None:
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

    def write(self) -> None:
        def record(store: Store) -> None:
            readings = store_rows.to_readings(self._rows)
            store.record([readings], self._runs, self._days, **self._counters)
            self._slots_written += len(self._rows)
            for waiting in (self._rows, self._runs, self._days, self._counters):
                waiting.clear()
            self._failing = False
            self._alerts.clear("history_unsaved")

        if self._rows or self._runs or self._days or self._counters:
            self._attempt(record)

    def restamp(self, start_s: float, end_s: float, by_s: float) -> None:
        self.write()
        self._attempt(lambda store: store.restamp(start_s, end_s, by_s))
        # Whatever the disk did not take has a false time.
        self._runs.clear()
        self._days.clear()
        self._rows = deque((r for r in self._rows if r[0] + SLOT_S <= start_s), MAX_WAITING_SLOTS)
        self._counters["clock_s"] = int(end_s + by_s)

    def tidy(self, keep_days: int) -> None:
        self._attempt(Store.verify)
        self._attempt(lambda store: store.prune(keep_days))

    def close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _read(self, query: Callable[[Store], T]) -> T | None:
        if self._store:
            return self._attempt(query)
        if (self._state / FILE_NAME).exists():
            with suppress(StoreError), Store(self._state, wait_s=_BUSY_WAIT_S) as store:
                return query(store)
        return None

    def _attempt(self, action: Callable[[Store], T]) -> T | None:
        try:
            try:
                return action(self._open())
            except DamagedStoreError as error:
                self.close()
                damaged, saved = salvage(self._state)
                message = (
                    f"{error.finding}. {saved} readings were saved from it; "
                    f"the old file is now {damaged.name}."
                )
                self._alerts.add("history_damaged", message, DAMAGE_SHOWN_S)
                return action(self._open())
        except StoreError as error:
            self.close()
            # An import holds the file for seconds. That is news only if the next try fails too.
            if self._failing or not isinstance(error, BusyStoreError):
                message = f"Cannot write {error}. Up to a week of readings waits in memory."
                self._alerts.add("history_unsaved", message)
            self._failing = True
            return None

    def _open(self) -> Store:
        self._store = self._store or Store(self._state, write=True, wait_s=_BUSY_WAIT_S)
        return self._store
