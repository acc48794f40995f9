"""Readings and weather runs as the store's rows."""

import json
import logging
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from edgepv.core.series import Floats, Readings, WeatherRun
from edgepv.core.times import SLOT_S

log = logging.getLogger(__name__)

# A site folder has the same precision. A decision tree can turn a tiny difference into watts, so
# the daemon also rounds what it gives the forecaster. A restart, and a backtest of an export, then
# give the same forecast as the running daemon.
_DECIMALS = 3
_ROWS_AT_ONCE = 10_000

ReadingRow = tuple[int, float, int]  # SQLite takes a bool three times as slowly
_READING = np.dtype([("time_s", np.int64), ("power_w", np.float64), ("curtailed", np.bool_)])


def rounded_readings(readings: Readings) -> Readings:
    return replace(readings, power_w=readings.power_w.round(_DECIMALS))


def rounded_run(run: WeatherRun) -> WeatherRun:
    return replace(run, fields={name: each.round(_DECIMALS) for name, each in run.fields.items()})


def of_readings(readings: Readings) -> Iterator[ReadingRow]:
    """Yield a row for each five-minute slot. A longer reading is repeated over its slots."""
    known = np.isfinite(readings.power_w)
    held = np.zeros_like(known) if readings.curtailed is None else readings.curtailed
    columns = [
        column[known] for column in (readings.time_s, readings.power_w, held.astype(np.int8))
    ]
    # A part at a time: as Python objects, years of readings take a hundred megabytes.
    for at in range(0, len(columns[0]), _ROWS_AT_ONCE):
        part = (column[at : at + _ROWS_AT_ONCE].tolist() for column in columns)
        for time_s, power_w, curtailed in zip(*part, strict=True):
            first_s = time_s // SLOT_S * SLOT_S
            for slot_s in range(first_s, first_s + readings.step_s, SLOT_S):
                yield slot_s, power_w, curtailed


def to_readings(rows: Iterable[ReadingRow]) -> Readings:
    table = np.fromiter(rows, _READING)
    table = table[np.isfinite(table["power_w"]) & (table["time_s"] % SLOT_S == 0)]
    table = table[np.unique(table["time_s"], return_index=True)[1]]
    curtailed = table["curtailed"].copy() if table["curtailed"].any() else None
    return Readings(table["time_s"].copy(), SLOT_S, table["power_w"].copy(), curtailed)


def of_run(run: WeatherRun) -> tuple[int, str, bytes]:
    """Pack a run into a row: its issue time, its source and a compressed body.

    The body is a line of JSON, and then a table with a row for the times and one for each field.
    Each row has a unit, in thousandths, and holds whole multiples of that unit. To compress well,
    each value is stored as its change from the one before, and the bytes are grouped by
    significance.
    """
    table = np.rint(np.array([run.time_s, *run.fields.values()], np.float64) * 10**_DECIMALS)
    known = np.abs(table) < 2**60
    whole = np.where(known, table, 0).astype(np.int64)
    units = np.maximum(np.gcd.reduce(whole, axis=1), 1)
    changes = np.diff(whole // units[:, None], prepend=0)
    folded = ((changes << 1) ^ (changes >> 63)).astype("<u8")  # 0, -1, 1, -2 become 0, 1, 2, 3
    planes = folded.view(np.uint8).reshape(*folded.shape, 8).transpose(2, 0, 1)
    head = {"step_s": int(run.step_s), "fields": list(run.fields), "units": units.tolist()}
    text = json.dumps(head, separators=(",", ":")).encode()
    body = b"%b\n%b%b" % (text, planes.tobytes(), known.tobytes())
    return int(run.issue_s), run.source, zlib.compress(body)


def to_run(issue_s: int, source: str, body: bytes) -> WeatherRun | None:
    """Unpack a stored run, or return None if the row is damaged."""
    try:
        return unpack_run(issue_s, source, body)
    except (zlib.error, ValueError, TypeError, KeyError):
        log.warning("a stored weather run is damaged and is left out")
        return None


def unpack_run(issue_s: int, source: str, body: bytes) -> WeatherRun:
    """Undo `of_run`. The uplink sends these bodies too, so every earlier form stays readable."""
    text, _, data = zlib.decompress(body).partition(b"\n")
    head = json.loads(text)
    step_s, names, table = (_unpacked if isinstance(head, dict) else _format_1)(head, data)
    fields = dict(zip(names, table[1:], strict=True))
    return WeatherRun(str(source), int(issue_s), table[0].astype(np.int64), step_s, fields)


def _unpacked(head: Any, data: bytes) -> tuple[int, list[str], Floats]:
    units = np.array(head["units"], np.int64)
    planes = np.frombuffer(data, np.uint8).reshape(9, len(units), len(data) // (9 * len(units)))
    folded = np.stack(list(planes[:8]), axis=-1).view("<i8")[..., 0]
    whole = ((folded >> 1) ^ -(folded & 1)).cumsum(axis=1) * units[:, None]
    return head["step_s"], head["fields"], np.where(planes[8], whole / 10**_DECIMALS, np.nan)


def _format_1(head: Any, data: bytes) -> tuple[int, list[str], Floats]:
    """Unpack format 1, which holds doubles: the gaps between times, then fields in thousandths."""
    step_s, rows, *names = head
    table = np.frombuffer(data, "<f8").reshape(1 + len(names), rows)
    return step_s, names, np.vstack([table[0].cumsum(), table[1:] / 10**_DECIMALS])
