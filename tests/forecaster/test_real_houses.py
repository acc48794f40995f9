"""Real roofs and loads, behind simulated obstacles and an export limit that no signal tells of."""

import numpy as np
import pytest

from benchmarks.roofs import behind, real, shown, with_battery
from edgepv.demo.house import House, simulate
from tests.support.shared import shared_path

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def real_data():
    shared_path("data/sites")


@pytest.mark.parametrize(
    ("name", "first", "days", "load", "load_pu", "battery_h"),
    [
        ("surfrad-bon", "2018-04-01", 100, "aew-a", 0.15, 0),  # a load looks like a cloud
        ("golden-satellite", "2012-06-01", 100, "aew-a", 0.15, 0),  # or like a small roof
        ("hebei-01", "2018-07-01", 300, "aew-a", 0.12, 0),  # or like a winter's shade
        ("hebei-01", "2018-07-01", 300, "aew-a", 0.084, 1),
    ],
)
def test_it_is_no_worse_than_with_no_meter(name, first, days, load, load_pu, battery_h):
    free = real(name).between(first, days)
    throttled = with_battery(free, load, load_pu, battery_h)
    unmetered = free.with_power(free.readings.power_w * np.nan)
    ours, physics = (free.errors_pct(each.forecasts(), 30)[0] for each in (throttled, unmetered))
    assert ours < physics


@pytest.mark.parametrize(
    ("name", "first", "load_pu"),
    [("bundoora", "2021-01-01", 0.072), ("surfrad-psu", "2018-06-01", 0.08)],
)
def test_a_battery_and_a_winters_shade_do_not_change_the_roofs_size(name, first, load_pu):
    shaded = behind(real(name).between(first, 400), [(-35, 35, 30)])
    assert not shown(with_battery(shaded, "aew-a", load_pu, 2).account(), "size")


@pytest.mark.parametrize(
    ("name", "first", "obstacles"),
    [
        ("gefcom-1", "2012-04-02", [(-35, 35, 32)]),
        ("surfrad-dra", "2017-06-01", [(-45, 45, 42)]),
        ("kelowna", "2022-07-08", [(-100, -50, 35), (-15, 5, 50), (40, 70, 30)]),
        ("aew-b", "2019-01-01", [(0, 80, 40)]),
    ],
)
def test_obstacles_do_not_pass_for_a_change_of_size(name, first, obstacles):
    assert not shown(behind(real(name).between(first, 560), obstacles).account(), "size")


def test_an_export_limit_at_half_the_kwp_does_not_pass_for_a_small_roof():
    free = real("gefcom-1").between("2013-09-01", 100)
    to_6_kwp, home = 6000 / free.site.capacity_w, House(battery_kwh=0, export_limit_w=3000)
    possible = free.with_power(to_6_kwp * free.readings.power_w).readings
    harvested_w = simulate(home, possible, free.site.longitude).harvested.power_w / to_6_kwp
    assert shown(free.with_power(harvested_w).account(), "throttled")


@pytest.mark.parametrize("first", ["2025-12-05", "2026-01-20", "2026-03-03"])
def test_a_wide_roof_that_is_first_seen_in_winter_has_a_quiet_spring(first):
    assert not shown(real("home").between(first, 190).account(), "size", "throttled")
