"""The sun table, filled for weeks ahead by a child process and kept on disk."""

import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.children.starting import start_job
from edgepv.daemon.state.state_file import StateFile
from edgepv.physics.sun import SunTable

FILE_NAME = "sun.table"
_BEHIND_S = 10 * DAY_S
_AHEAD_S = 50 * DAY_S
_RENEW_BEFORE_S = 14 * DAY_S
_LIMIT_S = 600


def place_mark(site: Site) -> bytes:
    """Return the bytes at the start of the file, which say for which place the table was made."""
    altitude_m = -1000 if site.altitude_m is None else site.altitude_m
    return struct.pack("<3d", site.latitude, site.longitude, altitude_m)


class SunCache:
    """A `SunSource`. `while_waiting` is called as the child works, and may raise to cancel it."""

    def __init__(
        self, site: Site, state: Path, alerts: Alerts, while_waiting: Callable[[], None]
    ) -> None:
        self._site = site
        self._file = StateFile(state / FILE_NAME, alerts)
        self._alerts = alerts
        self._while_waiting = while_waiting
        self._place = place_mark(site)
        self._table = self._load()
        self._unsaved = False
        self._tended_hour = 0

    def __call__(self, start_s: int, end_s: int) -> SunTable:
        table = self._table
        if table is None or start_s < table.start_s or end_s > table.end_s:
            table = self._fill(start_s)
        return _as(table.window(start_s, end_s), np.float64)

    def tend(self, now_s: float) -> None:
        """Renew the table well before it runs out, so that a failure has time to pass."""
        if self._table is None or self._tended_hour == now_s // HOUR_S:
            return
        self._tended_hour = int(now_s // HOUR_S)
        if self._table.end_s < now_s + _RENEW_BEFORE_S:
            try:
                self._fill(now_s)
            except EdgepvError as error:
                self._alerts.add("sun_failed", f"{error}.")
        elif self._unsaved:
            self._save(self._table)

    def _load(self) -> SunTable | None:
        data = self._file.read()
        if data is None:
            return None
        try:
            table = _unpacked(data[len(self._place) :])
        except InputError as error:
            self._file.discard(str(error))
            return None
        return table if data.startswith(self._place) else None

    def _fill(self, around_s: float) -> SunTable:
        day_s = floor_to(around_s, DAY_S)
        child = start_job(
            "sun", self._site, _LIMIT_S, start_s=day_s - _BEHIND_S, end_s=day_s + _AHEAD_S
        )
        try:
            while not child.done(0.1):
                self._while_waiting()
            self._table = _unpacked(child.result())
        except EdgepvError as error:
            raise EdgepvError(f"pvlib could not compute the sun's path: {error}") from None
        finally:
            child.cancel()
        self._alerts.clear("sun_failed")
        self._save(self._table)
        return self._table

    def _save(self, table: SunTable) -> None:
        self._unsaved = not self._file.write(self._place + table.to_bytes())


def _unpacked(data: bytes) -> SunTable:
    """Read a sun table in single precision, which holds it exactly in half the memory."""
    return _as(SunTable.from_bytes(data), np.float32)


def _as(table: SunTable, precision: type) -> SunTable:
    return SunTable(table.start_s, table.rows.astype(precision))
