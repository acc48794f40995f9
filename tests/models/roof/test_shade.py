"""The shade map, taught with simulated days."""

from functools import cache

import numpy as np
import pytest

from edgepv.core.times import DAY_S, parse_time
from edgepv.models.daylight import daylight
from edgepv.models.roof.shade import ShadeMap, shaded
from tests.support.roofs import SITE, sun_of

NOON, MORNING = 140, 110


@cache
def day_of(date, later=0):
    start_s = parse_time(date) + later * DAY_S
    return daylight(SITE, sun_of(SITE)(start_s, start_s + DAY_S))


def teach(shade, date, days, noon_share=1.0, index=1.0, sunny=0.8):
    for later in range(days):
        day = day_of(date, later)
        beam = day.clear_pu - day.diffuse_pu
        power = index * (day.clear_pu - (1 - noon_share) * beam * (abs(day.hour_angle_deg) < 15))
        shade.update(day, power, day.clear_pu, beam, np.full(288, sunny), np.zeros(288))
    return shade


def share(shade, date, slot=NOON):
    return shade.predict(day_of(date).declination_deg, day_of(date).hour_angle_deg)[slot]


def test_three_sunny_days_teach_a_shadow_and_nothing_beside_it():
    shade = teach(ShadeMap(), "2026-11-01", 3, noon_share=0.15)
    assert share(shade, "2026-11-04") == pytest.approx(0.15, abs=0.1)
    assert share(shade, "2026-11-04", MORNING) > 0.99


def test_autumn_s_shadow_is_expected_in_february_whatever_the_summer_showed():
    shade = teach(teach(ShadeMap(), "2026-11-01", 10, noon_share=0.15), "2026-02-25", 200)
    assert share(shade, "2027-02-05") < 0.3 and share(shade, "2027-04-01") > 0.99


def test_dull_weeks_neither_teach_shade_nor_erase_it():
    dull = {"index": 0.15, "sunny": 0.0}
    assert share(teach(ShadeMap(), "2026-11-01", 40, **dull), "2026-11-20") > 0.99
    known = teach(ShadeMap(), "2026-11-01", 10, noon_share=0.15)
    assert share(teach(known, "2026-11-01", 40, **dull), "2026-11-05") < 0.3


def test_a_felled_tree_is_forgotten_also_for_the_weeks_ahead():
    shade = teach(teach(ShadeMap(), "2026-09-01", 60, noon_share=0.15), "2026-09-01", 5)
    assert share(shade, "2026-09-06") > 0.95 and share(shade, "2026-09-12") > 0.8


def test_shade_takes_from_sunshine_and_not_from_an_overcast_sky():
    assert shaded(np.array([1.0, 0.25]), np.ones(2), np.full(2, 0.7)) == pytest.approx([0.3, 0.25])
