"""Where a day's energy went. Every report, page and warning takes its figures from here."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.account import DayAccount, SkySource
from edgepv.core.grid import coarsen, shift_in
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOTS_PER_HOUR
from edgepv.models.condition.imputation import under_the_sky
from edgepv.models.condition.model import HIGH_SUN, Explanation, Today
from edgepv.models.condition.verdict import Verdict
from edgepv.models.roof.shade import shaded
from edgepv.physics.power import clear_sky_w

DAYS = 90  # a fault that is noticed later than this is counted only this far back
LEAST_CORRECTION = 0.005  # of the level; a smaller one is not worth storing
# The performance index is taken from hours this near the clear sky, as RdTools' filter has it.
CLEAR_WITHIN = 0.15
_SOURCES: tuple[SkySource, ...] = get_args(SkySource)


class Entry(NamedTuple):
    """One day's energies, in hours at rated power, for the roof at that day's level."""

    start_s: float
    sky: float  # the index of a `SkySource`
    coverage: float
    forecast_h: float
    measured_h: float
    possible_h: float  # with no throttling, snow or outage, and with its gaps filled
    throttled_h: float
    snow_h: float
    outage_h: float
    shade_h: float
    performance_index: float
    level: float = 1.0

    @property
    def underperforming_h(self) -> float:
        """The energy lost to a low level, counted only over the part of the day that was
        measured."""
        return self.coverage * self.possible_h * (1 / self.level - 1)


@dataclass(eq=False)
class RecentDays:
    """The last days are kept, so that a fault can be counted from its start once it is known."""

    rows: Floats = field(default_factory=lambda: np.zeros((DAYS, len(Entry._fields))))
    older_loss_h: float = 0.0  # what the present fault cost before these days

    def loss_h(self, verdict: Verdict) -> float:
        """Return what the present fault has cost so far."""
        rows = self.rows[self.rows[:, 0] >= max(verdict.first_s, 1)].tolist()
        return self.older_loss_h + sum(Entry(*row).underperforming_h for row in rows)

    def update(self, entry: Entry, verdict: Verdict) -> list[Entry]:
        """Add a day. Returns the earlier days that the verdict corrects, and last that day."""
        share, oldest = min(verdict.share, 1), Entry(*self.rows[0].tolist())
        if share == 1:
            self.older_loss_h = 0.0
        elif oldest.start_s >= max(verdict.first_s, 1):
            self.older_loss_h += oldest.underperforming_h
        shift_in(self.rows, entry)
        start_s, level = self.rows[:, 0], self.rows[:, -1]
        changed = (start_s >= max(verdict.since_s, 1)) & (np.abs(level - share) > LEAST_CORRECTION)
        changed[-1] = True
        level[changed] = share
        return [Entry(*row) for row in self.rows[changed].tolist()]


def entry_of(
    site: Site, given: Today, today: Explanation, forecast_pu: Floats
) -> tuple[Entry, Floats]:
    """Return the day's entry, and by hour what the roof could have given at its level.

    Where the roof worked freely, its readings are the best measure of the sky. The other slots use
    the satellite or the forecast, corrected by the nearest such readings.
    """
    forecast, roof, observed = given.forecast, given.forecast.roof, today.observed_pu
    known, is_snow = ~np.isnan(observed), today.level.snow > 0.5
    disturbed = today.outage | is_snow
    unshaded = under_the_sky(observed, (1 - today.throttled) * ~disturbed, forecast, given.sky)
    estimate = shaded(unshaded, roof.free_pu, roof.hidden_pu)
    size = np.fmax(today.size, 0)
    possible = size * np.where(known & ~disturbed, today.given_pu, np.fmax(estimate, observed))
    lost = np.where(known, possible - size * observed, 0)
    slots = [
        np.fmax(given.screened.power_pu, 0),
        possible,
        lost * (today.told_throttled & ~disturbed),
        lost * is_snow,
        lost * (disturbed & (not is_snow)),
        size * (unshaded - estimate),
    ]
    measured, whole, throttled, snow, outage, shade = np.array(slots).sum(axis=1) / SLOTS_PER_HOUR
    weights = possible + 1e-9 * (1 + 1e3 * forecast.day.lit)  # a polar night has coverage too
    by_weather: SkySource = "forecast" if forecast.has_weather.any() else "readings"
    entry = Entry(
        start_s=forecast.day.sun.start_s,
        sky=_SOURCES.index("satellite" if given.sky.is_observed else by_weather),
        coverage=float(weights[known].sum() / weights.sum()),
        forecast_h=forecast_pu.sum(),
        measured_h=measured,
        possible_h=whole,
        throttled_h=throttled,
        snow_h=snow,
        outage_h=outage,
        shade_h=shade,
        performance_index=np.nan if is_snow else _performance_index(site, given, today),
    )
    return entry, coarsen(possible)


def date_of(start_s: float, site: Site) -> date:
    """Return the local date of the solar day that begins at `start_s`."""
    return datetime.fromtimestamp(start_s + DAY_S // 2, ZoneInfo(site.timezone)).date()


def account_of(entry: Entry, site: Site) -> DayAccount:
    kwp, has_readings = site.capacity_w / 1000, entry.coverage > 0
    lost_h = {
        "throttled": entry.throttled_h,
        "snow": entry.snow_h,
        "outage": entry.outage_h,
        "underperforming": entry.underperforming_h,
        "shade": entry.shade_h / entry.level,
    }
    return DayAccount(
        date=date_of(entry.start_s, site),
        measured_kwh=kwp * entry.measured_h if has_readings else None,
        coverage=entry.coverage,
        forecast_kwh=_known(kwp * entry.forecast_h),
        expected_kwh=kwp * entry.possible_h / entry.level,
        sky=_SOURCES[int(entry.sky)],
        lost_kwh={cause: kwp * each if has_readings else None for cause, each in lost_h.items()},
        level=entry.level,
        performance_index=_known(entry.performance_index),
    )


def _performance_index(site: Site, given: Today, today: Explanation) -> float:
    """Return the output in clear, undisturbed hours of high sun, over the described clear sky."""
    forecast, roof, day = given.forecast, given.forecast.roof, given.forecast.day
    hours = forecast.hourly(today.free_pu)
    clear = np.abs(hours - roof.hour_free_pu) < CLEAR_WITHIN * roof.hour_free_pu
    clear &= (roof.hour_free_pu > HIGH_SUN * roof.hour_free_pu.max()) & ~roof.hour_clipped
    if not clear.any():
        return np.nan
    described = day.clear_pu if day.site is site else clear_sky_w(site, day.sun) / site.capacity_w
    measured = hours * coarsen(today.size / given.present)
    return float(measured[clear].sum() / (coarsen(described)[clear].sum() + 1e-9))


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value
