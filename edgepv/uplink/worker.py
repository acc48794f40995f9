"""The uplink's thread: when to send the health and the history, and how fast."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.notice import Notice
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.history.store import Store
from edgepv.mqtt.broker import Connection
from edgepv.uplink import messages, records
from edgepv.uplink.messages import BYTES_PER_S, PARCELS_PER_S, Parcel, Receipt
from edgepv.uplink.sending import OfficeChangedError, Sender, day_digest

log = logging.getLogger(__name__)

HEALTH_EVERY_S = HOUR_S
# As often as the default weather is fetched. Each round costs the office some writes to its disk.
ROUND_EVERY_S = 2 * HOUR_S
RETRY_S = HOUR_S // 4
_RECEIPT_WAIT_S = 120
# A pause after reading each day lets the daemon's main thread run.
_REST_S = 0.002
# These recent days are read in every round. All days are read daily, and after an import.
_RECENT_DAYS = 3
_UNREACHABLE_AFTER_S = HOUR_S


class _InterruptedError(EdgepvError):
    """The round of sending cannot go on now. The next round continues where it ended."""


class Uplink:
    """Sends on its own thread. The daemon calls `show`, `tend` and `warnings`, which never wait."""

    def __init__(self, broker: MqttConfig, site: Site, state: Path) -> None:
        self._site, self._state = site, state
        self._topics = {
            kind: messages.topic(broker, site.name, kind)
            for kind in ("health", "parcel", "receipt")
        }
        self._connection = Connection(
            broker,
            (self._topics["receipt"], messages.call_topic(broker)),
            self._received,
            on_connect=self._hurry,
            on_loss=self._hurry,
            keepalive_s=messages.KEEPALIVE_S,
        )
        self._sender = Sender(self._exchange)
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="uplink", daemon=True)
        self._receipt: Receipt | None = None
        self._number = 0
        self._woken = self._hurried = self._called = self._stopping = self._is_shown = False
        # What the daemon last passed to `show` and `tend`.
        self._health: dict[str, Any] = {}
        self._steady_s, self._until_s = 0.0, 0.0
        self._began_s: float | None = None
        self._connected_s = -math.inf
        # What has been sent. The times are on the daemon's steady clock.
        self._news: object = None
        self._imports = self._days_revision = 0
        self._health_due_s = self._round_due_s = self._all_due_s = -math.inf
        self._is_answered = False
        self._free_s = 0.0  # by the real clock: when the next parcel may go

    def start(self) -> None:
        self._connection.start()
        self._thread.start()

    def stop(self) -> None:
        """Tell the thread to disconnect. Do not wait, so that a slow line cannot delay a reload."""
        with self._change:
            self._stopping = True
            self._change.notify_all()

    def show(self, health: dict[str, Any]) -> None:
        self._health, self._is_shown = records.health_to_send(health), True

    def tend(self, steady_s: float, until_s: float) -> None:
        """Wake the thread if there is news. It may send history up to `until_s`, or none at 0."""
        with self._change:
            self._woken |= self._is_shown or bool(until_s) != bool(self._until_s)
            self._steady_s, self._until_s, self._is_shown = steady_s, until_s, False
            self._began_s = steady_s if self._began_s is None else self._began_s
            if self._connection.connected:
                self._connected_s = steady_s
            if self._woken:
                self._change.notify_all()

    def warnings(self) -> tuple[Notice, ...]:
        """Return any warning. An office that is off gives none, and nor does a short outage."""
        problem = self._connection.problem
        if problem and self._steady_s - self._connected_s >= _UNREACHABLE_AFTER_S:
            return (Notice("uplink_unreachable", f"The installer's {problem}"),)
        if refusal := self._connection.refusal:
            return (Notice("uplink_refused", f"The installer's {refusal}"),)
        if refusal := self._sender.refusal:
            return (Notice("uplink_refused", f"The installer's office did not take {refusal}"),)
        return ()

    def _work(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._woken or self._stopping)
                hurried, called = self._hurried, self._called
                self._woken = self._hurried = self._called = False
            if self._stopping:
                break
            if hurried:
                self._health_due_s = self._round_due_s = -math.inf
                self._is_answered = False
            if called and self._sender.refusal:  # the office may have been upgraded
                self._sender.start_over()
                self._all_due_s = -math.inf
            try:
                self._send_what_is_due()
            except Exception as error:
                if not isinstance(error, EdgepvError):
                    log.exception("the uplink failed, and will try again")
                self._is_answered, self._round_due_s = False, self._steady_s + RETRY_S
        self._connection.stop()

    def _send_what_is_due(self) -> None:
        if not (self._connection.connected and self._health and self._began_s is not None):
            return
        self._send_health()
        if not self._until_s:
            return
        # A round sends what was recorded when it began, so the next one is timed from then.
        now_s = self._steady_s
        with Store(self._state) as store:
            counters = store.imports, store.days_revision
            has_changed = self._is_answered and counters != (self._imports, self._days_revision)
            if not has_changed and now_s < self._round_due_s:
                return
            try:
                self._round(store)
            except OfficeChangedError:
                self._all_due_s = -math.inf
                self._round(store)
        self._imports, self._days_revision = counters
        # In the first hour an installer is watching, so each publication starts a round.
        is_new = now_s - self._began_s < HOUR_S
        self._round_due_s = now_s + (0 if is_new else ROUND_EVERY_S)
        self._is_answered = True

    def _send_health(self) -> None:
        health = self._health
        news = self._codes, health["model"], health["update"] and health["update"]["result"]
        is_due = news != self._news or self._steady_s >= self._health_due_s
        if is_due and self._connection.publish(self._topics["health"], messages.to_json(health)):
            self._news, self._health_due_s = news, self._steady_s + HEALTH_EVERY_S

    def _round(self, store: Store) -> None:
        # East of Greenwich, the account's local date runs ahead of the UTC date.
        last = records.utc_date(self._until_s + DAY_S)
        dates: Iterable[date]
        reads_all = self._steady_s >= self._all_due_s or store.imports != self._imports
        if reads_all:
            dates = records.stored_dates(store, last)
        else:
            corrected = {day.date for day in store.days(after_revision=self._days_revision)}
            dates = sorted(corrected | {last - timedelta(n) for n in range(_RECENT_DAYS + 1)})
        if reads_all or not self._is_answered:
            self._sender.greet()
        forgotten_s = np.sort(store.forgotten_s())

        def read(name: str) -> dict[str, bytes]:
            if name == records.SITE:
                return {records.SITE_RECORD: records.site_record(self._site)}
            self._pause(_REST_S)
            self._send_health()
            shows_household = bool(self._codes & records.HOUSEHOLD_CODES)
            day = date.fromisoformat(name)
            return records.day_records(store, day, forgotten_s, self._until_s, shows_household)

        found = ((name, read(name)) for name in (records.SITE, *map(str, dates)))
        for name in self._sender.lacking({name: day_digest(each) for name, each in found if each}):
            self._sender.send(name, read(name))
        if reads_all:
            self._all_due_s = self._steady_s + DAY_S

    def _exchange(self, parcel: Parcel) -> Receipt:
        self._pause(self._free_s - time.monotonic())
        self._number = secrets.randbits(32)
        payload = messages.encode_parcel(replace(parcel, number=self._number))
        self._free_s = time.monotonic() + max(len(payload) / BYTES_PER_S, 1 / PARCELS_PER_S)
        self._receipt = None
        if self._connection.publish(self._topics["parcel"], payload, retain=False):
            with self._change:
                self._change.wait_for(lambda: self._receipt or self._must_end, _RECEIPT_WAIT_S)
        if self._receipt is None:
            raise _InterruptedError
        return self._receipt

    def _pause(self, seconds: float) -> None:
        with self._change:
            if self._change.wait_for(lambda: self._must_end, max(seconds, 0)):
                raise _InterruptedError

    @property
    def _codes(self) -> set[str]:
        return {each["code"] for each in self._health["warnings"]}

    @property
    def _must_end(self) -> bool:
        return self._stopping or self._hurried or not self._until_s

    def _hurry(self) -> None:
        """Begin a new round at once, because a parcel that is under way may have been lost."""
        with self._change:
            self._woken = self._hurried = True
            self._change.notify_all()

    def _received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Handle a receipt or the office's call. Neither can do more than choose what is sent."""
        if topic != self._topics["receipt"]:
            self._called = True
            self._hurry()
            return
        with suppress(InputError), self._change:
            receipt = messages.decode_receipt(payload)
            if receipt.number == self._number and not retained:
                self._receipt = receipt
                self._change.notify_all()
