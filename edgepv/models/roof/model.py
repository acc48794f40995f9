"""The roof stage: its own clear sky, how high it gets, and which way it faces."""

from dataclasses import dataclass, field
from enum import Enum, auto

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.models.daylight import Daylight
from edgepv.models.roof.capacity import RECENT_DAYS, CapacityTracker
from edgepv.models.roof.clear_sky import EmpiricalClearSky
from edgepv.models.roof.orientation import ClearDays


class Change(Enum):
    CAPACITY = auto()
    ORIENTATION = auto()


@dataclass(eq=False)
class Roof:
    clear_sky: EmpiricalClearSky = field(default_factory=EmpiricalClearSky)
    capacity: CapacityTracker = field(default_factory=CapacityTracker)
    clear_days: ClearDays = field(default_factory=ClearDays)

    def predict(self, day: Daylight) -> Floats:
        """What it gives under a clear sky, by slot."""
        return self.clear_sky.predict(day)

    def ceiling_pu(self, site: Site) -> float:
        """The inverters' limit as stated or as observed, and otherwise what the panels can give."""
        panels = max(1.05, 1.1 * self.capacity.recent_peak_pu)
        return min(site.limit_w / site.capacity_w, self.capacity.ceiling_pu, panels)

    def update(
        self,
        site: Site,
        day: Daylight,
        sunshine: Floats,
        raw_pu: Floats,
        valid_pu: Floats,
        target_pu: Floats,
    ) -> list[Change]:
        changes = []
        clear_pu = coarsen(self.predict(day))
        self.clear_sky.update(day, valid_pu)
        if self.capacity.update(day, clear_pu, sunshine, raw_pu, valid_pu):
            self.clear_sky.forget_all_but(RECENT_DAYS)
            self.clear_days = ClearDays(adopted=self.clear_days.adopted)
            changes.append(Change.CAPACITY)
        kept = self.clear_days.update(day, target_pu, self.ceiling_pu(site))
        if kept and self.clear_days.reconsider(site):
            changes.append(Change.ORIENTATION)
        return changes
