"""The planes, the orientation and the ceiling, from simulated bright hours."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.grid import coarsen
from edgepv.core.site import Array
from edgepv.core.times import DAY_S
from edgepv.models.daylight import clear_planes_pu
from edgepv.models.roof.bright_hours import BrightHours
from edgepv.models.roof.ceiling import Ceiling
from edgepv.models.roof.orientation import Orientation
from edgepv.models.roof.planes import fit_planes
from edgepv.physics.power import clear_sky_w
from tests.support.roofs import SITE, START_S, limited_to, sun_of

HOUR = np.arange(24)


def site_of(*arrays):
    return replace(SITE, arrays=arrays)


def sun_on(day):
    return sun_of(SITE)(START_S + day * DAY_S, START_S + (day + 1) * DAY_S)


def hours_of(site, weeks=12, factor=lambda week: 1):
    hours = BrightHours()
    for week in range(weeks):
        clear_pu = coarsen(clear_sky_w(site, sun_on(7 * week))) / site.capacity_w
        hours.update(sun_on(7 * week), factor(week) * clear_pu)
    return hours


def weights_of(hours):
    sun, measured_pu, _ = hours.known()
    day_pu = coarsen(clear_planes_pu(SITE, sun_on(77)))
    return fit_planes(clear_planes_pu(SITE, sun), measured_pu, day_pu, hours.unseen)


def found(site, hours):
    orientation = Orientation()
    orientation.update(site, hours)
    return orientation


def test_a_week_keeps_its_best_hours_until_the_next_year():
    hours = BrightHours()
    for day, power_pu in ((0, 0.3), (1, 0.7), (2, 0.5)):
        hours.update(sun_on(day), np.full(24, power_pu))
    assert set(hours.known()[1]) == {0.7}
    assert hours.update(sun_on(364), np.full(24, 0.4)) and set(hours.known()[1]) == {0.4}


def test_the_planes_follow_two_faces_and_neither_dull_weeks_nor_a_shadow():
    gable = site_of(Array(2, 45, 90), Array(2, 45, 270))
    sun, true_pu, _ = hours_of(gable).known()
    seen = hours_of(gable, factor=lambda week: np.where(HOUR == 14, 0.3, 1 if week % 4 else 0.5))
    planes_pu = clear_planes_pu(SITE, sun)
    assert weights_of(seen) @ planes_pu == pytest.approx(true_pu, abs=0.04)


def test_bright_mornings_alone_make_neither_a_large_roof_nor_a_dark_afternoon():
    gable = site_of(Array(2, 45, 90), Array(2, 45, 270))
    seen = hours_of(gable, factor=lambda week: np.where(HOUR < 8, 1.3, np.nan))
    day_pu = coarsen(clear_planes_pu(SITE, sun_on(77)))
    over_described = (weights_of(seen) @ day_pu)[11:16] / day_pu[0, 11:16]
    assert over_described == pytest.approx(1.1, abs=0.15)


@pytest.mark.parametrize(
    ("true", "told"),
    [
        ([Array(5, 40, 130)], [Array(5)]),
        ([Array(3, 40, 100), Array(2, 40, 280)], [Array(3), Array(2)]),
        ([Array(3, 30, 180), Array(2, 40, 270)], [Array(3, 30, 180), Array(2, 40, 90)]),
        ([Array(3, 30, 140), Array(2, 30, 230)], [Array(3, 30, 180), Array(2, 30, 270)]),
    ],
)
def test_the_orientation_of_each_array_is_found(true, told):
    orientation = found(site_of(*told), hours_of(site_of(*true)))
    wanted = np.array([(each.tilt, each.azimuth) for each in true])
    assert orientation.fitted[: len(true)] == pytest.approx(wanted, abs=10)
    assert orientation.is_adopted


def test_a_right_description_is_kept():
    assert found(SITE, hours_of(SITE)).predict(SITE) is SITE


@pytest.mark.parametrize("is_seen", [HOUR < 11, (HOUR < 9) | (HOUR >= 15)])
def test_with_no_early_afternoon_an_orientation_takes_half_a_year(is_seen):
    true, mornings = site_of(Array(5, 40, 130)), np.where(is_seen, 1, np.nan)
    early, late = (found(SITE, hours_of(true, n, lambda week: mornings)) for n in (12, 26))
    assert np.isnan(early.fitted).all()
    assert late.fitted[0] == pytest.approx([40, 130], abs=10)


@pytest.mark.parametrize(("site", "limit_pu"), [(limited_to(3), 0.6), (SITE, np.inf)])
def test_only_an_inverter_makes_a_ceiling(site, limit_pu):
    ceiling = Ceiling()
    for sun in map(sun_on, range(3)):
        ceiling.update(coarsen(clear_sky_w(site, sun) / 5000).repeat(12), sun.ghi_clear)
    assert ceiling.predict(SITE) == pytest.approx(limit_pu)
