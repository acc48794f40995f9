"""The roof stage: its own clear sky, how high it gets, and which way it faces."""

from dataclasses import dataclass, field, replace

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.models.daylight import Daylight
from edgepv.models.roof.capacity import CapacityTracker
from edgepv.models.roof.clear_sky import EmpiricalClearSky
from edgepv.models.roof.orientation import ClearDays

# Meters and inverters disagree by a few per cent. More, on several days, is not the limit stated.
OVER_LIMIT, OVER_LIMIT_DAYS = 1.08, 2
MAX_PANELS_PU = 1.3  # more is a wrong reading, which says nothing of the inverter
# After so long without readings, the clear sky keeps few enough days for new ones to outweigh.
STALE_DAYS, STALE_KEPT_DAYS = 14, 8


@dataclass(eq=False)
class Roof:
    clear_sky: EmpiricalClearSky = field(default_factory=EmpiricalClearSky)
    capacity: CapacityTracker = field(default_factory=CapacityTracker)
    clear_days: ClearDays = field(default_factory=ClearDays)

    def predict(self, day: Daylight) -> Floats:
        """What it gives under a clear sky, by slot."""
        return self.clear_sky.predict(day)

    def update(self, site: Site, day: Daylight, valid_pu: Floats, free_hours_pu: Floats) -> bool:
        """Whether it has turned out to face another way."""
        self.clear_sky.update(day, valid_pu)
        kept = self.clear_days.update(day, free_hours_pu, self.ceiling_pu(site))
        return kept and self.clear_days.reconsider(site)

    def advance(self, today_s: int) -> None:
        if self.capacity.gap_days(today_s) >= STALE_DAYS:
            self.clear_sky.keep_brightest(STALE_KEPT_DAYS)

    def as_observed(self, site: Site) -> Site:
        """The site without what the readings have refuted."""
        return self.clear_days.apply(without_limits(site) if self.exceeds_limit(site) else site)

    def forget_last(self, days: int, today_s: int) -> None:
        self.clear_sky.forget_last(days)
        self.capacity.forget_last(days, today_s)
        self.clear_days.forget_since(today_s - days * DAY_S)

    def exceeds_limit(self, site: Site) -> bool:
        over = self.capacity.peak_pu * site.capacity_w > OVER_LIMIT * site.limit_w
        return bool((over & (self.capacity.peak_pu < MAX_PANELS_PU)).sum() >= OVER_LIMIT_DAYS)

    def ceiling_pu(self, site: Site) -> float:
        """The inverters' limit as stated or as observed, and otherwise what the panels can give."""
        capacity = self.capacity
        stated = np.inf if self.exceeds_limit(site) else site.limit_w / site.capacity_w
        panels = max(1.05 * capacity.scale, 1.1 * capacity.recent_peak_pu)
        return min(stated, capacity.ceiling_pu, panels) / capacity.scale


def without_limits(site: Site) -> Site:
    arrays = tuple(replace(array, inverter=None) for array in site.arrays)
    return replace(site, arrays=arrays, inverters=())
