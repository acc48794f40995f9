"""The pages of a past day, month and year, with the links between them."""

import re
from calendar import monthrange
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

from edgepv.account import summary
from edgepv.account.days import KeptDay
from edgepv.core.account import DayHours
from edgepv.outputs.page import front, level, markup, past_day, periods
from edgepv.outputs.page.carpet import Carpet
from edgepv.outputs.page.view import Content, NoSuchPageError, View
from edgepv.outputs.units import Units, count_of

_ONE_DAY = timedelta(days=1)
_NO_HOURS = DayHours(0, (), (), ())
_FORMS = "Write a day as `2026-06-10`, a month as `2026-06` and a year as `2026`."


@dataclass(frozen=True)
class Period:
    length: Literal["day", "month", "year"]
    first: date
    last: date

    @staticmethod
    def around(day: date, length: Literal["day", "month", "year"]) -> "Period":
        if length == "year":
            return Period(length, date(day.year, 1, 1), date(day.year, 12, 31))
        if length == "month":
            days = monthrange(day.year, day.month)[1]
            return Period(length, day.replace(day=1), day.replace(day=days))
        return Period(length, day, day)

    @property
    def href(self) -> str:
        return (
            "history/" + self.first.isoformat()[: {"day": 10, "month": 7, "year": 4}[self.length]]
        )

    @property
    def name(self) -> str:
        day = self.first
        names = {"day": f"{day:%A} {day.day} {day:%B} ", "month": f"{day:%B} ", "year": ""}
        return f"{names[self.length]}{day.year}"


def render(view: View, when: str | None) -> Content:
    """Render the day, month or year that `when` names, or without it the month of yesterday."""
    first, last = view.span()
    period = Period.around(max(view.today - _ONE_DAY, first), "month")
    if when is not None:
        period = _parse(when)
    if period.first > last:
        raise NoSuchPageError(f"{period.name} has not begun yet, so it has no history.")
    if period.last < first:
        begins = Period.around(first, "day").name
        raise NoSuchPageError(f"There is nothing of {period.name}. The history begins on {begins}.")
    if period.length == "day" and period.first == view.today:
        return front.render(view)
    if period.length == "day":
        day = next(iter(list(view.days(period.first, period.last))), None)
        cards = day and past_day.render(view.snapshot.site, day)
    else:
        cards = _several_days(view, period, first)
    nothing = markup.empty(
        f"No readings are kept of this {period.length}. A day with readings appears here in the "
        "night after it."
    )
    cards = cards or markup.card("nothing", "No readings", nothing)
    return Content(period.name, "history", _links(period, first, last) + cards)


def _parse(text: str) -> Period:
    match = re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?", text, re.ASCII)
    if not match:
        raise NoSuchPageError(f"“{text[:40]}” is not a date. {_FORMS}")
    try:
        day = date(*(int(part or 1) for part in match.groups()))
    except ValueError:
        raise NoSuchPageError(f"The calendar has no {text}. {_FORMS}") from None
    return Period.around(day, "day" if match[3] else "month" if match[2] else "year")


def _links(period: Period, first: date, last: date) -> str:
    """Names the period, and links to its neighbours and to the longer periods that hold it."""
    month, year = Period.around(period.first, "month"), Period.around(period.first, "year")
    links = []
    if period.first > first:
        before = Period.around(period.first - _ONE_DAY, period.length)
        links.append(f'<a rel="prev" href="{before.href}">Previous {period.length}</a>')
    if period.length == "day":
        links.append(markup.link(month.href, f"{month.first:%B}"))
    if period.length != "year":
        links.append(markup.link(year.href, year.name))
    if period.last < last:
        after = Period.around(period.last + _ONE_DAY, period.length)
        links.append(f'<a rel="next" href="{after.href}">Next {period.length}</a>')
    return (
        f'<div id="period"><h2>{period.name}</h2>'
        f'<nav aria-label="Other periods">{"".join(links)}</nav></div>'
    )


def _several_days(view: View, period: Period, begins: date) -> str | None:
    site, is_year = view.snapshot.site, period.length == "year"
    units, carpet = Units.of(site), Carpet(site, period.first, period.last)
    days = []
    for day in view.days(period.first, period.last):
        carpet.add(day)
        warnings = tuple(each for each in day.notices if each.code not in summary.FINDING_CODES)
        # With its curves and findings, a year of days would take 2 MiB.
        days.append(replace(day, hours=_NO_HOURS, notices=warnings))
    if (totals := summary.total(days)) is None:
        return None
    # The days that could have had readings.
    first, last = max(period.first, begins), min(period.last, view.today - _ONE_DAY)
    gaps = totals.gap_days + _missing_days(totals, first, last)
    bars = list((_month_bars if is_year else _day_bars)(period, days, first, last))
    head = "Month" if is_year else "Day"
    about = f"Energy by {head.lower()} in {period.name}"
    chart, legend = periods.chart(about, [bar for bar, _ in bars], units, "expected")
    table = markup.table(about, *periods.rows(head, [bar for bar, due in bars if due], units))
    faults = summary.faults(days)
    side = [periods.losses(totals, units), _trouble(faults, days, units), _accuracy(totals)]
    made_detail = f"readings have gaps on {count_of(gaps, 'day')}" if gaps else "as measured"
    cards = [
        periods.tiles(totals, units, made_detail),
        markup.card(f"by-{head.lower()}", f"By {head.lower()}, {units.energy_unit}", chart, legend),
        markup.row_of(
            "parts",
            [
                markup.card("list", f"Each {head.lower()}, {units.energy_unit}", table),
                markup.row_of("side", side, "stack"),
            ],
        ),
    ]
    if is_year:
        levels = {day.date: day.level for day in days if day.level is not None}
        cards += [carpet.card("Day by hour"), level.card(levels, faults) if levels else ""]
    return "".join(cards)


def _missing_days(totals: summary.Totals, first: date, last: date) -> int:
    return max((last - first).days + 1 - totals.days, 0)


def _day_bars(
    period: Period, days: list[KeptDay], first: date, last: date
) -> Iterable[tuple[periods.Bar, bool]]:
    """Yields a bar for each day of the month, and whether that day could have had readings."""
    kept = {day.date: summary.day_totals(day) for day in days}
    for number in range(1, period.last.day + 1):
        day = period.first.replace(day=number)
        tick = str(number) if number == 1 or number % 5 == 0 else ""
        yield periods.day_bar(day, kept.get(day), tick), day in kept or first <= day <= last


def _month_bars(
    period: Period, days: list[KeptDay], first: date, last: date
) -> Iterable[tuple[periods.Bar, bool]]:
    """Yields a bar for each month of the year, and whether it could have had readings."""
    kept = {each.first.month: each for each in summary.months(days)}
    for number in range(1, 13):
        month, totals = Period.around(period.first.replace(month=number), "month"), kept.get(number)
        start, end = max(month.first, first), min(month.last, last)
        missing = _missing_days(totals, start, end) if totals else 0
        href = month.href if totals else None
        bar = periods.Bar(f"{month.first:%B}", f"{month.first:%b}", href, totals, missing)
        yield bar, bool(totals) or start <= end


def _trouble(faults: list[summary.Fault], days: list[KeptDay], units: Units) -> str:
    body = periods.fault_list(faults, units)
    if warnings := periods.shown_warnings(summary.spells(days)):
        body += f"<h3>Warnings about the roof and its readings</h3>{warnings}"
    return markup.card("trouble", "Faults and warnings", body) if body else ""


def _accuracy(totals: summary.Totals) -> str:
    if (error_pct := totals.daily_error_pct) is None:
        return ""
    body = (
        f"<p>On average, the forecast of the evening before missed a day's energy by "
        f"<b>{error_pct:.0f}&nbsp;%</b>.</p>"
    )
    body += markup.note(
        f"Over {count_of(totals.scored_days, 'day')} with no gap, against what was made plus what "
        "was throttled."
    )
    if totals.replayed_days:
        body += markup.note(
            f"For {count_of(totals.replayed_days, 'day')} the forecast and the warnings come from "
            "a replay of the readings, since edgepv was not running then."
        )
    return markup.card("error", "The forecast", body)
