"""Forecast.Solar: a PV forecast as instants from sunrise to sunset, one call for each plane."""

from collections import defaultdict

import numpy as np

from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.physics.power import orientation
from edgepv.weather.curves import Curve, instants, numbers, stamps, total
from edgepv.weather.provider import Fields, Provider, Query, Request


def fetch(query: Query) -> dict[str, Fields]:
    curves = [_plane(query, *plane, kwp) for plane, kwp in _planes(query.site).items()]
    return {"": {"power_w": total(curves, query.now_s)}}


def _planes(site: Site) -> dict[tuple[int, int], float]:
    kwp: dict[tuple[int, int], float] = defaultdict(float)
    for array in site.arrays:
        tilt, azimuth = orientation(array, site.latitude)
        kwp[round(tilt), round(azimuth) - 180] += array.kwp  # its azimuth 0 is south
    return kwp


def _plane(query: Query, tilt: int, azimuth: int, kwp: float) -> Curve:
    account = f"/{query.key}" if query.key else ""
    path = f"{account}/estimate/{query.latitude}/{query.longitude}/{tilt}/{azimuth}/{kwp:g}"
    watts = query.get(Request(path, {"time": "utc"}))["result"]["watts"]
    time_s, power_w = stamps(watts), numbers(watts.values())
    order = np.argsort(time_s)
    time_s, power_w = time_s[order], power_w[order]
    # The service leaves out the nights. A gap counts as a night if it has 0 W at both ends, and the
    # hour beyond the first or last value does if that value is 0 W.
    time_s = np.r_[time_s[0] - HOUR_S, time_s, time_s[-1] + HOUR_S]
    power_w = np.r_[np.nan if power_w[0] else 0, power_w, np.nan if power_w[-1] else 0]
    line = instants(time_s, power_w, longest_s=DAY_S)
    gap = (line.end_s - line.start_s > 2 * HOUR_S) & (line.first + line.last != 0)
    return Curve(line.start_s, line.end_s, np.where(gap, np.nan, line.first), line.last)


PROVIDER = Provider(
    host="api.forecast.solar",
    fetch=fetch,
    needs_arrays=True,
    calls=lambda site, _: len(_planes(site)),
)
