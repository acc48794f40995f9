"""How the first and last light of each day lie against sunrise and sunset.

At both ends of a day the light is diffuse, so they do not depend on which way the roof faces.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.importer.spans import Spans
from edgepv.physics.almanac import half_day_s, nearest_noon

_LIT = 0.004  # of the peak, over a quarter of an hour
_BRIGHT_DAYS = 0.25  # clouds and gaps only shorten a day, so the longer ones tell most


@dataclass(frozen=True)
class Fit:
    late_s: float  # the middle of the light, after noon
    slack_s: float  # from sunrise to light and from dark to sunset, on average
    days: int

    @property
    def in_the_dark_s(self) -> float:
        """How far being early or late pushes the light into the night."""
        return abs(self.late_s) - max(self.slack_s, 0)


@dataclass(frozen=True, eq=False)
class Days:
    noon_s: Floats
    after_sunrise_s: Floats
    before_sunset_s: Floats

    def fit(self, days: Bools | slice = slice(None)) -> Fit:
        morning, evening = (
            float(np.quantile(each[days], _BRIGHT_DAYS))
            for each in (self.after_sunrise_s, self.before_sunset_s)
        )
        return Fit((morning - evening) / 2, (morning + evening) / 2, len(self.noon_s[days]))


def lit_days(spans: Spans, peak: float, site: Site) -> Days | None:
    """None if no day has light, a sunrise and a sunset."""
    least = _LIT * peak * np.sqrt(900 / np.maximum(spans.length_s, 900))
    lit = (spans.rate > least) & (spans.length_s > 0)
    start_s, length_s, rate = spans.start_s[lit], spans.length_s[lit], spans.rate[lit]
    if len(rate) < 3:
        return None
    # Days are cut opposite the light's own middle, since the clock may be any hours off.
    middle_s = start_s + length_s / 2
    weight = np.minimum(rate, peak) * length_s
    centre_s = np.angle(weight @ np.exp(2j * np.pi * middle_s / DAY_S)) * DAY_S / (2 * np.pi)
    days, first, count = np.unique(
        np.round((middle_s - centre_s) / DAY_S), return_index=True, return_counts=True
    )
    noon_s = nearest_noon(site, days * DAY_S + centre_s)
    half_s = half_day_s(site, noon_s)
    usable = (count >= 3) & (half_s > HOUR_S) & (half_s < 11 * HOUR_S)
    if not usable.any():
        return None
    first, last = first[usable], (first + count - 1)[usable]
    dawn_s = start_s[first] + length_s[first] * (1 - _lit_share(rate[first], rate[first + 1]))
    dusk_s = start_s[last] + length_s[last] * _lit_share(rate[last], rate[last - 1])
    noon_s, half_s = noon_s[usable], half_s[usable]
    return Days(noon_s, dawn_s - (noon_s - half_s), noon_s + half_s - dusk_s)


def _lit_share(outer: Floats, inner: Floats) -> Floats:
    """How much of a day's outermost row had light, if power rises in a line from nothing."""
    root = np.minimum(np.sqrt(outer / (outer + inner)), 0.5)
    share: Floats = root / (1 - root)
    return share


def rests_at_night(spans: Spans) -> bool:
    """Whether some four hours of the clock have next to nothing, day after day."""
    time_s, rate = spans.hourly()
    by_hour = np.bincount(time_s % DAY_S // HOUR_S, np.abs(rate), minlength=24)
    darkest = np.convolve(np.r_[by_hour, by_hour[:3]], np.ones(4), "valid").min()
    return bool(darkest <= 0.01 * by_hour.sum())
