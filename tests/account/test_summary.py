"""Months, years, faults and spells of notices."""

from datetime import date

import pytest

from edgepv.account import summary
from edgepv.core.account import LOSS_CAUSES
from edgepv.core.notice import Notice
from tests.support.kept_days import kept_day


def test_months_and_years_add_up_to_the_total():
    days = [kept_day(n, lost={"throttled": n % 3, "shade": 1}) for n in range(400)]
    whole, months, years = summary.total(days), summary.months(days), summary.years(iter(days))
    assert [each.days for each in months[:3]] == [31, 30, 31]
    assert [(each.first, each.days) for each in years] == [
        (date(2026, 5, 1), 245),
        (date(2027, 1, 1), 155),
    ]
    assert sum(months[1:], start=months[0]) == years[0] + years[1] == whole
    assert whole.measured_kwh + whole.shortfall_kwh == whole.expected_kwh == 8000
    assert (whole.fault_kwh, whole.lost_kwh["shade"]) == (0, 400)
    assert summary.total([]) is None


def test_a_gap_is_no_loss_and_no_error_of_the_forecast():
    unknown = dict.fromkeys(LOSS_CAUSES)
    gap = kept_day(1, measured_kwh=5, coverage=0.25, lost_kwh=unknown)
    totals = summary.total([kept_day(0, lost={"throttled": 8}), gap])
    assert (totals.gap_days, totals.unmeasured_kwh, totals.shortfall_kwh) == (1, 15, 8)
    assert (totals.scored_days, totals.daily_error_pct, totals.bias_pct) == (1, 5, 5)
    assert summary.total([gap]).fault_kwh is summary.total([gap]).daily_error_pct is None


def test_a_fault_has_its_dates_and_energy_across_dark_and_missing_days():
    losses = {n: {"underperforming": 3} for n in [*range(5, 10), *range(11, 30)]}
    losses |= {2: {"outage": 1.5}, 38: {"snow": 20}, 39: {"snow": 10}}
    days = [kept_day(n, lost=losses.get(n)) for n in range(40) if not 15 <= n < 22]
    string, snow = summary.faults(days)
    assert (string.first, string.last) == (date(2026, 5, 6), date(2026, 5, 30))
    assert (string.cause, string.lost_kwh, string.ongoing) == ("underperforming", 51, False)
    assert (snow.cause, snow.lost_kwh, snow.ongoing) == ("snow", pytest.approx(30), True)


def test_a_spell_ends_on_a_day_without_it_and_not_on_one_that_is_missing():
    def notices(n):
        shade = Notice("shade", "before 9"), Notice("shade", "after 5")
        return shade + (Notice("dead", f"day {n}"),) * (n in (1, 2, 4, 6))

    spells = summary.spells(kept_day(n, notices=notices(n)) for n in range(8) if n != 3)
    assert [
        (s.kind, s.first_shown.day, s.last_shown.day, s.message, s.ongoing) for s in spells
    ] == [
        ("finding", 1, 8, "before 9; after 5", True),
        ("warning", 2, 5, "day 4", False),
        ("warning", 7, 7, "day 6", False),
    ]
