"""The report as one page that can be sent or printed. It has no script and loads nothing."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from html import escape
from string import Template

from edgepv.account import summary
from edgepv.core.version import __version__
from edgepv.outputs.page import level, markup, periods
from edgepv.outputs.page.carpet import Carpet
from edgepv.outputs.page.document import asset
from edgepv.outputs.page.periods import Bar
from edgepv.outputs.report import words
from edgepv.outputs.report.statement import Statement
from edgepv.outputs.units import Units

# A report of up to so many days has a bar for each day, and a longer one for each month.
_MOST_DAY_BARS = 62
_MOST_TICKS = 8
_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>$title</title>
<style>$style
#period-table th, #year-table th { white-space: nowrap; }
@media print {
  body { max-width: none; padding: 0; background: none; font-size: .8rem; }
  main { display: block; }
  main > * { margin-top: .7rem; }
  .card:not(#period-table), tr { break-inside: avoid; }
  details { display: none; }
}
</style>
</head>
<body>
<header id="top"><div><h1>$title</h1><small>$subtitle</small></div></header>
<main>$cards</main>
<footer><small>$footer</small></footer>
</body>
</html>
""")


def as_html(report: Statement) -> str:
    """Return the page as plain ASCII, so that it is right whatever encoding the terminal has."""
    footer = [words.basis(report), f"Made by edgepv {__version__}.", *report.attribution]
    page = _PAGE.substitute(
        title=escape(words.title(report)),
        subtitle=escape(words.subtitle(report)),
        style=asset("page.css"),
        cards="".join(_cards(report, Units.of(report.site))),
        footer="<br>".join(map(escape, footer)),
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _cards(report: Statement, units: Units) -> Iterator[str]:
    total = report.total
    yield markup.card("overview", "In short", _paragraphs([" ".join(words.overview(report))]))
    yield periods.tiles(total, units, "as measured")
    if (total.last - total.first).days < _MOST_DAY_BARS:
        yield _chart("day", _day_bars(report), units)
    else:
        yield _chart("month", _month_bars(report), units)
    faults = periods.fault_list(report.faults, units, linked=False)
    faults = markup.card("faults", "Faults", faults or markup.empty(words.no_faults(report)))
    yield markup.row_of("parts", [periods.losses(total, units), faults])
    if levels := {day.date: day.level for day in report.days if day.level is not None}:
        yield level.card(levels, report.faults)
    yield markup.row_of(
        "trends",
        [
            markup.card("ageing", "Degradation", _paragraphs(words.degradation(report))),
            markup.card("error", "The forecast's accuracy", _paragraphs(words.accuracy(report))),
        ],
    )
    yield _notices(report)
    yield _carpet(report)
    if len(report.years) > 1:
        yield _table("year-table", "Years, in kWh", words.periods(report, "year"))
    yield _table("period-table", "Months, in kWh", words.periods(report, "month"))


def _chart(period: str, bars: Sequence[Bar], units: Units) -> str:
    about = f"Energy by {period}, {units.energy_unit}"
    chart, legend = periods.chart(about, bars, units, "expected")
    figures = markup.figures("bars", about, *periods.rows(period.capitalize(), bars, units))
    return markup.card("chart", about, chart + figures, legend)


def _day_bars(report: Statement) -> list[Bar]:
    kept = {day.date: summary.day_totals(day) for day in report.days}
    count = (report.total.last - report.total.first).days + 1
    days = (report.total.first + timedelta(days=number) for number in range(count))
    every = 7 if count <= 31 else 14
    return [
        Bar(words.day(day), markup.short_date(day) * (number % every == 0), None, kept.get(day))
        for number, day in enumerate(days)
    ]


def _month_bars(report: Statement) -> list[Bar]:
    """Make a bar for each month of the calendar, also for one that has no readings."""
    kept = {12 * each.first.year + each.first.month - 1: each for each in report.months}
    numbers = range(min(kept), max(kept) + 1)
    every = next(n for n in (1, 2, 3, 6, 12, 24, 60, 1200) if len(numbers) <= n * _MOST_TICKS)
    bars = []
    for number in numbers:
        month, totals = date(number // 12, number % 12 + 1, 1), kept.get(number)
        tick = f"{month:%Y}" if month.month == 1 else f"{month:%b}"
        missing_days = report.missing_days(totals, "month") if totals else 0
        bars.append(Bar(f"{month:%B %Y}", tick * (number % every == 0), None, totals, missing_days))
    return bars


def _notices(report: Statement) -> str:
    findings = markup.notices("findings", words.findings(report))
    warnings = periods.shown_warnings(report.spells)
    return markup.row_of(
        "notices",
        [
            markup.card("warned", "Warnings that were shown", warnings or markup.empty("None.")),
            markup.card("found", "What was learned of the roof", findings) if findings else "",
        ],
    )


def _carpet(report: Statement) -> str:
    first, last = report.last_year[0].date, report.last_year[-1].date
    if (last - first).days < _MOST_DAY_BARS:
        return ""
    carpet = Carpet(report.site, first, last)
    for day in report.last_year:
        carpet.add(day)
    return carpet.card(f"Day by hour, {markup.dates(first, last)}")


def _table(name: str, title: str, table: words.Table) -> str:
    return markup.card(name, title, markup.table(title, table.header, table.rows))


def _paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
