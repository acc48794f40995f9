"""Detecting throttling from the grid's power, the battery and the export limit.

The panels are throttled when the site feeds in all that it may and the battery takes no more.
"""

import math
from dataclasses import dataclass

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.meter.throttling.battery_signs import FastestCharge, NightSupply

# Most batteries taper their charge from about here.
FULL_PCT = 95
_TAPER_PCT = 7  # some begin so many points earlier
# How far from its target a control loop keeps the grid's power: this, or a share of the kWp.
_TOLERANCE_W, _TOLERANCE_PU = 100, 0.02
# Below this share of kWp nothing worth learning is throttled.
LEAST_PV_PU = 0.01
_DARK_W = 20  # too little to be what supplies a house
# A state of charge that stands for this long shows a battery that takes nothing: 1 % of 10 kWh in
# that time is 200 W.
IDLE_S = HOUR_S / 2
# The least change in % that is more than the estimate's noise.
SOC_STEP_PCT = 0.75
# A battery that stops charging above this level has a charge limit (a "ceiling") there, to within
# this many points.
_LOWEST_CEILING_PCT, CEILING_PCT = 50, 2
AT_MAX_CHARGE = 0.95  # charging at this share of its limit, a battery can take no more
# Export beyond the limit for this long in a day is no overshoot of the control loop.
_CONTRADICTED_S = HOUR_S


@dataclass(frozen=True, slots=True)
class Flows:
    """The site's flows of power at one moment, or their means over an interval.

    NaN means that a value is unknown, and None that the site has no such meter.
    """

    pv_w: float
    grid_w: float  # import is positive
    soc_pct: float | None = None
    battery_w: float | None = None  # discharge is positive


class ExportLimit:
    def __init__(
        self, limit_w: float, capacity_w: float, full_pct: float, max_charge_w: float
    ) -> None:
        self._limit_w, self._full_pct, self._max_charge_w = limit_w, full_pct, max_charge_w
        self._least_pv_w = LEAST_PV_PU * capacity_w
        self._tolerance_w = max(_TOLERANCE_W, _TOLERANCE_PU * capacity_w)
        # A battery is charged before anything is fed in, so export shows that it takes no more.
        self._feeds_in = limit_w > 2 * self._tolerance_w
        self.reset()

    def reset(self) -> None:
        self._soc_pct = self._ceiling_pct = self._seen_s = math.nan
        self._soc_falls = self._exceeds = self._at_limit = self._is_dark = False
        self._idle_s = self._excess_s = 0.0
        self._flows = Flows(math.nan, math.nan)
        self._fastest, self._night_supply = FastestCharge(), NightSupply()

    def binds(self, flows: Flows, now_s: float) -> bool:
        """Whether the panels are throttled now. Call it in order of time, at each change."""
        self._pass_time(now_s)
        self._flows = flows
        if not math.isnan(flows.pv_w):  # an inverter that sleeps has no value
            self._is_dark = flows.pv_w < min(self._least_pv_w, _DARK_W)
        self._follow_soc(flows.soc_pct)
        beyond_w = -flows.grid_w - self._limit_w
        self._exceeds = beyond_w > 2 * self._tolerance_w
        # If the panels give less than the limit, something else is feeding in.
        enough_pv = flows.pv_w >= max(self._least_pv_w, self._limit_w - self._tolerance_w)
        self._at_limit = enough_pv and abs(beyond_w) <= self._tolerance_w
        return self._at_limit and self._takes_no_more(flows)

    def warnings(self) -> tuple[Notice, ...]:
        if self._excess_s >= _CONTRADICTED_S:
            message = (
                "The grid meter shows more being fed in than export_limit_kw = "
                f"{self._limit_w / 1000:g}. Correct export_limit_kw, or set invert = true if the "
                "meter does not count import as positive."
            )
            return (Notice("export_limit_exceeded", message),)
        if self._lacks_battery_meter:
            message = (
                "The house draws nothing from the grid for hours of darkness, so it seems to "
                "have a battery, whose charging cannot be told from throttling. Add a [[meter]] "
                'with measures = "soc".'
            )
            return (Notice("battery_unmetered", message),)
        return ()

    @property
    def _lacks_battery_meter(self) -> bool:
        unmetered = self._flows.soc_pct is None and self._flows.battery_w is None
        return unmetered and self._night_supply.seen and not self._feeds_in

    def _takes_no_more(self, flows: Flows) -> bool:
        soc_pct, battery_w = flows.soc_pct, flows.battery_w
        if soc_pct is None and battery_w is None:
            return not self._lacks_battery_meter
        full = soc_pct is not None and (
            soc_pct >= self._full_pct or soc_pct >= self._ceiling_pct - CEILING_PCT
        )
        if battery_w is not None and not math.isnan(battery_w):
            if abs(battery_w) <= _TOLERANCE_W / 2:
                return True
            if math.isfinite(self._max_charge_w):
                return battery_w < 0 and (full or -battery_w >= AT_MAX_CHARGE * self._max_charge_w)
            return battery_w < 0 and (full or self._feeds_in)
        if self._feeds_in or self._idle_s >= IDLE_S:
            return True
        # Panels that could fill the charger beside the base load may be throttled.
        filling_w = self._max_charge_w
        if soc_pct is not None and soc_pct < self._full_pct - _TAPER_PCT:
            filling_w = max(filling_w, self._fastest.supply_w - _TOLERANCE_W / 2)
        return not self._soc_falls and (full or flows.pv_w >= filling_w)

    def _follow_soc(self, soc_pct: float | None) -> None:
        if soc_pct is None or math.isnan(soc_pct):
            self._soc_pct, self._idle_s = math.nan, 0
        elif not abs(soc_pct - self._soc_pct) < SOC_STEP_PCT:
            self._fastest.step(soc_pct, rose=soc_pct > self._soc_pct)
            self._soc_falls, self._soc_pct, self._idle_s = soc_pct < self._soc_pct, soc_pct, 0
            if soc_pct >= self._ceiling_pct + CEILING_PCT:
                self._ceiling_pct = math.nan
        elif self._idle_s >= IDLE_S and soc_pct >= _LOWEST_CEILING_PCT and not self._soc_falls:
            self._ceiling_pct = max(soc_pct, self._ceiling_pct)  # `max` ignores a NaN here

    def _pass_time(self, now_s: float) -> None:
        if (span_s := now_s - self._seen_s) > 0:
            self._fastest.pass_time(span_s, self._flows.pv_w + self._flows.grid_w)
            self._night_supply.pass_time(span_s, self._flows.grid_w, self._is_dark)
            self._idle_s += min(span_s, HOUR_S) * self._at_limit
            # What happened a day ago is forgotten, so the warning ends once the cause is mended.
            self._excess_s *= math.exp(-span_s / (DAY_S / 2))
            self._excess_s += min(span_s, HOUR_S / 6) * self._exceeds
        self._seen_s = now_s
