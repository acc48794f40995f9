"""All that a report says, worked out once for every format."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from edgepv.account import summary
from edgepv.account.days import KeptDay
from edgepv.account.degradation import Degradation, degradation
from edgepv.account.summary import Fault, Spell, Totals
from edgepv.core.errors import InputError
from edgepv.core.site import Site


@dataclass(frozen=True)
class Statement:
    site: Site
    days: Sequence[KeptDay]
    total: Totals
    months: Sequence[Totals]
    years: Sequence[Totals]
    faults: Sequence[Fault]
    spells: Sequence[Spell]
    degradation: Degradation | None


def statement(
    site: Site, days: Sequence[KeptDay], first: date = date.min, last: date = date.max
) -> Statement:
    """Report on those of the account's `days` that lie from `first` to `last`.

    A fault or a spell that reaches into that span is given whole, with its true dates. The
    degradation is that of all days up to `last`, so that a report of one month has it too.
    """
    shown = [day for day in days if first <= day.date <= last]
    if (total := summary.total(shown)) is None:
        raise InputError(
            f"the account runs from {days[0].date} to {days[-1].date}, and has none of the days "
            "that were asked for; check --from and --to"
        )
    faults = summary.faults(days)
    return Statement(
        site,
        shown,
        total,
        summary.months(shown),
        summary.years(shown),
        [fault for fault in faults if fault.first <= last and fault.last >= first],
        [s for s in summary.spells(days) if s.first_shown <= last and s.last_shown >= first],
        degradation((day for day in days if day.date <= last), faults),
    )
