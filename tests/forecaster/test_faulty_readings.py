"""What must not be learned, and what the next hours must follow all the same."""

import numpy as np
import pytest

from edgepv.core.times import HOUR_S, SLOT_S
from tests.support.homes import with_field
from tests.support.roofs import codes, limited_to, simulated_roof, with_array

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sunny():
    return simulated_roof(21, cloudy=False, doubt=0)


def assert_unspoiled(spoiled, sound, day, share=0.05):
    assert spoiled.expected_w(day)[7:17] == pytest.approx(sound.expected_w(day)[7:17], rel=share)


@pytest.mark.parametrize("signal", [False, True])
def test_curtailment_is_not_learned(sunny, signal):
    held = sunny.during(range(1, 14, 2), (11, 15))
    curtailed = sunny.metered(held, 400, held if signal else None)
    assert_unspoiled(curtailed, sunny, 14)
    assert "curtailment" in codes(curtailed.gateway(14).report().findings)


def test_a_day_that_lost_next_to_nothing_is_not_counted_as_throttled(sunny):
    deep, slight = sunny.during([10, 12], (11, 15)), sunny.during([9, 11, 13], (12, 13))
    power_w = np.where(deep, 400, sunny.readings.power_w - 30)
    findings = sunny.metered(deep | slight, power_w, deep | slight).gateway(14).report().findings
    (message,) = (each.message for each in findings if each.code == "curtailment")
    assert "throttled on 2 of the last 30 days" in message


def test_the_forecast_is_of_what_a_curtailed_roof_could_give(sunny):
    held = sunny.during([10], (9, 15))
    next_hour_w = sunny.metered(held, 400, held).forecast(10, 11).power_w(HOUR_S)[0]
    assert next_hour_w == pytest.approx(sunny.hourly_w(10)[11], rel=0.05)


@pytest.mark.parametrize("signal", [False, True])
def test_output_held_to_the_house_s_load_is_not_learned(sunny, signal):
    """A full battery and no export: the power follows kettle and fridge, not the sun."""
    held = sunny.during(range(5, 19, 2), (10, 15))
    load_w = np.random.default_rng(0).uniform(250, 700, len(held))
    assert_unspoiled(sunny.metered(held, load_w, held if signal else None), sunny, 19, 0.08)


@pytest.mark.parametrize("depth_is_told", [True, False])
def test_snow_is_not_learned(sunny, depth_is_told):
    days = range(10, 15)
    snowy = sunny.metered(sunny.during(days), 0)
    if depth_is_told:
        snowy = with_field(snowy, "snow_depth_m", days, 0.15)
    assert_unspoiled(snowy, sunny, 15)
    assert codes(snowy.gateway(13).report().warnings) == {"snow" if depth_is_told else "dead"}


def test_thin_snow_is_followed_but_not_learned(sunny):
    days = range(10, 15)
    snowy = sunny.metered(sunny.during(days), 0.25 * sunny.readings.power_w)
    snowy = with_field(snowy, "snow_depth_m", days, 0.03)
    assert snowy.forecast(12, 10).power_w(HOUR_S)[0] < 0.5 * sunny.hourly_w(12)[10]
    assert_unspoiled(snowy, sunny, 15)


def test_an_outage_is_followed_and_its_end_too(sunny):
    out = sunny.metered(sunny.during([10], (8, 11)), 0)
    usual_w = sunny.hourly_w(10)
    during = out.forecast(10, 8.5)
    assert during.power_w(HOUR_S)[0] < 0.1 * usual_w[9]
    assert during.energy(out.at(11), out.at(12)).kwh == pytest.approx(usual_w.sum() / 1e3, rel=0.03)
    after_w = out.forecast(10, 11 + 5 / 60).power_w(HOUR_S)[0]
    assert after_w == pytest.approx(usual_w[11], rel=0.05)
    assert_unspoiled(out, sunny, 11, 0.02)


def test_a_stuck_meter_is_not_learned(sunny):
    stuck = sunny.metered(sunny.during([10], (9, 24)) | sunny.during([11, 12, 13]), 2345)
    assert "stuck" in codes(stuck.gateway(12).report().warnings)
    assert_unspoiled(stuck, sunny, 14)
    assert stuck.gateway(16).report().warnings == ()


@pytest.mark.parametrize(("factor", "code"), [(1e-3, "unit"), (1e3, "unit"), (-1, "sign")])
@pytest.mark.parametrize("first_day", [0, 8])
def test_a_wrong_unit_or_sign_is_flagged_and_not_learned(sunny, factor, code, first_day):
    wrong = sunny.metered(sunny.during(range(first_day, 21)), factor * sunny.readings.power_w)
    report = wrong.gateway(14).report()
    assert codes(report.warnings) == {code}
    assert report.days_learned == first_day
    next_hour_w = wrong.forecast(14, 11).power_w(HOUR_S)[0]
    assert next_hour_w == pytest.approx(sunny.hourly_w(14)[11], rel=0.05)


def test_watts_written_as_kwp_are_flagged(sunny):
    report = sunny.gateway(3, site=with_array(5000, 30, 180)).report()
    assert (codes(report.warnings), report.days_learned) == ({"unit"}, 0)


def test_a_battery_behind_the_meter_is_flagged_and_not_learned(sunny):
    power_w = sunny.readings.power_w
    load_w = np.random.default_rng(0).uniform(300, 900, len(power_w))
    hybrid = sunny.metered(sunny.during(range(8, 21)), np.maximum(power_w - 2000, load_w))
    assert codes(hybrid.gateway(14).report().warnings) == {"battery"}
    assert_unspoiled(hybrid, sunny, 14)


def test_a_bright_dawn_barely_moves_noon():
    site = limited_to(4)
    roof = simulated_roof(11, site, cloudy=False, doubt=0)
    dawn = roof.during([10], (4, 4.5))
    assert roof.readings.power_w[dawn].mean() < 60
    usual, bright = (each.forecast(10, 4.5) for each in (roof, roof.metered(dawn, 200)))
    assert bright.power_w(HOUR_S)[6:8] == pytest.approx(usual.power_w(HOUR_S)[6:8], rel=0.05)
    assert bright.slots(SLOT_S).p90_w.max() <= 4000


def test_an_inverter_s_standby_draw_makes_no_negative_power():
    roof = simulated_roof(11)
    roof = roof.metered(roof.readings.power_w < 30, -8)
    slots = roof.gateway(10, 5).forecast(roof.at(10, 5), roof.at(10)).slots(SLOT_S)
    assert (np.diff([0 * slots.p10_w, slots.p10_w, slots.p50_w, slots.p90_w], axis=0) >= 0).all()
    night = (slots.time_s % 86400 < 3 * HOUR_S) | (slots.time_s % 86400 > 20.5 * HOUR_S)
    assert not np.any([slots.power_w[night], slots.p90_w[night]])
    assert roof.gateway(10).report().warnings == ()


def test_a_meter_that_sleeps_at_night_teaches_as_much(sunny):
    asleep = sunny.metered(sunny.readings.power_w == 0, np.nan)
    assert asleep.gateway(10).report().days_learned == 10
    assert_unspoiled(asleep, sunny, 10, 0.01)
