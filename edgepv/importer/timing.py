"""Working out what a file's times mean: the order of day and month, the zone, and the stamp.

The stamp is the moment of its interval that a row's time marks. Each comes from a flag, else from
the file, else from the sun.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.importer import makers, words
from edgepv.importer.choices import Choices, ImportReport, quoted
from edgepv.importer.clock import offsets_s, zone_in
from edgepv.importer.columns import Table
from edgepv.importer.daylight import LEAST_DAYS, Fit, lit_days, trickle
from edgepv.importer.series import AS_WRITTEN, Sum, Timing

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_OLDEST_LIKELY_S = 15 * 365 * DAY_S
_ASSUMED = "assumed, as the file does not say; if they are its end, give --stamp end"
_MINUTE_S = 60
# Light before sunrise or after sunset, beyond what twilight and the estimate's own error explain.
_DARK_S = 15 * _MINUTE_S
_FITS_S = 30 * _MINUTE_S  # a zone fits if the middle of the light is this close to solar noon
_NIGHT_POWER_S = 90 * _MINUTE_S
# The largest trickle of power in the dark, as a share of the peak. Shaded panels may idle at the
# higher share, so that one applies only if the light lasts longer than the day.
_MOST_TRICKLE = (0.02, 0.08)


def timing_of(
    series: Sum, kind: str, site: Site, choices: Choices, report: ImportReport, now_s: float
) -> Timing:
    table, local = series.column.table, ZoneInfo(site.timezone)
    daylight = _DaylightTest(series, kind, site)
    stamp, stamp_reason = _stated_stamp(series, kind, daylight.step_s, choices)
    named = _named_zone(table, local)
    usual = Timing("", choices.zone or named or local, stamp)
    usual = _with_order(usual, daylight, report, now_s)
    in_times = not np.isnan(table.stamps[0].offset_s).any()
    stamps = [stamp]
    # The sun cannot tell a quarter of an hour well enough to overrule what is known of a file.
    if (
        not choices.stamp
        and daylight.step_s >= (15 if stamp_reason == _ASSUMED else 30) * _MINUTE_S
    ):
        stamps.append("end" if stamp == "start" else "start")
    zones = _zones(table, usual, local, choices, in_times)
    timing = daylight.best(usual, [replace(each, stamp=s) for each in zones for s in stamps])
    moved = replace(timing, stamp=stamp) != usual and not choices.zone
    fit, first = daylight.fit(timing), daylight.fit(usual)
    if moved and first and first.days < LEAST_DAYS and not named:
        raise InputError(
            f"{report.files}: in {usual.zone}, {_against_noon(first)}, but these are too few days "
            f"to be sure; give --timezone {timing.zone}, which fits, or --timezone {usual.zone}"
        )
    binding = bool(choices.zone or named) or in_times
    _check(
        fit,
        report,
        binding,
        daylight.step_s if timing.stamp == stamp != stamps[-1] == "end" else 0,
    )

    report.note("times", f"{quoted(table.time_name or 'no heading')}, {_ORDERS[timing.order]}")
    reason = "as told" if choices.zone else "as the file says" if named else "as in site.toml"
    zone = f"{timing.zone}, {'by the sun' if moved else reason}"
    report.note("zone", "given with each time" if in_times and timing.offsets else zone)
    if step_s := daylight.step_s:
        reason = stamp_reason if timing.stamp == stamp else "by the sun"
        length = f"{step_s / HOUR_S:.2g} h" if step_s >= HOUR_S else f"{step_s / 60:.2g} min"
        report.note("stamps", f"the {timing.stamp} of each {length}, {reason}")
    else:
        report.note("stamps", "irregular; each value holds until the next")
    if fit and abs(fit.slack_s) < _NIGHT_POWER_S:
        report.note("sun", _against_noon(fit))
    return timing


def _stated_stamp(series: Sum, kind: str, step_s: int, choices: Choices) -> tuple[str, str]:
    """Return the stamp that the flags or the file suggest, and the reason for it."""
    table = series.column.table
    if choices.stamp:
        return choices.stamp, "as told"
    if known := makers.stamp_of(table.time_name, series.column.name, table.blocks[0].names, step_s):
        return known[0], f"as {known[1]} writes them"
    if kind == "counter":
        return "end", "as a counter is read"
    if named := words.stamp_in(table.time_name):
        return named, "as the heading says"
    clock_s = table.stamps[0].clock_s
    if clock_s.min() % DAY_S == step_s and clock_s.max() % DAY_S == 0:
        return "end", "since the rows run from after midnight to midnight"
    return "start", _ASSUMED


def _fixed_zones(table: Table, local: tzinfo) -> list[tzinfo]:
    """Return the site's winter time, and its summer time if it has one, as fixed zones."""
    year_s = table.stamps[0].clock_s[:1] + DAY_S * np.array([0, 91, 182, 273])
    return [timezone(timedelta(seconds=s)) for s in np.unique(offsets_s(year_s, local)).tolist()]


def _named_zone(table: Table, local: tzinfo) -> tzinfo | None:
    """Return the zone that the file names, if any.

    A title such as "Time zone: (UTC+01:00) Berlin" may mean the site's own zone with its summer
    time, so a title with one of the site's offsets is ignored.
    """
    titled = zone_in(table.blocks[0].zone_line)
    return (
        table.zone
        or table.blocks[0].clock
        or (None if titled in _fixed_zones(table, local) else titled)
    )


def _zones(
    table: Table, usual: Timing, local: tzinfo, choices: Choices, in_times: bool
) -> Iterator[Timing]:
    """Yield the timings to test against the sun, the usual one first.

    If no zone is named, these are the site's zone, its winter and summer time, and UTC.
    """
    yield usual
    if in_times and choices.zone:
        # Some loggers write local time and call it UTC.
        yield replace(usual, offsets=False)
    if in_times or choices.zone:
        return
    fixed = _fixed_zones(table, local)
    zones = [UTC, *fixed]
    if _named_zone(table, local):
        # The plant's settings call the site's own zone by its winter offset.
        zones = [local] if table.zone == fixed[0] and not zone_in(table.time_name) else []
    if table.blocks[0].clock:  # its owner may have set the time, and left the zone as it was
        zones = [local, *fixed]
    yield from (replace(usual, zone=zone) for zone in dict.fromkeys(zones) if zone != usual.zone)


class _DaylightTest:
    """Tests how well a series fits the hours of daylight under each reading of its times."""

    def __init__(self, series: Sum, kind: str, site: Site) -> None:
        self.series, self._kind, self._site = series, kind, site
        spans = series.spans(kind, AS_WRITTEN)
        self.step_s, self._peak = spans.step_s, spans.peak
        days = lit_days(spans, spans.peak, 0, site)
        outlasts_the_sun = days is not None and days.fit([]).slack_s < -_DARK_S
        self._floor = trickle(spans, _MOST_TRICKLE[outlasts_the_sun])
        self._fits: dict[Timing, Fit | None] = {}

    def fit(self, timing: Timing) -> Fit | None:
        if timing not in self._fits:
            spans = self.series.spans(self._kind, timing)
            self._fits[timing] = None
            if days := lit_days(spans, self._peak, self._floor, self._site):
                offsets = offsets_s(days.noon_s.astype(np.int64), ZoneInfo(self._site.timezone))
                self._fits[timing] = days.fit([offsets == each for each in np.unique(offsets)])
        return self._fits[timing]

    def best(self, usual: Timing, timings: list[Timing]) -> Timing:
        """Return the usual timing, unless it puts power in the dark and another one fits better.

        Shade or a gap can make a day begin late, so only power in the dark shows that a clock is
        wrong.
        """
        fit = self.fit(usual)
        if fit is None or fit.slack_s < -_NIGHT_POWER_S:
            return usual
        dark = fit.dark_s > _DARK_S * (1 if fit.days >= LEAST_DAYS else 1.5)
        dark |= fit.dark_s > 0 and fit.jump_s > 1.5 * _FITS_S
        at_end = replace(usual, stamp="end")
        if not dark and at_end != usual and at_end in timings and _is_a_row_late(fit, self.step_s):
            return self.best(at_end, timings)
        if not dark:
            return usual
        costs = {usual: abs(fit.late_s)}
        for timing in timings:
            other = self.fit(timing)
            if other and other.dark_s < fit.dark_s and abs(other.late_s) < 1.5 * _FITS_S:
                costs[timing] = (
                    abs(other.late_s)
                    + min(0.4 * self.step_s, 10 * _MINUTE_S) * (timing.stamp != usual.stamp)
                    + _DARK_S * (replace(timing, stamp=usual.stamp) != usual)
                )
        return min(costs, key=costs.__getitem__)


def _is_a_row_late(fit: Fit, step_s: int, benefit_s: float = 0) -> bool:
    """Whether the light comes one row late, as when ends of intervals are taken for starts.

    Production ends some minutes before sunset, which hides a shift of one short row. The shift
    still shows if many days are late by just one row, and last until sunset.
    """
    until_sunset = fit.dark_s + benefit_s > 0.4 * step_s - 9 * _MINUTE_S
    return (
        abs(fit.late_s - step_s) < 0.4 * step_s + benefit_s / 10
        and until_sunset
        and fit.days >= LEAST_DAYS
    )


def _with_order(
    timing: Timing, daylight: _DaylightTest, report: ImportReport, now_s: float
) -> Timing:
    """Return the timing with the order of day and month.

    If both orders are possible, the length of the day tells the season, and so the order.
    """
    readings = daylight.series.column.table.stamps
    past = [each for each in readings if each.clock_s.min() < now_s + DAY_S] or readings
    readings = [each for each in past if each.clock_s.max() > now_s - _OLDEST_LIKELY_S] or past
    timings = [replace(timing, order=each.order) for each in readings]
    if len(timings) == 1:
        return timings[0]
    # Light that outlasts the day counts for more than light that falls short of it.
    slacks_s = {each: fit.slack_s for each in timings if (fit := daylight.fit(each))}
    misfits_s = {each: max(s - 20 * _MINUTE_S, -3 * s, 0) for each, s in slacks_s.items()}
    ranked = sorted(misfits_s, key=misfits_s.__getitem__)
    usual = [each for each, stamps in zip(timings, readings, strict=True) if not stamps.rare]
    clear = len(ranked) == len(timings) and misfits_s[ranked[0]] < min(
        1.25 * HOUR_S, misfits_s[ranked[1]] - HOUR_S
    )
    if len(usual) == 1 and (not clear or ranked[0] in usual):
        return usual[0]
    if clear and ranked[0] in usual:
        report.note("dates", f"{_ORDERS[ranked[0].order]}, by the length of the day")
        return ranked[0]
    ways = " or ".join(
        f"--date-order {each.order} for {format_date(each.clock_s.min())}" for each in readings
    )
    raise InputError(f"{report.files}: its dates can be read in several ways; give {ways}")


def _check(fit: Fit | None, report: ImportReport, binding: bool, step_s: int) -> None:
    """Warn or raise if the chosen timing does not fit the sun.

    `step_s` is 0 unless the times are taken as starts of intervals, and might be ends.
    """
    if fit is None:
        return
    if fit.slack_s < -_NIGHT_POWER_S:
        report.doubts.append(
            "there is power while the sun is down; check the site's latitude, and that the "
            "column is the panels' power without a battery's"
        )
    elif step_s and _is_a_row_late(fit, step_s, benefit_s=_DARK_S):
        report.doubts.append(f"{_against_noon(fit)}; unless that is shade, give --stamp end")
    elif fit.dark_s > 1.5 * _DARK_S or (
        fit.dark_s > 0 and abs(fit.late_s) > _FITS_S and fit.days >= LEAST_DAYS
    ):
        cause = (
            f"{_against_noon(fit)}; check the site's longitude and timezone, "
            "or give the file's clock with --timezone"
        )
        if fit.dark_s > HOUR_S and not binding:
            raise InputError(f"{report.files}: {cause}")
        report.doubts.append(cause)


def _against_noon(fit: Fit) -> str:
    minutes = abs(fit.late_s) / _MINUTE_S
    amount = f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:.1f} h"
    off = "at" if minutes < 2 else f"{amount} {'after' if fit.late_s > 0 else 'before'}"
    return f"the middle of the light is {off} noon"
