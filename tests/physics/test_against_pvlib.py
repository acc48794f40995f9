"""The numpy arithmetic stays within 0.5 % of pvlib's own chain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from edgepv.core.times import DAY_S, SLOT_S, parse_time
from edgepv.physics import sky
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w, power_w
from tests.support.roofs import with_array

PLACES = [(52, 5), (-33.9, 151.2), (1.3, 103.8), (69.65, 18.96), (39.7, -105.2)]
ROOFS = [(30, 180), (0, 180), (45, 90), (90, 270), (35, 0)]


def pvlib_w(array, position, ghi, dni, dhi, temp_c, wind_m_s):
    angles = (array.tilt, array.azimuth, position["apparent_zenith"], position["azimuth"])
    extra = pvlib.irradiance.get_extra_radiation(position.index)
    poa = pvlib.irradiance.get_total_irradiance(
        *angles, dni, ghi, dhi, extra, albedo=0.2, model="haydavies"
    )
    passed = pvlib.iam.martin_ruiz(pvlib.irradiance.aoi(*angles))
    cell_c = pvlib.temperature.faiman(poa["poa_global"], temp_c, wind_m_s)
    effective = poa["poa_direct"] * passed + poa["poa_diffuse"]
    return 0.9 * pvlib.pvsystem.pvwatts_dc(effective, cell_c, 1000 * array.kwp, -0.0037).to_numpy()


@pytest.mark.parametrize("date", ["2026-03-20", "2026-06-21", "2026-11-05"])
@pytest.mark.parametrize("place", PLACES)
def test_clear_and_cloudy_power(place, date):
    start_s = parse_time(date)
    times = pd.to_datetime(np.arange(start_s, start_s + DAY_S, SLOT_S) + 150, unit="s", utc=True)
    location = pvlib.location.Location(*place, altitude=0)
    position = location.get_solarposition(times)
    clear = location.get_clearsky(times, solar_position=position)
    random = np.random.default_rng(1)
    share, temp_c, wind_m_s = random.uniform([0.1, -10, 0], [1.05, 40, 12], (288, 3)).T
    cloudy = pvlib.irradiance.erbs(clear["ghi"] * share, position["apparent_zenith"], times)
    here = replace(with_array(5), latitude=place[0], longitude=place[1])
    sun = compute_sun(here, start_s, start_s + DAY_S)
    ghi = sun.ghi_clear * share
    light = sky.Sky(ghi, *sky.split(ghi, sky.diffuse_fraction(ghi, sun), sun), temp_c, wind_m_s)
    for roof in ROOFS:
        site = replace(here, arrays=with_array(5, *roof).arrays)
        given = (site.arrays[0], position)
        pairs = [
            (clear_sky_w(site, sun), pvlib_w(*given, *(clear[c] for c in clear), 15, 2)),
            (
                power_w(site, sun, light),
                pvlib_w(*given, ghi, cloudy["dni"], cloudy["dhi"], temp_c, wind_m_s),
            ),
        ]
        for ours, theirs in pairs:
            assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)
            assert ours == pytest.approx(theirs, rel=0.005, abs=5)
