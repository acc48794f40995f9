"""All that a report says, worked out once for every format."""

from calendar import monthrange
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from edgepv.account import summary
from edgepv.account.days import KeptDay
from edgepv.account.degradation import Degradation, degradation
from edgepv.account.summary import Fault, Spell, Totals
from edgepv.core.account import DayHours
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.site import Site

_NO_HOURS = DayHours(0, (), (), ())
_DRAWN_DAYS = 366


@dataclass(frozen=True)
class Statement:
    site: Site
    # Without their hours and their notices' messages, which would grow by 1.5 MiB a year.
    days: Sequence[KeptDay]
    last_year: Sequence[KeptDay]  # the last of those days, whole
    total: Totals
    months: Sequence[Totals]
    years: Sequence[Totals]
    faults: Sequence[Fault]
    spells: Sequence[Spell]
    degradation: Degradation | None
    attribution: Sequence[str] = ()  # the credit that the weather services ask for

    def missing_days(self, totals: Totals, length: Literal["month", "year", "all"]) -> int:
        """Count the days of that month or year, within the report, that the account lacks."""
        year, month = totals.first.year, totals.first.month
        first, last = {
            "month": (date(year, month, 1), date(year, month, monthrange(year, month)[1])),
            "year": (date(year, 1, 1), date(year, 12, 31)),
            "all": (date.min, date.max),
        }[length]
        return (min(last, self.total.last) - max(first, self.total.first)).days + 1 - totals.days


def statement(
    site: Site, account: Iterable[KeptDay], first: date = date.min, last: date = date.max
) -> Statement:
    """Report on the days of `account` from `first` to `last`. It has at least one, oldest first.

    A fault or a spell that reaches into that span is given whole, with its true dates. The
    degradation is that of all days up to `last`, so that a report of one month has it too.
    """
    days: list[KeptDay] = []
    last_year: deque[KeptDay] = deque(maxlen=_DRAWN_DAYS)

    def noted() -> Iterator[KeptDay]:
        for day in account:
            codes = tuple(Notice(notice.code, "") for notice in day.notices)
            days.append(replace(day, hours=_NO_HOURS, notices=codes))
            if first <= day.date <= last:
                last_year.append(day)
            yield day

    spells, faults = summary.spells(noted()), summary.faults(days)
    shown = [day for day in days if first <= day.date <= last]
    if (total := summary.total(shown)) is None:
        span = f"runs from {days[0].date} to {days[-1].date}" if days else "is empty"
        raise InputError(
            f"the account {span}, and has none of the days that were asked for; "
            "check --from and --to"
        )
    return Statement(
        site,
        shown,
        [day for day in last_year if (total.last - day.date).days < _DRAWN_DAYS],
        total,
        summary.months(shown),
        summary.years(shown),
        [fault for fault in faults if fault.first <= last and fault.last >= first],
        [spell for spell in spells if spell.first_shown <= last and spell.last_shown >= first],
        degradation((day for day in days if day.date <= last), faults),
    )
