"""Throttling at a site with no grid, told from its battery.

Such a site can put its power only into the house and the battery. So the panels are throttled when
the battery takes no more: when it is full, or when its charger tapers on the way there.
"""

import math

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.meter.throttling.export_limit import (
    AT_MAX_CHARGE,
    CEILING_PCT,
    IDLE_S,
    LEAST_PV_PU,
    SOC_STEP_PCT,
    Flows,
)

# No charger tapers or stops below this. Lead-acid batteries begin to taper at about 80 %.
_LOWEST_TAPER_PCT = 75
# Levels of charge are grouped by this many points, to learn how fast each can be charged.
_BAND_PCT = 3
# A level tapers if even its fastest charging is below this share of the lower levels' fastest.
_TAPERED = 0.7
# Charging at this share of a level's fastest is as fast as that level allows.
_AS_FAST = 0.7
# What was learned of the battery fades with this time constant, so that a new one is learned too.
_MEMORY_S = 60 * DAY_S
_IDLE_W = 50


class OffGrid:
    def __init__(self, capacity_w: float, full_pct: float, max_charge_w: float) -> None:
        self._least_pv_w = LEAST_PV_PU * capacity_w
        self._full_pct, self._max_charge_w = full_pct, max_charge_w
        self.reset()

    def reset(self) -> None:
        self._soc_pct = self._changed_s = self._seen_s = math.nan
        # The highest recent level, and the charge limit.
        self._top_pct = self._ceiling_pct = math.nan
        self._rate = math.nan  # of the latest change, in points a second
        self._idle_s = 0.0
        self._fastest: dict[int, float] = {}  # the highest rate in each band

    def warnings(self) -> tuple[Notice, ...]:
        return ()

    def binds(self, flows: Flows, now_s: float) -> bool:
        """Whether the panels are throttled now. Call it in order of time, at each change."""
        producing = flows.pv_w >= self._least_pv_w
        self._follow(math.nan if flows.soc_pct is None else flows.soc_pct, producing, now_s)
        soc_pct, battery_w = self._soc_pct, flows.battery_w
        if not producing or math.isnan(soc_pct):
            return False
        falls = self._rate < 0 and self._idle_s < IDLE_S
        if battery_w is not None and not math.isnan(battery_w):
            falls = battery_w > _IDLE_W
            if -battery_w >= AT_MAX_CHARGE * self._max_charge_w:
                return True
        is_full = soc_pct >= self._full_pct or soc_pct >= self._ceiling_pct - CEILING_PCT
        return not falls and (is_full or self._tapers())

    def _tapers(self) -> bool:
        """Whether the battery charges as fast as it can at this level, yet slower than below it."""
        band = int(self._soc_pct // _BAND_PCT)
        if self._soc_pct < _LOWEST_TAPER_PCT or band not in self._fastest:
            return False
        below = max((rate for each, rate in self._fastest.items() if each < band), default=0)
        return (
            _AS_FAST * self._fastest[band] <= self._rate and self._fastest[band] < _TAPERED * below
        )

    def _follow(self, soc_pct: float, producing: bool, now_s: float) -> None:
        if (span_s := now_s - self._seen_s) > 0:
            self._idle_s += min(span_s, HOUR_S) * producing
            self._top_pct -= 100 * span_s / _MEMORY_S
        self._seen_s = now_s
        if not soc_pct <= self._top_pct and not math.isnan(soc_pct):
            self._top_pct = soc_pct
        if abs(self._top_pct - self._ceiling_pct) > _BAND_PCT:
            self._ceiling_pct = math.nan
        if abs(soc_pct - self._soc_pct) < SOC_STEP_PCT:
            at_top = soc_pct >= max(self._top_pct - CEILING_PCT, _LOWEST_TAPER_PCT)
            if at_top and self._idle_s >= IDLE_S and self._rate > 0:
                self._ceiling_pct = soc_pct
            return
        span_s, was_rising = max(now_s - self._changed_s, 1), self._rate > 0
        self._rate = (soc_pct - self._soc_pct) / span_s
        self._soc_pct, self._changed_s, self._idle_s = soc_pct, now_s, 0
        kept = math.exp(-span_s / _MEMORY_S) if span_s > 0 else 1
        self._fastest = {band: kept * rate for band, rate in self._fastest.items()}
        if was_rising and self._rate > 0:
            band = int(soc_pct // _BAND_PCT)
            self._fastest[band] = max(self._fastest.get(band, 0), self._rate)
