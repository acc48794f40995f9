"""The roof stage: what the roof gives under a clear sky, with and without its obstacles."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Bools, Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.models.daylight import Daylight, clear_planes_pu
from edgepv.models.roof.bright_hours import BrightHours
from edgepv.models.roof.ceiling import Ceiling
from edgepv.models.roof.orientation import Orientation
from edgepv.models.roof.planes import DESCRIBED, fit_planes
from edgepv.models.roof.shade import ShadeMap

MIN_HOURS = 6  # for a first fit of the planes
# While fewer weeks are known, the planes are fitted after each bright day, and later weekly.
YOUNG_WEEKS = 4
# A search for the orientation is dear, so it is made weekly at first, and then monthly.
SEARCH_WEEKS, SEARCH_EVERY_WEEKS = range(3, 8), 4
NEAR_CEILING = 0.97  # an hour whose clear sky is this near the inverter's limit may be clipped


@dataclass(frozen=True, eq=False)
class ClearSky:
    """What the roof gives on one day if no cloud comes, by slot."""

    free_pu: Floats  # with no obstacles
    beam_pu: Floats  # the part of that which an obstacle could take
    hidden_pu: Floats  # the part which the known obstacles do take
    ceiling_pu: float = np.inf

    @cached_property
    def shaded_pu(self) -> Floats:
        return self.free_pu - self.hidden_pu

    @cached_property
    def hour_free_pu(self) -> Floats:
        return coarsen(self.free_pu)

    @cached_property
    def hour_clipped(self) -> Bools:
        return self.hour_free_pu > NEAR_CEILING * self.ceiling_pu


@dataclass(eq=False)
class Roof:
    hours: BrightHours = field(default_factory=BrightHours)
    weights: Floats = field(default_factory=DESCRIBED.copy)  # of the planes
    orientation: Orientation = field(default_factory=Orientation)
    shade: ShadeMap = field(default_factory=ShadeMap)
    ceiling: Ceiling = field(default_factory=Ceiling)

    def predict(self, day: Daylight, gain: float = 1.0, ceiling_pu: float = np.inf) -> ClearSky:
        """Return the day's clear sky. `gain` is the recent effect of haze, heat and dirt."""
        fitted = (gain * self.weights) @ day.planes_pu
        diffuse = max(fitted.sum() / (day.clear_pu.sum() + 1e-9), 0.0) * day.diffuse_pu
        unclipped = np.maximum(fitted, diffuse)
        free = np.minimum(unclipped, ceiling_pu)
        share = self.shade.predict(day.declination_deg, day.hour_angle_deg)
        hidden = np.maximum(free - diffuse - share * (unclipped - diffuse), 0)
        return ClearSky(free, free - diffuse, hidden, ceiling_pu)

    def update(self, site: Site, day: Daylight, hours_pu: Floats) -> Floats | None:
        """Learn the planes from a bright day's hours, of which those that were limited are NaN.

        Return the logarithm of the factor by which the clear sky has risen in each high slot,
        or None if the planes were not fitted again today.
        """
        began_week, weeks = self.hours.update(day.sun, hours_pu), self.hours.weeks
        if not began_week and weeks >= YOUNG_WEEKS:
            return None
        is_month = day.sun.start_s // (7 * DAY_S) % SEARCH_EVERY_WEEKS == 0
        if began_week and (weeks in SEARCH_WEEKS or (is_month and weeks >= SEARCH_WEEKS.stop)):
            self.orientation.update(site, self.hours)
        before = self.weights @ day.planes_pu
        self.fit_planes(site, day)
        site = self.as_observed(site)
        after = self.weights @ (
            day.planes_pu if site == day.site else clear_planes_pu(site, day.sun)
        )
        high = before >= before.max() / 2
        changes: Floats = np.log(np.maximum(after[high], 1e-3) / np.maximum(before[high], 1e-3))
        return changes

    def fit_planes(self, site: Site, day: Daylight) -> None:
        sun, measured, _ = self.hours.known()
        if len(measured) >= MIN_HOURS:
            planes_pu = clear_planes_pu(self.as_observed(site), sun)
            self.weights = fit_planes(
                planes_pu, measured, coarsen(day.planes_pu), self.hours.unseen
            )

    def rescale(self, factor: float) -> None:
        """Multiply all that is remembered of the clear sky, as when its unit has changed."""
        self.hours.power_pu, self.weights = factor * self.hours.power_pu, factor * self.weights

    def forget_planes(self) -> None:
        self.hours, self.weights, self.orientation = BrightHours(), DESCRIBED.copy(), Orientation()

    def as_observed(self, site: Site) -> Site:
        """Return the site with the limits and orientations that the readings have corrected."""
        site = without_limits(site) if self.ceiling.exceeds_limit(site) else site
        return self.orientation.predict(site)


def without_limits(site: Site) -> Site:
    arrays = tuple(replace(array, inverter=None) for array in site.arrays)
    return replace(site, arrays=arrays, inverters=())
