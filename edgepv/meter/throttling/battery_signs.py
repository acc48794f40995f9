"""What the panels' and the grid's power show of a battery whose own power is not measured."""

import math
from collections import deque

from edgepv.core.times import DAY_S, HOUR_S

# The least rise of the state of charge that can be timed, given that it comes in whole points.
_RISE_PCT = 3
_KEPT_RISES = 200  # about a week's
# The fastest rises are ignored, as they may be jumps in the battery's own estimate: this share of
# them, and at least this many.
_JUMPS_SHARE, _LEAST_JUMPS = 0.1, 2
_AS_FAST = 0.95
_CLOUDED_SHARE = 0.25  # the share of fast rises whose least power may be due to a brief cloud

# A house that is lived in draws more than this, as a mean over so long.
_LEAST_LOAD_W, _DARK_S = 40, 2 * HOUR_S
_REMEMBERED_S = 30 * DAY_S  # in winter a battery may stay empty for weeks


class FastestCharge:
    """Learns the least power that house and battery take together while charging is fastest.

    That power is the charger's limit plus the house's base load. Below it, the battery would take
    more, so the panels are not throttled. The estimate errs low: throttling that is missed is
    learned as shade, while a false flag only leaves fewer readings to learn from.
    """

    def __init__(self) -> None:
        self.supply_w = 0.0  # until it is known
        self._rises: deque[tuple[float, float]] = deque(maxlen=_KEPT_RISES)  # % a second, least W
        self._from_pct, self._span_s, self._least_w = math.nan, 0.0, math.inf

    def pass_time(self, span_s: float, supply_w: float) -> None:
        self._span_s += span_s
        self._least_w = min(self._least_w, supply_w)  # `min` ignores a NaN here

    def step(self, soc_pct: float, rose: bool) -> None:
        """Note a change in the state of charge. Only unbroken rises are timed."""
        rise_pct = soc_pct - self._from_pct if rose else math.nan
        if rise_pct < _RISE_PCT:
            return
        if math.isfinite(rise_pct + self._least_w):
            self._rises.append((rise_pct / self._span_s, self._least_w))
            rates = sorted((rate for rate, _ in self._rises), reverse=True)
            if len(rates) > (jumps := max(_LEAST_JUMPS, int(_JUMPS_SHARE * len(rates)))):
                least_w = sorted(w for rate, w in self._rises if rate >= _AS_FAST * rates[jumps])
                self.supply_w = least_w[int(_CLOUDED_SHARE * len(least_w))]
        self._from_pct = soc_pct if rose else math.nan
        self._span_s, self._least_w = 0, math.inf


class NightSupply:
    """Whether the house gets through hours of darkness without the grid."""

    def __init__(self) -> None:
        self._since_s = math.inf
        self._dark_s = self._drawn_ws = 0.0

    @property
    def seen(self) -> bool:
        return self._since_s < _REMEMBERED_S

    def pass_time(self, span_s: float, grid_w: float, is_dark: bool) -> None:
        self._since_s += span_s
        if is_dark and not math.isnan(grid_w) and span_s <= HOUR_S:
            self._dark_s += span_s
            self._drawn_ws += grid_w * span_s
            if self._dark_s < _DARK_S:
                return
            if abs(self._drawn_ws) < _LEAST_LOAD_W * self._dark_s:
                self._since_s = 0
        self._dark_s = self._drawn_ws = 0
