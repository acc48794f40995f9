"""The light and air that reach a site, slot by slot."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats
from edgepv.physics.sun import SunTable

DEFAULT_TEMP_C = 15.0
DEFAULT_WIND_M_S = 2.0
# Services give the wind at 10 m, and Faiman's cell temperature wants it at the panels. A
# logarithmic profile among houses and hedges (roughness 0.4 m) leaves half of it at 2 m.
WIND_AT_PANELS = 0.5
# The share of clear-sky GHI that is expected when nothing is known of the weather.
DEFAULT_CLEARSKY_INDEX = 0.62

_COS_87 = float(np.cos(np.radians(87)))


@dataclass(frozen=True, eq=False)
class Sky:
    """Irradiance in W/m², and the wind at the panels."""

    ghi: Floats
    dni: Floats
    dhi: Floats
    temp_c: Floats | float = DEFAULT_TEMP_C
    wind_m_s: Floats | float = DEFAULT_WIND_M_S


def clear_sky(sun: SunTable) -> Sky:
    return Sky(sun.ghi_clear, sun.dni_clear, sun.dhi_clear)


def clearsky_index_from_cloud(cloud_cover_pct: Floats) -> Floats:
    """Estimate GHI as a share of clear-sky GHI (Larson et al. 2016)."""
    return 1 - 0.65 * cloud_cover_pct / 100


def diffuse_fraction(ghi: Floats, sun: SunTable) -> Floats:
    """Estimate DHI as a share of GHI (Erbs et al. 1982)."""
    kt = np.minimum(ghi / (sun.dni_extra * np.maximum(sun.cos_zenith, 0.065)), 1)
    broken = 0.9511 + kt * (-0.1604 + kt * (4.388 + kt * (-16.638 + kt * 12.336)))
    return np.where(kt <= 0.22, 1 - 0.09 * kt, np.where(kt <= 0.8, broken, 0.165))


def split(ghi: Floats, fraction: Floats, sun: SunTable) -> tuple[Floats, Floats]:
    """Split GHI into DNI and DHI. All counts as diffuse at a low sun, where DNI is unstable."""
    dhi = np.where(sun.cos_zenith < _COS_87, ghi, ghi * fraction)
    dni = np.minimum((ghi - dhi) / np.maximum(sun.cos_zenith, _COS_87), sun.dni_extra)
    return dni, dhi
