"""One solar day in physical terms, under a clear sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.grid import coarsen, known_mean
from edgepv.core.series import Bools, Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOTS_PER_HOUR, floor_to
from edgepv.physics import sky
from edgepv.physics.power import EFFICIENCY, clear_sky_w, equator_azimuth, normals, plane_pu
from edgepv.physics.sun import SunTable

# A reading above this means a wrong unit, not an enlarged system.
MAX_POWER_PU = 4.0
PLANES = 7
# An obstacle also hides the bright sky around the sun.
_SHADED_DIFFUSE_SHARE = 0.7
# Twilight makes a little power, and an hour that begins in it is not dark.
_COS_DARK = float(np.cos(np.radians(93)))


def brightest_pu(clear_pu: Floats, ghi_clear: Floats) -> Floats:
    """Return the most that a plane can give: under a clear sky, or under bright clouds.

    Bright clouds give far more to a plane that faces away from the sun. Their diffuse light is up
    to about 0.45 of the clear sky's GHI (Erbs).
    """
    return np.maximum(clear_pu, 0.45 * ghi_clear / 1000)


def solar_day_start(time_s: float, longitude: float) -> int:
    """Return the start of the solar day: the full hour nearest to solar midnight."""
    offset_s = round(longitude / 15) * HOUR_S
    return floor_to(time_s + offset_s, DAY_S) - offset_s


@dataclass(frozen=True, eq=False)
class Daylight:
    site: Site
    sun: SunTable
    lit: Bools  # by slot: the sun is up, or only just down
    clear_pu: Floats  # by slot
    planes_pu: Floats  # (PLANES, slots), as `clear_planes_pu` gives them
    planes: Floats  # normals of four other roofs: flat, east, west and steep
    reference_pu: Floats  # by slot: their mean under a clear sky, which fits no roof in particular
    hour_clear_pu: Floats
    hour_ghi_clear: Floats
    hour_planes_pu: Floats  # (4, 24), under a clear sky

    @cached_property
    def night(self) -> Bools:
        """Which slots are night, with an hour's margin for readings that span dusk."""
        dark: Bools = np.convolve(self.lit, np.ones(2 * SLOTS_PER_HOUR + 1), "same") == 0
        return dark

    @cached_property
    def noon_height(self) -> float:
        """The sine of the sun's highest elevation."""
        return float(self.sun.cos_zenith.max())

    @cached_property
    def declination_deg(self) -> float:
        noon = self.sun.direction[:, self.sun.cos_zenith.argmax()]
        return float(sun_position_deg(noon, self.site.latitude)[0])

    @cached_property
    def hour_angle_deg(self) -> Floats:
        return sun_position_deg(self.sun.direction, self.site.latitude)[1]

    @property
    def diffuse_pu(self) -> Floats:
        """What the described arrays give under a clear sky while an obstacle hides the sun."""
        return _SHADED_DIFFUSE_SHARE * EFFICIENCY / 1000 * self.sun.dhi_clear


def sun_position_deg(direction: Floats, latitude: float) -> tuple[Floats, Floats]:
    """Return the declination and the hour angle of unit vectors (east, north, up)."""
    east, north, up = direction
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    declination = np.arcsin((up * sine + north * cosine).clip(-1, 1))
    return np.degrees(declination), np.degrees(np.arctan2(-east, up * cosine - north * sine))


@lru_cache(maxsize=4)
def _other_planes(latitude: float) -> Floats:
    steep = (70, equator_azimuth(latitude))
    return normals(np.array([(0, 0), (45, 90), (45, 270), steep], dtype=float))


def clear_planes_pu(site: Site, sun: SunTable) -> Floats:
    """Return clear-sky curves as (PLANES, slots).

    The rows are the described arrays; a flat, an east, a west and a steep plane; the beam on a
    tracker; and the diffuse light.
    """
    described = clear_sky_w(site, sun) / site.capacity_w
    others = plane_pu(_other_planes(site.latitude), sun, sky.clear_sky(sun))
    return np.array([described, *others, sun.dni_clear / 1000, sun.dhi_clear / 500])


def daylight(site: Site, sun: SunTable) -> Daylight:
    planes_pu = clear_planes_pu(site, sun)
    clear, others = planes_pu[0], planes_pu[1:5]
    return Daylight(
        site=site,
        sun=sun,
        lit=sun.cos_zenith > _COS_DARK,
        clear_pu=clear,
        planes_pu=planes_pu,
        planes=_other_planes(site.latitude),
        reference_pu=others.sum(axis=0) / len(others),
        hour_clear_pu=coarsen(clear),
        hour_ghi_clear=coarsen(sun.ghi_clear),
        hour_planes_pu=coarsen(others),
    )


def stacked(days: Sequence[Daylight]) -> Daylight:
    """Stack days of one site, with two new axes: the days, and one for sources to broadcast on."""

    def rows(name: str) -> NDArray[Any]:
        return np.array([getattr(day, name) for day in days])[:, None]

    first = days[0]
    sun = np.array([day.sun.rows for day in days]).swapaxes(0, 1)[:, :, None]
    return Daylight(
        site=first.site,
        sun=SunTable(first.sun.start_s, sun),
        lit=rows("lit"),
        clear_pu=rows("clear_pu"),
        planes_pu=first.planes_pu,
        planes=first.planes,
        reference_pu=rows("reference_pu"),
        hour_clear_pu=rows("hour_clear_pu"),
        hour_ghi_clear=rows("hour_ghi_clear"),
        hour_planes_pu=rows("hour_planes_pu"),
    )


def hourly(power_pu: Floats, clear_pu: Floats) -> Floats:
    """Return hourly means. A meter may be silent in the dark, and may miss two slots an hour."""
    power = np.where(np.isnan(power_pu) & (clear_pu == 0), 0, power_pu)
    return known_mean(power.reshape(-1, SLOTS_PER_HOUR), least=SLOTS_PER_HOUR - 2)
