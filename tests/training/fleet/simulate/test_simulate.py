import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import place_by_daylight
from edgepv_training.fleet.data.graph import bright_index, correlation
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate


def test_a_seed_gives_one_fleet():
    first, again, other = (simulate(Scenario(sites=3, days=2, seed=seed)) for seed in (1, 1, 2))
    assert first.simulated and first.members == again.members != other.members
    assert np.array_equal(first.power_w, again.power_w)


def test_output_is_that_of_real_roofs(town):
    daily_kwh_per_kwp = 24 * town.power_pu.mean(axis=1)
    assert daily_kwh_per_kwp.min() > 2 and daily_kwh_per_kwp.max() < 5
    assert town.power_pu.min() == 0 and 0.8 < town.power_pu.max() <= 1.05
    latitude, longitude = place_by_daylight(town)
    assert abs(latitude - 47) < 10 and abs(longitude - 8) < 5


@pytest.mark.parametrize(("wind_from", "axis", "sign"), [(270, 0, 1), (0, 1, -1)])
def test_clouds_reach_the_upwind_site_first(wind_from, axis, sign):
    fleet = simulate(Scenario(sites=12, days=20, width_km=30, wind_from=wind_from))
    index = bright_index(fleet.power_pu, clear_sky(fleet, fit_profiles(fleet)))
    ends = np.argsort(sign * fleet.position_km[:, axis])[[0, -1]]
    r = correlation(index[ends, :-3], index[ends, 3:])
    assert r[0, 1] > r[1, 0] + 0.03


def test_its_weather_forecast_is_useful_and_imperfect():
    fleet = simulate(Scenario(sites=1, days=30, weather=True))
    ghi = [run.fields["ghi_w_m2"][:24].mean() for run in fleet.runs[fleet.names[0]]]
    assert 0.6 < np.corrcoef(ghi, fleet.coarsen(86400).power_w[0])[0, 1] < 0.99


@pytest.mark.parametrize(
    "wrong", [{"sites": 0}, {"step_s": 420}, {"latitude": np.nan}, {"sites": 99_999, "days": 999}]
)
def test_an_impossible_scenario_is_refused(wrong):
    with pytest.raises(InputError):
        Scenario(**wrong)
