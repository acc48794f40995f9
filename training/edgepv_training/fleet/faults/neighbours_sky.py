"""The sky over a site as its neighbours' output shows it, in the form of a satellite's view."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.history.observed_runs import observed_runs
from edgepv.models.daylight import solar_day_start
from edgepv.physics import sky
from edgepv.physics.power import power_w
from edgepv.physics.sun import SunSource, SunTable
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles, median
from edgepv_training.fleet.data.graph import nearest

# The sky is taken from the eight nearest sites. An hour needs three of them, so that two can
# outvote one that has failed itself.
NEIGHBOURS, LEAST_HEARD = 8, 3
# Below this clear-sky power, a neighbour's index says more of its horizon than of the sky.
_LEAST_CLEAR_PU = 0.03
# A neighbour's own level is measured over this many days before and after each day.
_LEVEL_DAYS = 10
_LEAST_LEVEL = 0.2  # a neighbour that gives less than this share is out of order
# Under one sky, two roofs still differ from hour to hour by about this share.
_LEAST_MISMATCH = 0.03
# The clear-sky indices of GHI for which a site's power is computed, to interpolate between them.
_GHI_INDICES = np.linspace(0, 1.2, 13)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A site and its neighbours, hour by hour."""

    time_s: Ints
    clear_pu: Singles  # the site's power under a clear sky
    index: Singles  # (sites, hours): the clear-sky index of the site, then of each neighbour


def surroundings(fleet: Fleet, names: Sequence[str]) -> Iterator[Surroundings]:
    """Yield the surroundings of each named site."""
    hourly = fleet.coarsen(HOUR_S)
    clear_pu = clear_sky(hourly, fit_profiles(hourly)).astype(np.float32)
    index = hourly.power_pu / np.where(clear_pu > _LEAST_CLEAR_PU, clear_pu, np.nan)
    near = nearest(hourly, NEIGHBOURS)
    for row in (fleet.row_of[name] for name in names):
        rows = [row, *near[row][near[row] >= 0]]
        yield Surroundings(hourly.time_s, clear_pu[row], index[rows].astype(np.float32))


def neighbours_index(around: Surroundings, longitude: float) -> Floats:
    """Return the clear-sky index that the neighbours show in each hour, or NaN if too few do."""
    hours = len(around.time_s)
    if len(around.index) <= LEAST_HEARD:
        return np.full(hours, np.nan)
    before = int(around.time_s[0] - solar_day_start(around.time_s[0], longitude)) // HOUR_S
    padding = (0, 0), (before, -(before + hours) % 24)
    rows = np.pad(np.vstack([around.clear_pu, around.index]), padding, constant_values=np.nan)
    by_day = rows.reshape(len(rows), -1, 24).astype(float)
    clear_pu, own, others = by_day[0], by_day[1], by_day[2:]

    others = others / _levels(others, clear_pu)[..., None]
    index = _interquartile_mean(others, _likeness(own, others, clear_pu)[..., None])
    index[np.isfinite(others).sum(axis=0) < LEAST_HEARD] = np.nan
    return index.ravel()[before : before + hours]


def _levels(others: Floats, clear_pu: Floats) -> Floats:
    """Return (neighbours, days): what each neighbour gives, as a share of their median.

    Dirt, growth or a failed string at a neighbour would otherwise pass for a change of the sky.
    Sunny hours weigh most, since they are the ones that distant sites have in common.
    """
    usual = median(others)
    weight = np.where(np.isfinite(others), clear_pu * np.clip(usual, 0, 1) ** 4, 0)
    daily = np.nansum(weight * others, axis=2) / (np.nansum(weight * usual, axis=2) + 1e-12)
    padded = np.pad([daily, np.nansum(weight, axis=2)], ((0, 0), (0, 0), (_LEVEL_DAYS,) * 2))
    windows = np.moveaxis(sliding_window_view(padded, 2 * _LEVEL_DAYS + 1, axis=2), 3, 1)
    levels = np.nan_to_num(_interquartile_mean(windows[0], windows[1]), nan=1)
    return np.where(levels > _LEAST_LEVEL, levels, np.nan)


def _likeness(own: Floats, others: Floats, clear_pu: Floats) -> Floats:
    """Return (neighbours, days): a weight that is high where the day had the site's own shape.

    Such a neighbour had the same clouds. The shape does not depend on the size of either output,
    so a failed string at the site does not change which neighbours it is compared with.
    """
    both = np.isfinite(own + others)
    site, other = (np.where(both, clear_pu * index, 0) for index in (own, others))
    norms = (site**2).sum(axis=2) * (other**2).sum(axis=2)
    explained = (site * other).sum(axis=2) ** 2 / (norms + 1e-30)
    weights: Floats = 1 / (1 - explained + _LEAST_MISMATCH**2)
    return weights


def _interquartile_mean(values: Floats, weights: Floats) -> Floats:
    """Average along the first axis, without the lowest and the highest quarter of the weight."""
    order = np.argsort(values, axis=0)
    weights = np.take_along_axis(np.where(np.isnan(values), 0, weights), order, axis=0)
    values, up_to = np.take_along_axis(values, order, axis=0), weights.cumsum(axis=0)
    low, high = up_to[-1] / 4, up_to[-1] * 3 / 4
    kept = np.clip(up_to, low, high) - np.clip(up_to - weights, low, high)
    mean: Floats = np.nansum(kept * values, axis=0) / np.where(high > 0, high - low, np.nan)
    return mean


def as_observed(site: Site, sun_of: SunSource, time_s: Ints, index: Floats) -> list[WeatherRun]:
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
