"""How high the meter gets, and where an inverter clips."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import shift_in
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import SLOTS_PER_HOUR

DAYS = 45
# A clipping inverter holds its power within this share of the limit, for over two hours, while
# the sun changes by over a twentieth. Two equal hours around noon are only symmetry.
RIPPLE, FLAT_SLOTS, SUN_CHANGE = 0.007, 2 * SLOTS_PER_HOUR + 1, 0.05
CLIPPED_DAYS = 3
# Meters and inverters disagree by a few per cent. More, on several days, is not the limit stated.
OVER_LIMIT, OVER_LIMIT_DAYS = 1.08, 2
MAX_PANELS_PU = 1.3  # more is a wrong reading, which says nothing of the inverter


@dataclass(eq=False)
class Ceiling:
    """One value for each of the last days that had readings, oldest first."""

    peak_pu: Floats = field(default_factory=lambda: np.full(DAYS, np.nan))
    clipped_pu: Floats = field(default_factory=lambda: np.full(DAYS, np.nan))  # flat at its peak

    @property
    def recent_peak_pu(self) -> float:
        return float(np.fmax.reduce(self.peak_pu, initial=0))

    @property
    def clipping_pu(self) -> float:
        """The recent peak if several days were flat at that power, and otherwise infinity."""
        peak = self.recent_peak_pu
        days = np.count_nonzero(self.clipped_pu >= (1 - 2 * RIPPLE) * peak)
        return peak if days >= CLIPPED_DAYS else np.inf

    def exceeds_limit(self, site: Site) -> bool:
        over = self.peak_pu > OVER_LIMIT * site.limit_w / site.capacity_w
        return bool(np.count_nonzero(over & (self.peak_pu < MAX_PANELS_PU)) >= OVER_LIMIT_DAYS)

    def predict(self, site: Site) -> float:
        """Return the inverters' limit, as the config states it or as it was observed."""
        stated = np.inf if self.exceeds_limit(site) else site.limit_w / site.capacity_w
        return min(stated, self.clipping_pu)

    def update(self, power_pu: Floats, sunlight: Floats) -> None:
        # A lone spike is no peak: it takes a quarter of an hour.
        held = np.minimum(np.minimum(power_pu[2:], power_pu[1:-1]), power_pu[:-2])
        peak = float(np.fmax.reduce(held, initial=0))
        flat = sunlight[power_pu >= (1 - RIPPLE) * peak]
        clipped = peak > 0 and len(flat) >= FLAT_SLOTS and np.ptp(flat) > SUN_CHANGE * flat.max()
        shift_in(self.peak_pu, peak)
        shift_in(self.clipped_pu, peak if clipped else np.nan)
