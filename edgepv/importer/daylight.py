"""Comparing the start and end of each day's production ("the light") with sunrise and sunset.

At both ends of a day the light is diffuse, so these times do not depend on which way the roof
faces.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.importer.spans import Spans
from edgepv.physics.almanac import half_day_s, nearest_noon

_LIT = 0.004  # the share of the peak above which a quarter of an hour counts as lit
_USUAL_SLACK_S = HOUR_S // 4
# Fewer days than this may have had odd weather. They can show that a time zone is doubtful, but are
# not enough to choose another.
LEAST_DAYS = 5
_LEAST_SEASON_DAYS = 4
_BRIGHT_DAYS = 0.25  # a quantile: clouds and gaps only shorten a day, so long days tell most


@dataclass(frozen=True)
class Fit:
    late_s: float  # how long after solar noon the middle of the light is
    slack_s: float  # the mean gap between sunrise and first light, and last light and sunset
    dark_s: float  # how far the light reaches into the night because it is early or late
    jump_s: float  # how much `late_s` differs between summer time and winter time
    days: int


@dataclass(frozen=True, eq=False)
class Days:
    noon_s: Floats
    after_sunrise_s: Floats
    before_sunset_s: Floats

    def fit(self, seasons: list[Bools]) -> Fit:
        """Return the worse fit of summer time and winter time, since a zone must suit both."""
        ends = np.array([self.after_sunrise_s, self.before_sunset_s])
        groups = [ends[:, each] for each in seasons if each.sum() >= _LEAST_SEASON_DAYS] or [ends]
        morning, evening = np.array([np.quantile(each, _BRIGHT_DAYS, axis=1) for each in groups]).T
        late_s, slack_s = (morning - evening) / 2, (morning + evening) / 2
        worst = np.abs(late_s).argmax()
        dark_s = np.minimum(-np.minimum(morning, evening), np.abs(late_s)).max()
        if len(self.noon_s) < LEAST_DAYS:
            # A wrong clock moves both ends of the day. A trickle of power in the dark, which may go
            # unnoticed in so few days, moves only one.
            dark_s = min(dark_s, np.median(ends, axis=1).max() - _USUAL_SLACK_S)
        return Fit(
            float(late_s[worst]),
            float(slack_s[worst]),
            float(dark_s),
            float(np.ptp(late_s)),
            len(self.noon_s),
        )


def trickle(spans: Spans, most: float) -> float:
    """Return the level of a trickle of power that goes on in the dark, or 0 if there is none.

    A trickle comes from a sensor's offset or a battery's leak, and is at most the share `most` of
    the peak. In twilight, each doubling of the power takes longer than the one before. A trickle
    shows as too much time spent within one doubling.
    """
    faint = (spans.rate > _LIT * spans.peak / 2) & (spans.rate < 2 * most * spans.peak)
    order = np.argsort(spans.rate[faint])
    rate, sums_s = spans.rate[faint][order], np.r_[0, spans.length_s[faint][order].cumsum()]
    half_s, up_to_s, twice_s = (
        sums_s[np.searchsorted(rate, by * rate, "right")] for by in (0.5, 1, 2)
    )
    excess_s = (up_to_s - half_s - 2 * (twice_s - up_to_s)) * (rate <= most * spans.peak)
    days = len(np.unique(spans.start_s[faint] // DAY_S))
    chance_s = days * HOUR_S / 4 + (0.6 + np.sqrt(days)) * spans.step_s
    return float(rate[excess_s.argmax()]) if excess_s.max(initial=0) > chance_s else 0


def lit_days(spans: Spans, peak: float, floor: float, site: Site) -> Days | None:
    """Measure each day's light against the sun.

    Return None if no day has light, sunrise and sunset.
    """
    least = _LIT * peak * np.sqrt(900 / np.maximum(spans.length_s, 900))
    lit = (spans.rate > np.maximum(least, 1.25 * floor)) & (spans.length_s > 0)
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
    """Return the lit share of a day's first or last row, if power rises in a line from zero."""
    root = np.minimum(np.sqrt(outer / (outer + inner)), 0.5)
    share: Floats = root / (1 - root)
    return share


def rests_at_night(time_s: Ints, rate: Floats) -> bool:
    """Whether there are four hours of the day in which the values are always near zero."""
    by_hour = np.bincount(time_s % DAY_S // HOUR_S, np.abs(rate), minlength=24)
    darkest = np.convolve(np.r_[by_hour, by_hour[:3]], np.ones(4), "valid").min()
    return bool(darkest <= 0.01 * by_hour.sum())
