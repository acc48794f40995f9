"""Curves that describe a service's values over time, and the hourly means of those curves.

Services give instants, means or sums. Each service's module says which kind each field is.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S, SLOT_S, parse_time

KM_H = 1 / 3.6
_LONGEST_LINE_S = 6 * HOUR_S


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight pieces, each from `first` at `start_s` to `last` at `end_s`. Gaps are unknown."""

    start_s: Floats
    end_s: Floats
    first: Floats
    last: Floats

    def hourly(self, hours_s: Ints) -> Floats:
        """Return the mean over each hour, or NaN unless the whole hour is known."""
        if not len(self.start_s):
            return np.full(len(hours_s), np.nan)
        at_s = (hours_s[:, None] + np.arange(SLOT_S / 2, HOUR_S, SLOT_S)).ravel()
        order = np.argsort(self.start_s, kind="stable")
        piece = order[np.maximum(np.searchsorted(self.start_s[order], at_s, "right") - 1, 0)]
        along = (at_s - self.start_s[piece]) / np.maximum((self.end_s - self.start_s)[piece], 1)
        values = self.first[piece] + along * (self.last - self.first)[piece]
        return coarsen(np.where((along >= 0) & (along < 1), values, np.nan))


def instants(time_s: Floats, values: Floats, longest_s: float = _LONGEST_LINE_S) -> Curve:
    """Return a curve that joins instantaneous values by lines, but not across a long gap."""
    _require_pairs(time_s, values)
    time_s, rows = np.unique(time_s, return_index=True)
    values = values[rows]
    joined = np.diff(time_s) <= longest_s
    return Curve(time_s[:-1][joined], time_s[1:][joined], values[:-1][joined], values[1:][joined])


def means(start_s: Floats, length_s: Floats | float, values: Floats) -> Curve:
    _require_pairs(start_s, values)
    return Curve(start_s, start_s + length_s, values, values)


def sums(start_s: Floats, length_s: Floats | float, values: Floats) -> Curve:
    """Return a curve for amounts such as rain. Its hourly mean is the amount in that hour."""
    return means(start_s, length_s, values * HOUR_S / np.maximum(length_s, 1))


def total(curves: Sequence[Curve], now_s: int) -> Curve:
    """Return the sum of the curves, for the hours around `now_s` that all of them cover."""
    hours_s = (now_s // HOUR_S + np.arange(-48, 9 * 24)) * HOUR_S
    values = np.sum([curve.hourly(hours_s) for curve in curves], axis=0)
    return means(hours_s.astype(np.float64), HOUR_S, values)


def _require_pairs(time_s: Floats, values: Floats) -> None:
    if time_s.shape != values.shape:
        raise ValueError("times and values differ in number")


def pick(item: Any, path: str) -> Any:
    """Return the value at a dotted path, such as "wind.speed", or None if there is none."""
    for key in path.split("."):
        item = item.get(key) if isinstance(item, dict) else None
    return item


def numbers(values: Iterable[Any]) -> Floats:
    """Convert JSON values to floats. Null, text and all else that is not a number become NaN."""
    return np.array(
        [v if type(v) in (int, float) and abs(v) < 1e15 else math.nan for v in values], np.float64
    )


def column(rows: Sequence[Any], path: str) -> Floats:
    return numbers(pick(row, path) for row in rows)


def stamps(values: Iterable[Any]) -> Floats:
    """Read Unix seconds or ISO 8601 times. A time without a zone is UTC."""
    time_s = numbers(parse_time(value) if isinstance(value, str) else value for value in values)
    if np.isnan(time_s).any():
        raise ValueError("a row has no time")
    return time_s


def instant_columns(
    rows: Sequence[Any], time_s: Floats, paths: Mapping[str, str]
) -> dict[str, Curve]:
    return {name: instants(time_s, column(rows, path)) for name, path in paths.items()}
