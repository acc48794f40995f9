"""Queues that serve the gateways in turn, so that none can crowd out the others."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from edgepv.uplink.messages import BYTES_PER_S, PARCELS_PER_S

MAX_QUEUED_BYTES = 128 * 1024**2
# Each message is charged the time in which twice a gateway's own pace would send it. A site may
# run ahead of the clock by this much, and then its messages are dropped.
_BURST_S = 10

# Records are written once their site has been quiet for a moment, or have waited long enough.
_QUIET_S, _LONGEST_WAIT_S = 1, 120
# After its files were written, a site rests so many times as long as that took.
_REST = 3


@dataclass(frozen=True)
class Message:
    site: str
    kind: str
    payload: bytes
    retained: bool


class Arrivals:
    """Holds the newest message of each site and kind. A dropped parcel is sent again later."""

    def __init__(self) -> None:
        self._change = threading.Condition()
        self._waiting: OrderedDict[tuple[str, str], Message] = OrderedDict()
        self._bytes = 0
        self._paid_until_s: dict[str, float] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting)

    def put(self, message: Message) -> bool:
        """Queue a message. Return False if the site sends faster than it may."""
        now_s, size = time.monotonic(), len(message.payload)
        paid_s = max(self._paid_until_s.get(message.site, 0), now_s)
        if paid_s > now_s + _BURST_S:
            return False
        self._paid_until_s[message.site] = paid_s + max(size / BYTES_PER_S, 1 / PARCELS_PER_S) / 2
        with self._change:
            earlier = self._waiting.get((message.site, message.kind))
            growth = size - (len(earlier.payload) if earlier else 0)
            if self._bytes + growth <= MAX_QUEUED_BYTES:
                self._waiting[message.site, message.kind] = message
                self._bytes += growth
                self._change.notify()
        return True

    def take(self, timeout_s: float) -> Message | None:
        with self._change:
            if not self._change.wait_for(lambda: self._waiting, timeout_s):
                return None
            _, message = self._waiting.popitem(last=False)
            self._bytes -= len(message.payload)
            return message


class Unwritten:
    """The sites with records in their inbox, in the order in which they came."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard_s: dict[str, tuple[float, float]] = {}  # first and last
        self._resting_until_s: dict[str, float] = {}

    def add(self, site: str) -> None:
        now_s = time.monotonic()
        with self._lock:
            self._heard_s[site] = self._heard_s.get(site, (now_s,))[0], now_s

    def take(self, at_once: bool, is_busy: bool) -> str | None:
        """Return a site whose files are due to be written, if there is one.

        While messages wait for an answer (`is_busy`), a site may only seem quiet. Its files are
        then left for later, so that they are written once, and not after each of its parcels.
        """
        now_s, quiet_s = time.monotonic(), _LONGEST_WAIT_S if is_busy else _QUIET_S
        with self._lock:
            for site, (first_s, last_s) in self._heard_s.items():
                due_s = min(last_s + quiet_s, first_s + _LONGEST_WAIT_S)
                if at_once or now_s >= max(due_s, self._resting_until_s.get(site, 0)):
                    del self._heard_s[site]
                    return site
        return None

    def rest(self, site: str, worked_s: float) -> None:
        self._resting_until_s[site] = time.monotonic() + _REST * worked_s
