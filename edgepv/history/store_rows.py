"""Readings and weather runs as the store's rows."""

import json
import logging
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from edgepv.series import Readings, WeatherRun
from edgepv.times import SLOT_S

log = logging.getLogger(__name__)

ReadingRow = tuple[int, float, bool]
_READING = np.dtype([("time_s", np.int64), ("power_w", np.float64), ("curtailed", np.bool_)])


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
    """The body is a line of JSON, the gaps between the stamps, then each field; all deflated."""
    head = json.dumps([int(run.step_s), len(run.time_s), *run.fields]).encode() + b"\n"
    gaps_s = np.diff(run.time_s, prepend=0).astype("<i8").tobytes()
    fields = b"".join(values.astype("<f4").tobytes() for values in run.fields.values())
    return int(run.issue_s), run.source, zlib.compress(head + gaps_s + fields)


def to_run(issue_s: int, source: str, body: bytes) -> WeatherRun | None:
    """None if the row has decayed."""
    try:
        head, _, data = zlib.decompress(body).partition(b"\n")
        step_s, rows, *names = json.loads(head)
        time_s = np.frombuffer(data, "<i8", rows).cumsum()
        values = np.frombuffer(data, "<f4", offset=8 * rows).reshape(len(names), rows)
        fields = dict(zip(names, values.astype(np.float64), strict=True))
        return WeatherRun(str(source), int(issue_s), time_s, step_s, fields)
    except (zlib.error, ValueError, TypeError):
        log.warning("a stored weather run is damaged and is left out")
        return None
