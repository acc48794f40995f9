"""Which day, zone and end of an interval the times mean: from a flag, the file or the sun."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.importer import words
from edgepv.importer.choices import Account, Choices, quoted
from edgepv.importer.clock import offsets_s
from edgepv.importer.daylight import Fit, lit_days
from edgepv.importer.series import Series, Timing

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_OLDEST_LIKELY_S = 15 * 365 * DAY_S
_MINUTE_S = 60
# How much better the sun must fit before the usual reading is given up.
_DOUBT_S = 15 * _MINUTE_S
_FITS_S = 30 * _MINUTE_S
_NIGHT_POWER_S = 90 * _MINUTE_S
_LEAST_SEASON_DAYS = 4


def timing_of(
    series: Series, kind: str, site: Site, choices: Choices, account: Account, now_s: float
) -> Timing:
    table = series.column.table
    stamp, stamp_ground = _stated_stamp(series, kind, choices)
    zone = choices.zone or table.zone or ZoneInfo(site.timezone)
    judge = _Judge(series, kind, site)
    usual = _with_order(Timing("", zone, stamp), judge, account, now_s)
    in_times = not np.isnan(table.stamps[0].offset_s).any()
    zones = _zones(series, usual, site, choices, in_times)
    stamps = [stamp]
    if not choices.stamp and series.rough.step_s >= 15 * _MINUTE_S:
        stamps.append("end" if stamp == "start" else "start")
    timing = judge.best(usual, [replace(each, stamp=s) for each in zones for s in stamps])
    fit = judge.fit(timing)
    _check(fit, account, binding=bool(choices.zone) or in_times)

    account.note("times", f"{quoted(table.time_name or 'no heading')}, {_ORDERS[timing.order]}")
    ground = "as told" if choices.zone else "as the file says" if table.zone else "as in site.toml"
    if replace(timing, stamp=stamp) != usual and not choices.zone:
        ground = "by the sun"
    in_times &= timing.offsets
    account.note("zone", "given with each time" if in_times else f"{timing.zone}, {ground}")
    if step_s := series.rough.step_s:
        ground = stamp_ground if timing.stamp == stamp else "by the sun"
        length = f"{step_s / HOUR_S:.2g} h" if step_s >= HOUR_S else f"{step_s / 60:.2g} min"
        account.note("stamps", f"the {timing.stamp} of each {length}, {ground}")
    else:
        account.note("stamps", "irregular; each value holds until the next")
    if fit and abs(fit.slack_s) < _NIGHT_POWER_S:
        account.note("sun", f"the middle of the light is {_off(fit)} noon")
    return timing


def _stated_stamp(series: Series, kind: str, choices: Choices) -> tuple[str, str]:
    """The stamp's meaning before the sun is asked, and the ground for it."""
    if choices.stamp:
        return choices.stamp, "as told"
    if kind == "counter":
        return "end", "as a counter is read"
    table = series.column.table
    if named := words.stamp_in(table.time_name):
        return named, "as the heading says"
    clock_s, step_s = table.stamps[0].clock_s[series.column.rows], series.rough.step_s
    if clock_s.min() % DAY_S == step_s and clock_s.max() % DAY_S == 0:
        return "end", "since the rows run from after midnight to midnight"
    return "start", "as is usual"


def _zones(
    series: Series, usual: Timing, site: Site, choices: Choices, in_times: bool
) -> Iterator[Timing]:
    yield usual
    if in_times and choices.zone:
        # Some loggers write local time and call it UTC.
        yield replace(usual, offsets=False)
    if in_times or choices.zone:
        return
    local = ZoneInfo(site.timezone)
    year_s = series.rough.start_s[:1] + DAY_S * np.array([0, 91, 182, 273])
    unchanging = [
        timezone(timedelta(seconds=s)) for s in sorted(set(offsets_s(year_s, local).tolist()))
    ]
    zones: list[tzinfo] = [local, UTC, *unchanging]
    yield from (replace(usual, zone=zone) for zone in dict.fromkeys(zones) if zone != usual.zone)


class _Judge:
    def __init__(self, series: Series, kind: str, site: Site) -> None:
        self.series, self._kind, self._site = series, kind, site
        self._peak = series.spans(kind, Timing("", UTC, "end")).peak

    def fit(self, timing: Timing) -> Fit | None:
        """The worse of summer time and winter time, so that a clock must suit both."""
        days = lit_days(self.series.spans(self._kind, timing), self._peak, self._site)
        if days is None:
            return None
        offsets = offsets_s(days.noon_s.astype(np.int64), ZoneInfo(self._site.timezone))
        seasons = [offsets == each for each in np.unique(offsets)]
        fits = [days.fit(season) for season in seasons if season.sum() >= _LEAST_SEASON_DAYS]
        return max(fits or [days.fit()], key=lambda fit: abs(fit.late_s))

    def best(self, usual: Timing, timings: list[Timing]) -> Timing:
        """Shade can make a day begin late. Only light in the dark proves a clock wrong."""
        fit = self.fit(usual)
        step_s = self.series.rough.step_s
        # Light ends some minutes before sunset, which would hide an error of a short row.
        dark_from_s = -_DOUBT_S / 2 if step_s == 15 * _MINUTE_S else 0
        if fit is None or fit.slack_s < -_NIGHT_POWER_S or fit.in_the_dark_s <= dark_from_s:
            return usual
        step_doubt_s = min(0.4 * step_s, 10 * _MINUTE_S)
        costs = {usual: abs(fit.late_s)}
        for timing in timings:
            other = self.fit(timing)
            if other and abs(other.late_s) < 1.5 * _FITS_S and timing != usual:
                costs[timing] = (
                    abs(other.late_s)
                    + step_doubt_s * (timing.stamp != usual.stamp)
                    + _DOUBT_S * (replace(timing, stamp=usual.stamp) != usual)
                )
        return min(costs, key=costs.__getitem__)


def _with_order(timing: Timing, judge: _Judge, account: Account, now_s: float) -> Timing:
    """Where day and month could be swapped, the day's length tells the season."""
    readings = judge.series.column.table.stamps
    past = [each for each in readings if each.clock_s.min() < now_s + DAY_S] or readings
    readings = [each for each in past if each.clock_s.max() > now_s - _OLDEST_LIKELY_S] or past
    timings = [replace(timing, order=each.order) for each in readings]
    if len(timings) == 1:
        return timings[0]
    # Light that outlasts the day counts for more than light that falls short of it.
    slacks_s = {each: fit.slack_s for each in timings if (fit := judge.fit(each))}
    misfits_s = {each: max(s - 20 * _MINUTE_S, -3 * s, 0) for each, s in slacks_s.items()}
    ranked = sorted(misfits_s, key=misfits_s.__getitem__)
    usual = [each for each, stamps in zip(timings, readings, strict=True) if not stamps.rare]
    clear = len(ranked) == len(timings) and misfits_s[ranked[0]] < min(
        1.25 * HOUR_S, misfits_s[ranked[1]] - HOUR_S
    )
    if len(usual) == 1 and (not clear or ranked[0] in usual):
        return usual[0]
    if clear and ranked[0] in usual:
        account.note("dates", f"{_ORDERS[ranked[0].order]}, by the length of the day")
        return ranked[0]
    ways = " or ".join(
        f"--date-order {each.order} for {format_date(each.clock_s.min())}" for each in readings
    )
    raise InputError(f"{account.files}: its dates can be read in several ways; give {ways}")


def _check(fit: Fit | None, account: Account, binding: bool) -> None:
    if fit is None:
        return
    if fit.slack_s < -_NIGHT_POWER_S:
        account.doubts.append(
            "there is power while the sun is down; check the site's latitude, and that the "
            "column is the panels' power without a battery's"
        )
    elif abs(fit.late_s) > _FITS_S and fit.in_the_dark_s > -_FITS_S:
        cause = (
            f"the middle of the light is {_off(fit)} the sun's noon; "
            "check the site's longitude and timezone, or give --timezone or --stamp"
        )
        if fit.in_the_dark_s > HOUR_S and not binding:
            raise InputError(f"{account.files}: {cause}")
        account.doubts.append(cause)


def _off(fit: Fit) -> str:
    minutes = abs(fit.late_s) / _MINUTE_S
    if minutes < 2:
        return "at"
    amount = f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:.1f} h"
    return f"{amount} {'after' if fit.late_s > 0 else 'before'}"
