"""Months, years, faults and spells of notices, derived from the days for every output.

Each function reads its days once, oldest first, and keeps none of them in memory. So it can be
given `Store.days()` directly, however many years the store holds.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import Literal

from edgepv.account.days import KeptDay
from edgepv.core.account import LOSS_CAUSES

# Each cause of loss in an owner's words.
CAUSE_NAMES = {
    "throttled": "Throttled",
    "snow": "Snow",
    "outage": "Outage",
    "underperforming": "Underperformance",
    "shade": "Shade",
}
CAUSE_MEANINGS = {
    "throttled": "The inverter was told to produce less, as when the battery is full.",
    "snow": "Snow lay on the panels.",
    "outage": "There was daylight, but no output.",
    "underperforming": "The roof produced less than it should, as when some panels have failed.",
    "shade": "What the roof would gain with no obstacles. “Expected” already allows for shade.",
}
# The causes that begin and end. Shade and throttling are part of how the site was built.
FAULT_CAUSES = ("snow", "outage", "underperforming")
# A finding describes the roof. Every other notice is a warning, which needs the owner's attention.
FINDING_CODES = frozenset({"orientation", "shade", "clipping", "size", "curtailment"})

# A day belongs to a fault if it lost this share of its expected energy, which is a third of what
# one string in six costs. Less than that is within the error of the expected energy.
_FAULT_DAY_SHARE = 0.05
# A fault continues across this many days with no loss, since a dark day cannot show a loss.
_FAULT_PAUSE_DAYS = 2
# A fault is listed only if it lost at least this share of an average day's expected energy.
_LISTED_FAULT_SHARE = 0.25


@dataclass(frozen=True)
class Totals:
    """The sums over some days. A sum is None if its figure is unknown on all of the days."""

    first: date
    last: date
    days: int  # the days in the account, which may lack those with no readings
    gap_days: int
    replayed_days: int
    measured_kwh: float | None
    forecast_kwh: float | None
    expected_kwh: float | None
    # The part of `expected_kwh` that fell into gaps in the readings. It is not known to be lost.
    unmeasured_kwh: float
    lost_kwh: Mapping[str, float | None]
    # The forecast is judged on the days that have no gap, against what the roof made plus what was
    # throttled, since it is a forecast of what the roof can give.
    scored_days: int
    scored_kwh: float
    error_kwh: float  # the forecast minus the outcome
    absolute_error_kwh: float

    @property
    def fault_kwh(self) -> float | None:
        """Return the energy that was lost to snow, outages and underperformance."""
        return _sum(*(self.lost_kwh[cause] for cause in FAULT_CAUSES))

    @property
    def shortfall_kwh(self) -> float | None:
        """Return all that was lost of `expected_kwh`, which is every cause but shade."""
        return _sum(self.fault_kwh, self.lost_kwh["throttled"])

    @property
    def daily_error_pct(self) -> float | None:
        """Return the mean absolute error of a day's forecast energy, in % of the mean day."""
        return 100 * self.absolute_error_kwh / self.scored_kwh if self.scored_kwh > 0 else None

    @property
    def bias_pct(self) -> float | None:
        return 100 * self.error_kwh / self.scored_kwh if self.scored_kwh > 0 else None

    def __add__(self, later: "Totals") -> "Totals":
        return Totals(
            self.first,
            later.last,
            self.days + later.days,
            self.gap_days + later.gap_days,
            self.replayed_days + later.replayed_days,
            _sum(self.measured_kwh, later.measured_kwh),
            _sum(self.forecast_kwh, later.forecast_kwh),
            _sum(self.expected_kwh, later.expected_kwh),
            self.unmeasured_kwh + later.unmeasured_kwh,
            {cause: _sum(self.lost_kwh[cause], later.lost_kwh[cause]) for cause in LOSS_CAUSES},
            self.scored_days + later.scored_days,
            self.scored_kwh + later.scored_kwh,
            self.error_kwh + later.error_kwh,
            self.absolute_error_kwh + later.absolute_error_kwh,
        )


@dataclass(frozen=True)
class Fault:
    """Consecutive days that lost energy to one cause. `first` may be earlier than the warning."""

    cause: str
    first: date
    last: date
    lost_kwh: float
    ongoing: bool = False  # the days that were given do not show its end


@dataclass(frozen=True)
class Spell:
    """Days in a row on which the gateway showed one warning or finding."""

    kind: Literal["warning", "finding"]
    code: str
    first_shown: date
    last_shown: date
    message: str  # as it was last shown
    ongoing: bool = False  # it was shown on the last of the days that were given


def day_totals(day: KeptDay) -> Totals:
    outcome_kwh = error_kwh = 0.0
    scored = False
    if not day.has_gap and day.measured_kwh is not None and day.forecast_kwh is not None:
        outcome_kwh = day.measured_kwh + (day.lost_kwh.get("throttled") or 0)
        scored, error_kwh = True, day.forecast_kwh - outcome_kwh
    return Totals(
        first=day.date,
        last=day.date,
        days=1,
        gap_days=int(day.has_gap),
        replayed_days=int(day.replayed),
        measured_kwh=day.measured_kwh,
        forecast_kwh=day.forecast_kwh,
        expected_kwh=day.expected_kwh,
        unmeasured_kwh=(day.expected_kwh or 0) * max(1 - day.coverage, 0),
        lost_kwh={cause: day.lost_kwh.get(cause) for cause in LOSS_CAUSES},
        scored_days=int(scored),
        scored_kwh=outcome_kwh,
        error_kwh=error_kwh,
        absolute_error_kwh=abs(error_kwh),
    )


def total(days: Iterable[KeptDay]) -> Totals | None:
    """Return the sums over all of the days, or None if there are none."""
    return next(iter(_totals_by(days, lambda _: None)), None)


def months(days: Iterable[KeptDay]) -> list[Totals]:
    """Return the sums of each calendar month that has a day. `first` shows which month it is."""
    return _totals_by(days, lambda day: (day.date.year, day.date.month))


def years(days: Iterable[KeptDay]) -> list[Totals]:
    return _totals_by(days, lambda day: day.date.year)


def faults(days: Iterable[KeptDay]) -> list[Fault]:
    """Return the faults, ordered by their first day. A day without readings ends no fault."""
    found: list[Fault] = []
    running: dict[str, tuple[Fault, int]] = {}  # with the days since it last showed
    all_expected_kwh, known_days = 0.0, 0
    for day in days:
        all_expected_kwh += day.expected_kwh or 0
        known_days += day.expected_kwh is not None
        for cause in FAULT_CAUSES:
            lost_kwh, expected_kwh = day.lost_kwh.get(cause), day.expected_kwh
            if lost_kwh is None or not expected_kwh:
                continue
            if lost_kwh > _FAULT_DAY_SHARE * expected_kwh * day.coverage:
                begun = Fault(cause, day.date, day.date, 0.0)
                fault = running[cause][0] if cause in running else begun
                running[cause] = (
                    replace(fault, last=day.date, lost_kwh=fault.lost_kwh + lost_kwh),
                    0,
                )
            elif cause in running and not day.has_gap:
                fault, quiet_days = running.pop(cause)
                if quiet_days < _FAULT_PAUSE_DAYS:
                    running[cause] = (
                        replace(fault, lost_kwh=fault.lost_kwh + lost_kwh),
                        quiet_days + 1,
                    )
                else:
                    found.append(fault)
    found += [replace(fault, ongoing=not quiet_days) for fault, quiet_days in running.values()]
    least_kwh = _LISTED_FAULT_SHARE * all_expected_kwh / max(known_days, 1)
    listed = (fault for fault in found if fault.lost_kwh >= least_kwh)
    return sorted(listed, key=lambda fault: (fault.first, fault.cause))


def spells(days: Iterable[KeptDay]) -> list[Spell]:
    """Return the spells, ordered by their first day. A missing day does not end a spell."""
    found: list[Spell] = []
    running: dict[str, Spell] = {}
    for day in days:
        messages: dict[str, list[str]] = {}
        for notice in day.notices:
            messages.setdefault(notice.code, []).append(notice.message)
        found += [running.pop(code) for code in running.keys() - messages.keys()]
        for code, texts in messages.items():
            running[code] = Spell(
                "finding" if code in FINDING_CODES else "warning",
                code,
                running[code].first_shown if code in running else day.date,
                day.date,
                "; ".join(texts),
            )
    found += [replace(spell, ongoing=True) for spell in running.values()]
    return sorted(found, key=lambda spell: (spell.first_shown, spell.code))


def _totals_by(days: Iterable[KeptDay], period: Callable[[KeptDay], object]) -> list[Totals]:
    found = []
    for _, group in groupby(days, period):
        each = map(day_totals, group)
        found.append(sum(each, start=next(each)))
    return found


def _sum(*values: float | None) -> float | None:
    known = [value for value in values if value is not None and not math.isnan(value)]
    return sum(known) if known else None
