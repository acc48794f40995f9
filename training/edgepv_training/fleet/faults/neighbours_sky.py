"""The sky over a site as its neighbours' output shows it, in the form of a satellite's view."""

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.history.observed_runs import observed_runs
from edgepv.physics import sky
from edgepv.physics.power import power_w
from edgepv.physics.sun import SunSource, SunTable
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles, median
from edgepv_training.fleet.data.graph import nearest

# Each hour's sky is the median of the three nearest sites that were heard, out of the eight
# nearest. Three outvote one that has failed itself, and further ones see other clouds.
NEIGHBOURS, CANDIDATES = 3, 8
# Below this clear-sky power, a neighbour's index says more of its horizon than of the sky.
_LEAST_CLEAR_PU = 0.03
# The clear-sky indices of GHI for which a site's power is computed, to interpolate between them.
_GHI_INDICES = np.linspace(0, 1.2, 13)


def neighbours_index(hourly: Fleet) -> Singles:
    """Return (sites, hours): the median clear-sky index of the power at each site's neighbours."""
    clear_pu = clear_sky(hourly, fit_profiles(hourly)).astype(np.float32)
    index = hourly.power_pu / np.where(clear_pu > _LEAST_CLEAR_PU, clear_pu, np.nan)
    found = np.full(index.shape, np.nan, dtype=np.float32)
    for row, near in enumerate(nearest(hourly, CANDIDATES)):
        others = index[near[near >= 0]]
        if len(others) >= NEIGHBOURS:
            heard = np.isfinite(others).cumsum(axis=0)
            middle = median(np.where(heard <= NEIGHBOURS, others, np.nan))
            found[row] = np.where(heard[-1] >= NEIGHBOURS, middle, np.nan)
    return found


def as_observed(site: Site, sun_of: SunSource, time_s: Ints, index: Singles) -> list[WeatherRun]:
    """Return the GHI under which this site's arrays would show the neighbours' index, by the hour.

    The two indices differ: a cloud takes more from a tilted plane than from the ground.
    """
    if np.isnan(index).all():
        return []
    sun = sun_of(int(time_s[0]), int(time_s[-1]) + HOUR_S)
    clear_w = coarsen(power_w(site, sun, sky.clear_sky(sun)))
    indices = np.array([_hourly_w(site, sun, each) for each in _GHI_INDICES]) / (clear_w + 1e-9)
    indices = np.maximum.accumulate(indices)
    ghi_clear = coarsen(sun.ghi_clear)
    ghi = np.where(ghi_clear > 0, np.nan, 0)
    for hour in np.flatnonzero(np.isfinite(index)):
        ghi[hour] = ghi_clear[hour] * np.interp(index[hour], indices[:, hour], _GHI_INDICES)
    return observed_runs(time_s, HOUR_S, {"ghi_w_m2": ghi}, site.longitude)


def _hourly_w(site: Site, sun: SunTable, ghi_index: float) -> Floats:
    ghi = ghi_index * sun.ghi_clear
    light = sky.Sky(ghi, *sky.split(ghi, sky.diffuse_fraction(ghi, sun), sun))
    return coarsen(power_w(site, sun, light))
