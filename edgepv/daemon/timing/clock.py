"""The daemon's only source of time. The demo and the tests bring faster ones."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from edgepv.core.times import HOUR_S

# systemd-timesyncd touches this after each exchange with a time server, at least every 35 min.
_SYNC_MARK = Path("/run/systemd/timesync/synchronized")
# Unlike the plain monotonic clock, this one counts a suspend, which is no step.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


@dataclass(frozen=True)
class Moment:
    now_s: float  # by the wall clock, which may be wrong and may be stepped
    steady_s: float  # from any origin, and never stepped
    synced: bool | None = None  # with a time server; None if the system does not say


class Clock(Protocol):
    def now_s(self) -> float: ...

    def read(self) -> Moment: ...

    def real_s(self, seconds: float) -> float:
        """How long to really wait for so many of this clock's seconds to pass."""


class SystemClock:
    def now_s(self) -> float:
        return time.time()

    def read(self) -> Moment:
        now_s, steady_s = time.time(), time.clock_gettime(_STEADY)
        try:
            synced: bool | None = abs(now_s - _SYNC_MARK.stat().st_mtime) < HOUR_S
        except OSError:
            synced = False if _SYNC_MARK.parent.is_dir() else None
        return Moment(now_s, steady_s, synced)

    def real_s(self, seconds: float) -> float:
        return seconds
