"""Formatting weather runs as lines of `weather.csv`, a whole run at a time.

One gateway's day has about 80,000 values, and formatting them one by one would be most of the
office's work. A test holds the result equal to that of `edgepv.history.folder.weather_rows`.
"""

import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from edgepv.core.series import WEATHER_FIELDS, WeatherRun
from edgepv.core.times import format_time
from edgepv.history.folder import WEATHER_HEADER, weather_rows
from edgepv.history.table import gzipped_as, table_bytes

# A cell is looked up in three parts: its comma and sign, its whole number, and its thousandths.
# The parts have fixed widths, and the zero bytes that pad them are removed at the end.
_LARGEST = 99_999
_CELL = np.dtype([("sign", "S2"), ("whole", "S5"), ("fraction", "S4")])
_SIGNS = np.array([b",", b",-"])
_WHOLES = np.append(np.arange(_LARGEST + 1).astype("S5"), b"")  # the last is for a missing value
_FRACTIONS = np.array([f".{each:03}".rstrip(".0") for each in range(1000)], "S4")
_PLAIN_SOURCE = re.compile(r"\w[\w .:/-]*", re.ASCII)  # CSV needs no quotes around it


def weather_bytes(path: Path, runs: Iterable[WeatherRun]) -> bytes:
    """Return the runs as they can be appended to the `weather.csv` or `.csv.gz` at `path`."""
    data = io.BytesIO()
    with gzipped_as(path, data) as out:
        for run in runs:
            out.write(_lines(run))
    return data.getvalue()


def _lines(run: WeatherRun) -> bytes:
    absent = np.full(len(run.time_s), np.nan)
    values = np.array([run.fields.get(name, absent) for name in WEATHER_FIELDS]).T
    is_usual = (
        _PLAIN_SOURCE.fullmatch(run.source)
        and (np.diff(run.time_s) == run.step_s).any()
        and not (np.abs(values) > _LARGEST).any()
    )
    if not is_usual:
        rows = weather_rows([run], WEATHER_FIELDS)
        return table_bytes(Path("weather.csv"), rows, len(WEATHER_HEADER))

    is_missing = np.isnan(values)
    thousandths = np.rint(np.where(is_missing, 0, values) * 1000).astype(np.int32)
    whole, fraction = np.divmod(np.abs(thousandths), 1000)
    issue, source = f"{format_time(run.issue_s)},", f"Z,{run.source}"
    line = [
        ("issue", "S21"),
        ("time", "S19"),
        ("source", f"S{len(source)}"),
        ("cells", _CELL, len(WEATHER_FIELDS)),
        ("end", "S1"),
    ]
    lines = np.empty(len(values), line)
    lines["issue"], lines["source"], lines["end"] = issue, source, "\n"
    lines["time"] = run.time_s.astype("M8[s]")
    lines["cells"]["sign"] = _SIGNS.take(thousandths < 0)
    lines["cells"]["whole"] = _WHOLES.take(np.where(is_missing, -1, whole))
    lines["cells"]["fraction"] = _FRACTIONS.take(fraction)
    return lines.tobytes().translate(None, b"\0")
