"""A site's faults as spells with times, read from the account that its forecaster kept.

The forecaster's verdicts are by the day, and the readings tell at which time of those days a spell
began and ended. Only a stuck meter is also judged here, since that takes the whole record.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgepv.account import summary
from edgepv.account.days import KeptDay
from edgepv.core.series import Bools, Floats, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.physics.sun import SunSource

# An outage is listed once it has cost as much as this many hours at rated power.
_LEAST_OUTAGE_H = 0.1
# With a lower clear-sky index, the neighbours make next to nothing either.
_DARK_INDEX = 0.1
# A reading below this is no output: an inverter on standby reports a few watts.
_NOTHING_PU = 0.005
# A spell begins and ends with the sun above this height, as the sine of its elevation (3°).
_LIT_SUN = 0.05
# Equal readings must last this long to be listed, or the longer time if the forecaster did not call
# them stuck. Three hourly readings of a grey day can be equal by chance.
_LEAST_STUCK_S, _STUCK_ALONE_S = 2 * HOUR_S, 3 * HOUR_S
_SAME_LIMIT = 0.02  # a limit holds the same power on another day, to within this share


@dataclass(frozen=True)
class Fault:
    site: str
    kind: str
    start_s: int
    end_s: int
    noticed_s: int  # when the readings first sufficed to tell
    lost_kwh: float  # what the site should have made, less what it reported
    output_pct: float  # what it reported, as a share of that; NaN if it is stuck
    ongoing: bool


@dataclass(frozen=True, eq=False)
class History:
    site: Site
    sun: SunSource
    readings: Readings  # with no NaN
    days: Sequence[KeptDay]
    neighbours_index: Floats  # for each reading; NaN where they did not tell the sky

    @cached_property
    def expected_w(self) -> Floats:
        """For each reading, the account's expected power of that hour."""
        expected_w = np.zeros(len(self.readings.time_s))
        for day in self.days:
            rows = self.rows_of(day)
            hours = (self.readings.time_s[rows] - day.hours.start_s) // HOUR_S
            expected_w[rows] = np.nan_to_num(day.hours.expected_w)[hours]
        return expected_w

    @cached_property
    def is_lit(self) -> Bools:
        middles_s = self.readings.time_s + self.readings.step_s // 2
        start_s = floor_to(middles_s[0], SLOT_S)
        sun = self.sun(start_s, floor_to(middles_s[-1], SLOT_S) + SLOT_S)
        return sun.cos_zenith[(middles_s - start_s) // SLOT_S] > _LIT_SUN

    def rows_of(self, day: KeptDay) -> slice:
        span_s = day.hours.start_s, day.hours.start_s + DAY_S
        return slice(*np.searchsorted(self.readings.time_s, span_s).tolist())

    def kwh(self, power_w: Floats) -> float:
        return float(power_w.sum()) * self.readings.step_s / 3.6e6

    def span_s(self, rows: slice) -> tuple[int, int]:
        """From the first to the last of these readings that has daylight."""
        time_s, is_lit = self.readings.time_s[rows], self.is_lit[rows]
        time_s = time_s[is_lit] if is_lit.any() else time_s
        return int(time_s[0]), int(time_s[-1]) + self.readings.step_s


def faults_of(history: History) -> list[Fault]:
    found = [*_dead(history), *_stuck(history), *_underperforming(history)]
    return sorted(found, key=lambda fault: fault.start_s)


def runs_of(flags: Bools) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, last) for first, last in edges.tolist()]


def _dead(history: History) -> Iterator[Fault]:
    capacity_w = history.site.capacity_w
    outage, snow = np.zeros((2, len(history.is_lit)), bool)
    for day in history.days:
        rows = history.rows_of(day)
        outage[rows], snow[rows] = (bool(day.lost_kwh.get(cause)) for cause in ("outage", "snow"))
    # Snow lies on the neighbours too. So they tell snow from an outage better than the weather.
    index = history.neighbours_index
    judged = np.where(np.isnan(index), outage, (outage | snow) & (index > _DARK_INDEX))
    due_h = judged * history.expected_w / capacity_w * history.readings.step_s / HOUR_S
    for rows in runs_of(history.readings.power_w < _NOTHING_PU * capacity_w):
        is_plain = np.cumsum(due_h[rows]) >= _LEAST_OUTAGE_H
        if is_plain[-1]:
            yield _spell(history, "dead", rows, rows.start + int(is_plain.argmax()))


def _stuck(history: History) -> Iterator[Fault]:
    """Yield the longest series of equal readings of each day on which the meter was stuck.

    Around noon, a gateway cannot tell a stuck meter from a limit. With the whole record at hand,
    a long series is stuck too if its value is held on no other day, as a limit's would be.
    """
    power_w = history.readings.power_w
    # Many loggers say 0 at night even while they are stuck. That is still one spell.
    powered, repeats = np.flatnonzero(power_w > 0), np.zeros(len(power_w), bool)
    repeats[powered[1:]] = np.diff(power_w[powered]) == 0
    series = runs_of(repeats | ~history.is_lit | (power_w <= 0))
    step_s, is_repeated = history.readings.step_s, repeats & history.is_lit
    counts = np.cumsum(np.append(0, is_repeated))
    noticed_by: dict[int, int] = {}  # for the first reading of each series that is stuck
    for day in history.days:
        if any(notice.code == "stuck" for notice in day.notices):
            today = history.rows_of(day)
            touching = [s for s in series if s.start < today.stop and s.stop > today.start]
            if rows := max(touching, key=lambda s: counts[s.stop] - counts[s.start], default=None):
                noticed_by.setdefault(rows.start, today.stop - 1)
    for rows in series:
        held_s = (counts[rows.stop] - counts[rows.start]) * step_s
        if held_s < _LEAST_STUCK_S:
            continue
        equal = rows.start + np.flatnonzero(is_repeated[rows])
        near = is_repeated & np.isclose(power_w, power_w[equal[0]], rtol=_SAME_LIMIT)
        if rows.start in noticed_by or (held_s >= _STUCK_ALONE_S and near.sum() < 2 * len(equal)):
            noticed = min(noticed_by.get(rows.start, equal[-1]), equal[-1])
            yield _spell(history, "stuck", slice(equal[0], equal[-1] + 1), noticed)


def _spell(history: History, kind: str, rows: slice, noticed: int) -> Fault:
    readings = history.readings
    due_kwh, made_kwh = history.kwh(history.expected_w[rows]), history.kwh(readings.power_w[rows])
    return Fault(
        history.site.name,
        kind,
        *history.span_s(rows),
        noticed_s=int(readings.time_s[noticed]) + readings.step_s,
        lost_kwh=max(due_kwh - made_kwh, 0),
        output_pct=np.nan if kind == "stuck" else 100 * max(made_kwh, 0) / due_kwh,
        ongoing=not (history.is_lit & (readings.power_w > 0))[rows.stop :].any(),
    )


def _underperforming(history: History) -> Iterator[Fault]:
    by_date = {day.date: day for day in history.days}
    warned = [d for d in history.days if any(n.code == "underperforming" for n in d.notices)]
    for fault in summary.faults(history.days):
        noticed = next((day for day in warned if day.date >= fault.first), None)
        if fault.cause == "underperforming" and noticed:
            first, last = (history.rows_of(by_date[each]) for each in (fault.first, fault.last))
            its_days = (day for day in history.days if fault.first <= day.date <= fault.last)
            due_kwh = sum((day.expected_kwh or 0) * day.coverage for day in its_days)
            yield Fault(
                history.site.name,
                "underperforming",
                *history.span_s(slice(first.start, last.stop)),
                noticed_s=noticed.hours.start_s + DAY_S,
                lost_kwh=fault.lost_kwh,
                output_pct=100 * (1 - fault.lost_kwh / due_kwh),
                ongoing=fault.ongoing,
            )
