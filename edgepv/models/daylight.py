"""One solar day in physical terms, under a clear sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.grid import coarsen, known_mean
from edgepv.core.series import Bools, Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOTS_PER_HOUR, floor_to
from edgepv.physics import sky
from edgepv.physics.power import clear_sky_w, equator_azimuth, normals, plane_pu
from edgepv.physics.sun import SunTable

# More than this is no enlarged system but a wrong unit.
MAX_POWER_PU = 4.0
# Twilight makes a little power, and an hour that begins in it is not dark.
_COS_DARK = float(np.cos(np.radians(93)))


def brightest_pu(clear_pu: Floats, ghi_clear: Floats) -> Floats:
    """The clear sky's power, or that under bright clouds, which give a plane that faces away from
    the sun far more: their diffuse light is up to about 0.45 of the clear sky's GHI (Erbs)."""
    return np.maximum(clear_pu, 0.45 * ghi_clear / 1000)


def solar_day_start(time_s: float, longitude: float) -> int:
    """Days are learned whole, from the full hour nearest to solar midnight."""
    offset_s = round(longitude / 15) * HOUR_S
    return floor_to(time_s + offset_s, DAY_S) - offset_s


@dataclass(frozen=True, eq=False)
class Daylight:
    site: Site
    sun: SunTable
    lit: Bools  # by slot: the sun is up, or only just down
    clear_pu: Floats  # by slot
    planes: Floats  # normals of four other roofs: flat, east, west and steep
    reference_pu: Floats  # by slot: their mean under a clear sky, which fits no roof in particular
    hour_clear_pu: Floats
    hour_ghi_clear: Floats
    hour_planes_pu: Floats  # (4, 24), under a clear sky

    @cached_property
    def night(self) -> Bools:
        """By slot, with an hour's margin for readings that span dusk."""
        dark: Bools = np.convolve(self.lit, np.ones(2 * SLOTS_PER_HOUR + 1), "same") == 0
        return dark


def daylight(site: Site, sun: SunTable) -> Daylight:
    steep = (70, equator_azimuth(site.latitude))
    planes = normals(np.array([(0, 0), (45, 90), (45, 270), steep], dtype=float))
    clear = clear_sky_w(site, sun) / site.capacity_w
    others = plane_pu(planes, sun, sky.clear_sky(sun))
    return Daylight(
        site=site,
        sun=sun,
        lit=sun.cos_zenith > _COS_DARK,
        clear_pu=clear,
        planes=planes,
        reference_pu=others.mean(axis=0),
        hour_clear_pu=coarsen(clear),
        hour_ghi_clear=coarsen(sun.ghi_clear),
        hour_planes_pu=coarsen(others),
    )


def stacked(days: Sequence[Daylight]) -> Daylight:
    """Days of one site as one, with two more axes: the days, and one that sources broadcast on."""

    def rows(name: str) -> NDArray[Any]:
        return np.array([getattr(day, name) for day in days])[:, None]

    first = days[0]
    sun = np.array([day.sun.rows for day in days]).swapaxes(0, 1)[:, :, None]
    return Daylight(
        site=first.site,
        sun=SunTable(first.sun.start_s, sun),
        lit=rows("lit"),
        clear_pu=rows("clear_pu"),
        planes=first.planes,
        reference_pu=rows("reference_pu"),
        hour_clear_pu=rows("hour_clear_pu"),
        hour_ghi_clear=rows("hour_ghi_clear"),
        hour_planes_pu=rows("hour_planes_pu"),
    )


def hourly(power_pu: Floats, clear_pu: Floats) -> Floats:
    """Hourly means of readings. A meter may sleep in the dark and miss two slots of an hour."""
    power = np.where(np.isnan(power_pu) & (clear_pu == 0), 0, power_pu)
    return known_mean(power.reshape(-1, SLOTS_PER_HOUR), least=SLOTS_PER_HOUR - 2)
