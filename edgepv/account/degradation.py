"""The roof's yearly degradation, by the year-on-year method of RdTools.

Each day is compared with the same day a year earlier, so the seasons cancel. The rate is the median
of those changes, which a few odd days do not move. The method is that of Jordan, Deline, Kurtz,
Kimball and Anderson (2018), "Robust PV degradation methodology and application". A test holds it
equal to `rdtools.degradation_year_on_year`, which would bring a dozen libraries to the gateway.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median

import numpy as np

from edgepv.account.days import KeptDay
from edgepv.account.summary import Fault

# RdTools' default, which is one standard deviation.
CONFIDENCE_PCT = 68.2
# As in RdTools, a day whose anniversary has no value is paired with one up to this much earlier.
_PAIRING_TOLERANCE = timedelta(days=8)
# The median of fewer changes has no interval that can be trusted.
_LEAST_PAIRS = 30
_BOOTSTRAP_SAMPLES = 2000

Series = Sequence[tuple[date, float]]


@dataclass(frozen=True)
class Degradation:
    """The yearly change in output, in % of the first year's. It is negative for an ageing roof."""

    pct_per_year: float
    low_pct_per_year: float  # the interval holds the rate with `CONFIDENCE_PCT`
    high_pct_per_year: float
    pairs: int  # the number of pairs of days a year apart


def degradation(days: Iterable[KeptDay], faults: Sequence[Fault] = ()) -> Degradation | None:
    """Estimate the rate from days that ascend, or return None if they span less than two years.

    The days of `faults` are left out, because a failed string is no ageing. A day is paired only
    with one whose sky has the same source, because a satellite and a forecast differ in their bias.
    """
    by_sky: dict[str, list[tuple[date, float]]] = {}
    for day in days:
        faulty = any(fault.first <= day.date <= fault.last for fault in faults)
        if day.performance_index and day.performance_index > 0 and not faulty:
            by_sky.setdefault(day.sky, []).append((day.date, day.performance_index))
    changes = [
        change
        for series in by_sky.values()
        if _spans_two_years(series)
        for change in _yearly_changes_pct(series)
    ]
    if len(changes) < _LEAST_PAIRS:
        return None
    random, values = np.random.default_rng(0), np.array(changes)
    medians = [np.median(random.choice(values, len(values))) for _ in range(_BOOTSTRAP_SAMPLES)]
    low, high = np.percentile(medians, [50 - CONFIDENCE_PCT / 2, 50 + CONFIDENCE_PCT / 2])
    return Degradation(median(changes), float(low), float(high), len(changes))


def _spans_two_years(series: Series) -> bool:
    return series[-1][0] + timedelta(days=1) >= _years_later(series[0][0], 2)


def _yearly_changes_pct(series: Series) -> list[float]:
    first_year_end = series[0][0] + timedelta(days=364)
    first_year = median(value for day, value in series if day <= first_year_end)
    anniversaries = [_years_later(day, 1) for day, _ in series]
    changes = []
    for day, value in series:
        earlier = bisect(anniversaries, day) - 1
        if earlier >= 0 and day - anniversaries[earlier] <= _PAIRING_TOLERANCE:
            earlier_day, earlier_value = series[earlier]
            years = (day - earlier_day).days / 365
            changes.append(100 * (value - earlier_value) / first_year / years)
    return changes


def _years_later(day: date, years: int) -> date:
    is_leap_day = (day.month, day.day) == (2, 29)
    return date(day.year + years, day.month, 28 if is_leap_day else day.day)
