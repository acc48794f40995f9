"""The page of the roof: its shade, its arrays, its level over time, and its last year."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

from edgepv.account import summary
from edgepv.account.days import KeptDay
from edgepv.core.site import Array, Site, direction_name
from edgepv.outputs.days import array_names
from edgepv.outputs.page import front, level, markup, periods, shade
from edgepv.outputs.page.carpet import Carpet
from edgepv.outputs.page.markup import escape
from edgepv.outputs.page.view import Content, View
from edgepv.outputs.units import Units, count_of

_YEAR_DAYS = 365
# Reading more days would take a gateway seconds. Each earlier year's page has its own level.
_LEVEL_YEARS = 3
# With fewer days than this, the sum of the shade's cost is not called a year's.
_WHOLE_YEAR_DAYS = 330


@dataclass
class _Past:
    """Collects what the page needs from the days, which are read only once and not kept."""

    year_first: date
    carpet: Carpet
    levels: dict[date, float] = field(default_factory=dict)
    shade_days: int = 0
    shade_kwh: float = 0
    expected_kwh: float = 0  # on the days whose loss to shade is known

    def noting(self, days: Iterable[KeptDay]) -> Iterator[KeptDay]:
        for day in days:
            self.carpet.add(day)
            if day.level is not None:
                self.levels[day.date] = day.level
            if day.date >= self.year_first and (kwh := day.lost_kwh.get("shade")) is not None:
                self.shade_days += 1
                self.shade_kwh += kwh
                self.expected_kwh += day.expected_kwh or 0
            yield day


def render(view: View) -> Content:
    snapshot, last = view.snapshot, view.today - timedelta(days=1)
    site, units = snapshot.site, Units.of(snapshot.site)
    year_first = view.today - timedelta(_YEAR_DAYS)
    first = view.today - timedelta(_LEVEL_YEARS * _YEAR_DAYS)
    past = _Past(year_first, Carpet(site, year_first, last))
    faults = summary.faults(past.noting(view.days(first, last)))

    more = periods.fault_list(faults[::-1], units)
    if (begins := view.span()[0]) < first:
        years = (markup.link(f"history/{n}", str(n)) for n in range(begins.year, first.year + 1))
        more += markup.note(f"Earlier years: {' '.join(years)}")
    wait = markup.empty(
        "Not known yet. edgepv needs some weeks of readings, with sunny days among them, to learn "
        "what this roof gives when it is sound."
    )
    cards = (
        shade.card(site, snapshot.survey, view.today.year, _shade_cost(past, units)),
        markup.row_of("parts", [front.learned(snapshot), _arrays(site)]),
        level.card(past.levels, faults, more)
        if past.levels
        else markup.card("level", level.TITLE, wait + more),
        past.carpet.card("The last year, day by hour"),
    )
    return Content("The roof", "roof", "".join(cards))


def _shade_cost(past: _Past, units: Units) -> str:
    if not past.shade_days or past.expected_kwh <= 0:
        return "<p>What shade costs is not known yet.</p>"
    share_pct = 100 * past.shade_kwh / (past.shade_kwh + past.expected_kwh)
    is_whole = past.shade_days >= _WHOLE_YEAR_DAYS
    when = "in the last year" if is_whole else f"on {count_of(past.shade_days, 'day')}"
    rest = "" if is_whole else " A year's cost is not known yet, as shade moves with the seasons."
    return (
        f'<p class="cost">Shade cost <b>{units.energy(past.shade_kwh)}</b> {units.energy_unit} '
        f"{when}, which is {share_pct:.0f}&nbsp;% of what the roof would make without it.{rest}</p>"
    )


def _arrays(site: Site) -> str:
    rows = (
        (f"<bdi>{escape(name)}</bdi>", f"{array.kwp:g}", *_orientation(array))
        for name, array in zip(array_names(site.arrays), site.arrays, strict=True)
    )
    table = markup.table("The arrays", ("Array", "kWp", "Faces", "Tilt"), rows)
    return markup.card("arrays", "As described in site.toml", table)


def _orientation(array: Array) -> tuple[str, str]:
    azimuth, tilt = array.azimuth, array.tilt
    return (
        "not given" if azimuth is None else f"{azimuth:g}° ({direction_name(azimuth)})",
        "not given" if tilt is None else f"{tilt:g}°",
    )
