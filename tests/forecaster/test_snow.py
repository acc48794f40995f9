"""A cover that the readings show is carried forward; snow on the ground alone changes nothing."""

import pytest

from edgepv.core.times import parse_time
from tests.support.homes import bias_pct, watch, with_field
from tests.support.roofs import codes, simulated_roof

pytestmark = pytest.mark.slow

FEBRUARY_S = parse_time("2026-02-01")


@pytest.fixture(scope="module")
def bare():
    return simulated_roof(21, start_s=FEBRUARY_S, cloudy=False, doubt=0)


def covered(bare, days, thaw_day=99):
    roof = bare.metered(bare.during(days), 0.02 * bare.readings.power_w)
    roof = with_field(roof, "snow_depth_m", range(days[0], 30), 0.25)
    return with_field(roof, "temp_c", range(thaw_day), -8, otherwise=7)


def shares(roof, bare, day, hour=0):
    """Of the next day that begins: mean, P10 and P90 over what the bare roof gives."""
    ahead = day + (hour > 0)
    energy = roof.forecast(day, hour).energy(roof.at(ahead), roof.at(ahead + 1))
    return [1000 * kwh / bare.hourly_w(ahead).sum() for kwh in vars(energy).values()]


def test_after_one_day_p10_falls_before_the_mean(bare):
    mean, p10, p90 = shares(covered(bare, [12]), bare, 13)
    assert p10 < 0.25 and 0.65 < mean < 0.95 < p90


def test_a_cover_that_has_lasted_is_expected_to_last(bare):
    mean, p10, _ = shares(covered(bare, range(12, 17)), bare, 17)
    assert p10 < 0.1 and mean < 0.4


def test_tomorrow_follows_today_s_cover_by_the_afternoon(bare):
    assert shares(covered(bare, [12]), bare, 12, 14)[1] < 0.25


def test_a_thaw_in_the_forecast_clears_it(bare):
    assert shares(covered(bare, range(12, 17), thaw_day=17), bare, 17)[0] > 0.85


def test_clear_panels_end_it_at_once(bare):
    mean, p10, _ = shares(covered(bare, range(12, 17)), bare, 17, 12)
    assert p10 > 0.75 and mean == pytest.approx(1, abs=0.1)


def test_snow_on_the_ground_alone_does_not_bias_the_learning():
    roof, days = simulated_roof(41, start_s=FEBRUARY_S, doubt=0.4), range(20, 40)
    (usual_w, *_), _ = watch(roof, days)
    (power_w, *_), reports = watch(with_field(roof, "snow_depth_m", range(50), 0.2), days)
    assert bias_pct(power_w, roof, days) == pytest.approx(bias_pct(usual_w, roof, days), abs=1.5)
    assert not any("snow" in codes(report.warnings) for report in reports)
