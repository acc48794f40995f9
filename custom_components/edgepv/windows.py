"""Spans of the forecast: the one with the most energy, and the band of any of them.

The daemon's own search is in `edgepv/outputs/windows.py`. This one works on the published slots,
so that it serves any length, and goes on while the gateway is away.
"""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import Any

from .publication import STEP, Day, Publication, Slot, kwh

_LEVELS = ("p10", "p90")


def best_window(
    publication: Publication, duration: timedelta, earliest: datetime, latest: datetime
) -> dict[str, Any] | None:
    """Finds the earliest of the spans with the most energy that start on a quarter hour.

    The result is None if no span of that duration fits between `earliest` and `latest`.
    """
    slots = [slot for slot in publication.slots if slot["start"] >= earliest]
    count = math.ceil(duration / STEP)
    # The duration may end inside a slot, which then counts only in part.
    share = duration / STEP - (count - 1)
    firsts = [
        first
        for first in range(len(slots) - count + 1)
        if slots[first]["start"] + duration <= latest
    ]
    if not firsts:
        return None
    power_w = [slot["power_w"] for slot in slots]
    first = max(
        firsts, key=lambda n: sum(power_w[n : n + count - 1]) + share * power_w[n + count - 1]
    )
    *whole, last = slots[first : first + count]
    part = {**last, **{key: share * last[key] for key in ("power_w", "p10_w", "p90_w")}}
    start = slots[first]["start"]
    return {"start": start, "end": start + duration, **energy(publication, [*whole, part])}


def energy(publication: Publication, slots: Sequence[Slot]) -> dict[str, float]:
    """Gives the `kwh` of adjacent slots, with the `p10_kwh` and `p90_kwh` of their sum."""
    day_of = {slot["start"]: day for day in publication.days for slot in day.slots}
    by_day = [(day, list(part)) for day, part in groupby(slots, lambda s: day_of.get(s["start"]))]
    # One day's error says little of the next day's, so the days' spreads add up as squares.
    below, above = (
        math.hypot(*(_spread_kwh(publication, day, part, level) for day, part in by_day))
        for level in _LEVELS
    )
    total = kwh(slots)
    figures = {"kwh": total, "p10_kwh": max(total - below, 0), "p90_kwh": total + above}
    return {key: round(value, 3) for key, value in figures.items()}


def _spread_kwh(
    publication: Publication, day: Day | None, slots: Sequence[Slot], level: str
) -> float:
    """Estimates how far that quantile of the slots' sum lies from the sum.

    Errors partly cancel, so the distance is only a share of the slots' own distances added up.
    The daemon gives the bands of the whole day and of its best windows, which show that share for
    some lengths. For the lengths between them it is interpolated.
    """

    def added_kwh(span: Sequence[Slot]) -> float:
        return kwh(span, f"{level}_w") - kwh(span)

    def length(span: Sequence[Slot]) -> int:
        """Night and measured slots are certain, so they do not count."""
        return sum(slot["p10_w"] != slot["p90_w"] for slot in span)

    shares = {1: 1.0}
    if day:
        windows = [(publication.slots_between(w["start"], w["end"]), w) for w in day.windows]
        for span, known in [(day.slots, day.totals), *windows]:
            if added_kwh(span) and known.get(f"{level}_kwh") is not None:
                shares[length(span)] = (known[f"{level}_kwh"] - known["kwh"]) / added_kwh(span)
    return added_kwh(slots) * _interpolated(shares, length(slots))


def _interpolated(points: dict[int, float], x: int) -> float:
    for (x0, y0), (x1, y1) in pairwise(sorted(points.items())):
        if x <= x1:
            return y0 + (y1 - y0) * max(x - x0, 0) / (x1 - x0)
    return points[max(points)]
