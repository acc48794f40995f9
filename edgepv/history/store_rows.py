"""Readings and weather runs as the store's rows."""

import json
import logging
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import SLOT_S

log = logging.getLogger(__name__)

# As in a site folder. A tree can turn a smaller difference into watts, so the daemon rounds what it
# tells the forecaster too: a restart, and a backtest of an export, then give the same forecast.
_DECIMALS = 3

ReadingRow = tuple[int, float, bool]
_READING = np.dtype([("time_s", np.int64), ("power_w", np.float64), ("curtailed", np.bool_)])


def rounded_readings(readings: Readings) -> Readings:
    return replace(readings, power_w=readings.power_w.round(_DECIMALS))


def rounded_run(run: WeatherRun) -> WeatherRun:
    return replace(run, fields={name: each.round(_DECIMALS) for name, each in run.fields.items()})


def of_readings(readings: Readings) -> Iterator[ReadingRow]:
    """A longer reading is repeated over its slots; the forecaster reads them as one again."""
    known = np.isfinite(readings.power_w)
    held = np.zeros_like(known) if readings.curtailed is None else readings.curtailed
    columns = (column[known].tolist() for column in (readings.time_s, readings.power_w, held))
    for time_s, power_w, curtailed in zip(*columns, strict=True):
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
    """The body is deflated: a line of JSON, then a table of little-endian doubles.

    Its rows are the gaps between the stamps, then each field in thousandths.
    """
    head = json.dumps([int(run.step_s), len(run.time_s), *run.fields]).encode() + b"\n"
    fields = (np.rint(values * 10**_DECIMALS) for values in run.fields.values())
    table = np.array([np.diff(run.time_s, prepend=0), *fields], "<f8")
    return int(run.issue_s), run.source, zlib.compress(head + table.tobytes())


def to_run(issue_s: int, source: str, body: bytes) -> WeatherRun | None:
    """None if the row has decayed."""
    try:
        head, _, data = zlib.decompress(body).partition(b"\n")
        step_s, rows, *names = json.loads(head)
        table = np.frombuffer(data, "<f8").reshape(1 + len(names), rows)
        time_s = table[0].astype(np.int64).cumsum()
        fields = dict(zip(names, table[1:] / 10**_DECIMALS, strict=True))
        return WeatherRun(str(source), int(issue_s), time_s, step_s, fields)
    except (zlib.error, ValueError, TypeError):
        log.warning("a stored weather run is damaged and is left out")
        return None
