"""How the first and last light of each day lie against sunrise and sunset.

At both ends of a day the light is diffuse, so they do not depend on which way the roof faces.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.importer.spans import Spans
from edgepv.physics.almanac import half_day_s, nearest_noon

_LIT = 0.004  # of the peak, over a quarter of an hour
_USUAL_SLACK_S = HOUR_S // 4
# Fewer days may have been odd. They can raise a question, but not answer it.
LEAST_DAYS = 5
_LEAST_SEASON_DAYS = 4
_BRIGHT_DAYS = 0.25  # clouds and gaps only shorten a day, so the longer ones tell most


@dataclass(frozen=True)
class Fit:
    late_s: float  # the middle of the light, after noon
    slack_s: float  # from sunrise to light and from dark to sunset, on average
    dark_s: float  # how far being early or late pushes the light into the night
    jump_s: float  # by which `late_s` changes when the clocks do
    days: int


@dataclass(frozen=True, eq=False)
class Days:
    noon_s: Floats
    after_sunrise_s: Floats
    before_sunset_s: Floats

    def fit(self, seasons: list[Bools]) -> Fit:
        """The worse of summer time and winter time, so that a clock must suit both."""
        ends = np.array([self.after_sunrise_s, self.before_sunset_s])
        groups = [ends[:, each] for each in seasons if each.sum() >= _LEAST_SEASON_DAYS] or [ends]
        morning, evening = np.array([np.quantile(each, _BRIGHT_DAYS, axis=1) for each in groups]).T
        late_s, slack_s = (morning - evening) / 2, (morning + evening) / 2
        worst = np.abs(late_s).argmax()
        dark_s = np.minimum(-np.minimum(morning, evening), np.abs(late_s)).max()
        if len(self.noon_s) < LEAST_DAYS:
            # A wrong clock moves both ends. A trickle, which so few days may hide, moves only one.
            dark_s = min(dark_s, np.median(ends, axis=1).max() - _USUAL_SLACK_S)
        return Fit(
            float(late_s[worst]),
            float(slack_s[worst]),
            float(dark_s),
            float(np.ptp(late_s)),
            len(self.noon_s),
        )


def trickle(spans: Spans, most: float) -> float:
    """The rate up to which a sensor's offset, or a battery's leak, goes on in the dark.

    It is at most that share of the peak.
    Twilight spends longer on each doubling than on the one before. A trickle stays within one.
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
    """None if no day has light, a sunrise and a sunset."""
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
    """How much of a day's outermost row had light, if power rises in a line from nothing."""
    root = np.minimum(np.sqrt(outer / (outer + inner)), 0.5)
    share: Floats = root / (1 - root)
    return share


def rests_at_night(time_s: Ints, rate: Floats) -> bool:
    """Whether some four hours of the clock have next to nothing, day after day."""
    by_hour = np.bincount(time_s % DAY_S // HOUR_S, np.abs(rate), minlength=24)
    darkest = np.convolve(np.r_[by_hour, by_hour[:3]], np.ones(4), "valid").min()
    return bool(darkest <= 0.01 * by_hour.sum())
