"""Arrays, inverters and horizons as stated, and as learned when they are stated wrongly."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgepv.config import parse_config
from edgepv.core.errors import InputError
from edgepv.core.site import Array, Inverter
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.demo import roof as demo_roof
from tests.support.roofs import SITE, Roof, codes, limited_to, rmse, simulated_roof, with_array

pytestmark = pytest.mark.slow

JUNE_S = parse_time("2026-06-10")


def clear_day(site):
    roof = simulated_roof(1, site, JUNE_S, cloudy=False, doubt=0)
    return roof.forecast(0).slots(SLOT_S, end_s=roof.at(1))


def message(gateway, code):
    return " / ".join(n.message for n in gateway.report().findings if n.code == code)


def test_east_peaks_before_solar_noon_and_west_after():
    east, west = (clear_day(with_array(5, 30, a)).power_w.argmax() / 12 for a in (90, 270))
    assert east < 11 < 12.3 < west


def test_an_azimuth_counted_from_south_is_refused_with_the_cure():
    with pytest.raises(InputError, match="If you count from south, write 90"):
        Array(5, 30, -90)


def test_a_shared_inverter_limits_the_sum():
    arrays = (Array(4.5, 30, 90, "main"), Array(4.5, 30, 180, "main"))
    slots = clear_day(replace(SITE, arrays=arrays, inverters=(Inverter("main", 5.5),)))
    assert np.max([slots.power_w, slots.p90_w, slots.clear_sky_w]) == 5500


def test_separate_inverters_limit_each_its_own_array():
    arrays = (Array(4.5, 45, 90, "east"), Array(4.5, 45, 270, "west"))
    inverters = (Inverter("east", 2), Inverter("west", 4))
    power_w = clear_day(replace(SITE, arrays=arrays, inverters=inverters)).power_w
    assert 2000 < power_w[7 * 12] < 2500 < 3000 < power_w[16 * 12]


def test_behind_a_hill_only_diffuse_light_is_left():
    free = clear_day(with_array(5, 30, 270)).power_w
    hidden = clear_day(with_array(5, 30, 270, horizon=((240, 25), (300, 25)))).power_w
    assert hidden[: 12 * 12] == pytest.approx(free[: 12 * 12])
    evening = slice(17 * 12 + 6, 18 * 12 + 6)
    averted = clear_day(with_array(5, 30, 90)).power_w
    assert hidden[evening] == pytest.approx(averted[evening], rel=0.15)
    assert hidden[evening].sum() < 0.4 * free[evening].sum()


@pytest.mark.parametrize("told", [Array(5), Array(5, 30, 180), Array(5, 30, 230)])
def test_the_true_orientation_is_found_and_told(told):
    roof = simulated_roof(31, with_array(5, 40, 140), doubt=0)
    gateway = roof.gateway(30, site=replace(SITE, arrays=(told,)))
    found = re.search(r"faces about (\d+)°", message(gateway, "orientation"))
    assert int(found[1]) == pytest.approx(140, abs=10)
    assert told.azimuth is None or f"not {told.azimuth}°" in message(gateway, "orientation")
    assert rmse(gateway.forecast(roof.at(30)).power_w(HOUR_S)[:24], roof.expected_w(30)) < 130


@pytest.mark.parametrize("first", ["2026-04-27", "2026-06-20"])
def test_real_weather_under_a_high_sun_does_not_turn_the_roof_north(first):
    world = demo_roof.simulate(parse_time(first), parse_time(first) + 45 * DAY_S)
    site = parse_config(demo_roof.SITE_TOML, Path()).site
    gateway = Roof(site, parse_time(first), world.readings, ()).gateway(45)
    found = re.search(r"faces about (\d+)°", message(gateway, "orientation"))
    assert int(found[1]) == pytest.approx(demo_roof.TRUE_AZIMUTH, abs=10)


def test_east_and_west_faces_in_one_array_are_suggested():
    roof = simulated_roof(29, replace(SITE, arrays=(Array(2.5, 45, 90), Array(2.5, 45, 270))))
    assert "an east and a west face" in message(roof.gateway(28, site=with_array(5)), "orientation")


def test_a_roof_that_is_as_stated_gives_no_findings():
    report = simulated_roof(41).gateway(40).report()
    assert (report.findings, report.warnings) == ((), ())


def test_afternoon_shade_is_learned_and_told():
    roof = simulated_roof(46, start_s=JUNE_S - 30 * DAY_S, cloudy=False, doubt=0)
    roof = roof.metered(roof.during(range(46), (14, 24)), 0.25 * roof.readings.power_w)
    gateway = roof.gateway(45)
    assert re.fullmatch("shaded after 16:[03]0 in summer", message(gateway, "shade"))
    power_w = gateway.forecast(roof.at(45)).power_w(HOUR_S)[:24]
    assert power_w[14] == pytest.approx(roof.hourly_w(45)[14], abs=250)  # with the edge in it
    assert power_w[15:] == pytest.approx(roof.hourly_w(45)[15:], abs=100)
    assert power_w[:14].sum() == pytest.approx(roof.hourly_w(45)[:14].sum(), rel=0.04)


def test_an_unstated_inverter_limit_is_learned():
    limited = limited_to(3)
    roof = simulated_roof(21, limited)
    gateway = roof.gateway(20, site=SITE)
    assert message(gateway, "clipping") == "output is limited to about 3.0 kW"
    assert gateway.forecast(roof.at(20)).slots(900).p90_w.max() == pytest.approx(3000)
    assert gateway.report().warnings == ()


def test_slow_soiling_is_followed():
    roof = simulated_roof(61, cloudy=False, doubt=0)
    dusty = roof.metered(True, roof.readings.power_w * np.linspace(1, 0.92, 61 * 288))
    assert dusty.expected_w(60).sum() == pytest.approx(dusty.hourly_w(60).sum(), rel=0.035)


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_a_changed_size_is_followed_within_two_weeks(factor):
    roof = simulated_roof(55, doubt=0.05)
    changed = roof.metered(roof.during(range(40, 55)), factor * roof.readings.power_w)
    gateway = changed.gateway(54)
    ahead_w = gateway.forecast(roof.at(54)).power_w(HOUR_S)
    assert ahead_w.sum() == pytest.approx(factor * roof.forecast(54).power_w(HOUR_S).sum(), rel=0.1)
    assert "size" in codes(gateway.report().findings)
    assert ("underperforming" in codes(gateway.report().warnings)) == (factor < 1)


def test_the_warning_ends_when_the_string_is_mended():
    roof = simulated_roof(67, doubt=0.05)
    mended = roof.metered(roof.during(range(40, 56)), 0.5 * roof.readings.power_w)
    assert mended.gateway(66).report().warnings == ()
    ahead_w = [each.forecast(66).power_w(HOUR_S).sum() for each in (mended, roof)]
    assert ahead_w[0] == pytest.approx(ahead_w[1], rel=0.1)
