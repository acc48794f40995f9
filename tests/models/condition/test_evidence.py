"""What a day's hours are taken to say of the level and of the sunshine."""

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.models.condition.evidence import by_best_hour, by_satellite
from edgepv.models.condition.sky import GivenSky, Satellite
from edgepv.models.condition.sunshine import chance_of_sunshine, sunny_index
from edgepv.models.daylight import daylight
from tests.support.roofs import SITE, START_S, sun_of

DAY = daylight(SITE, sun_of(SITE)(START_S, START_S + DAY_S))
CLEAR = DAY.hour_clear_pu


def hours(*values):
    return np.pad(np.array(values, float), (8, 16 - len(values)), constant_values=np.nan)


def given(index, is_observed=False):
    return GivenSky(np.full(24, index), 0.3, is_observed)


def test_an_even_day_and_a_fair_forecast_make_the_best_hour_likelier_to_be_bright():
    even, broken = hours(*[0.8] * 8), hours(0.3, 0.8, 0.4, 0.5, 0.2, 0.6, 0.3, 0.4)
    cases = (even, 1), (broken, 1), (broken, 0.3)
    found = [by_best_hour(index, CLEAR, given(sky), DAY) for index, sky in cases]
    assert [each.level for each in found] == pytest.approx([np.log(0.8)] * 3)
    assert found[0].chance > found[1].chance > 5 * found[2].chance


def test_a_day_with_no_hour_to_judge_is_no_evidence():
    assert by_best_hour(hours(), CLEAR, given(1), DAY) is None
    assert by_satellite(hours(), CLEAR, given(1, True), DAY) is None


def test_a_satellite_tells_a_cloud_from_a_fault():
    cloud, fault = (by_satellite(hours(*[0.5] * 8), CLEAR, given(k, True), DAY) for k in (0.5, 1))
    assert (cloud.level, fault.level) == pytest.approx((0, np.log(0.5)))
    assert cloud.noisiness > 2 * fault.noisiness


def test_a_satellite_s_bias_and_error_are_learned():
    satellite = Satellite()
    for _ in range(100):  # it sees a tenth too much light, and misses each hour by 0.05
        satellite.update(np.full(24, 0.05), satellite.bias - np.log(1.1), 1)
    assert (satellite.bias, satellite.error) == pytest.approx((np.log(1.1), 0.05), abs=0.005)


def test_a_low_hour_was_probably_sunny_only_on_a_sunny_day():
    days = hours(1, 1, 1, 0.2, 1, 1, 1), hours(*[0.2] * 7)
    sunny, dull = (chance_of_sunshine(each, np.full(24, 0.8), given(np.nan))[11] for each in days)
    assert sunny > 0.7 and dull < 0.01


def test_a_hazy_day_s_sunshine_is_measured_by_its_sunny_hours():
    assert sunny_index(hours(0.85, 0.85, 0.3, 0.85, 0.85, 0.85), CLEAR) == pytest.approx(
        0.86, abs=0.01
    )


def test_one_odd_hour_of_a_sunny_day_is_no_repair():
    found = by_best_hour(hours(0.82, 0.8, 0.83, 0.81, 0.8, 0.82, 0.97), CLEAR, given(1), DAY)
    assert np.exp(found.level) == pytest.approx(0.83, abs=0.02)
