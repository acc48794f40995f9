"""Each check of the meter, on one simulated day."""

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.models.daylight import daylight
from edgepv.models.quality import checks
from edgepv.models.quality.control import spread
from tests.support.roofs import SITE, START_S, sun_of

DAY = daylight(SITE, sun_of(SITE)(START_S, START_S + DAY_S))
CLEAR, HOUR = DAY.clear_pu, np.arange(288) / 12


def between(first, last, value):
    return np.where((first <= HOUR) & (last > HOUR), value, CLEAR)


def test_only_runs_with_enough_evidence_are_kept():
    inside, evidence = np.array([[1, 1, 0, 1, 1, 1], [1, 0, 1, 1, 0, 1]], dtype=bool)
    assert checks.runs_holding(inside, evidence & inside, 2).tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("factor", "large", "small"), [(1, 0, 0), (1e3, 1, 0), (1e-3, 0, 1), (0, 0, 0)]
)
def test_a_wrong_unit_is_told_from_a_sound_day_and_from_an_outage(factor, large, small):
    assert checks.too_large(factor * CLEAR) == large
    assert checks.too_small(factor * CLEAR, CLEAR) == small


def test_standby_power_is_no_wrong_sign():
    assert checks.negative_by_day(-CLEAR, CLEAR)
    assert not checks.negative_by_day(CLEAR - 0.005, CLEAR)


def test_a_value_held_until_morning_is_no_battery():
    logged = between(18.5, 24, CLEAR[222])
    held = checks.held_overnight(logged, DAY.night)
    assert held[230:].all() and not held[:222].any()
    assert not checks.power_at_night(logged, held, DAY.night)


def test_a_varying_power_at_night_is_a_battery():
    fed = between(19, 24, np.random.default_rng(0).uniform(0.1, 0.2, 288))
    assert checks.power_at_night(fed, checks.held_overnight(fed, DAY.night), DAY.night)


def test_a_wrong_clock_is_beyond_the_sun_and_a_larger_roof_is_not():
    assert checks.beyond_the_sun(np.roll(CLEAR, 60), CLEAR, DAY.reference_pu).sum() > 24
    assert not checks.beyond_the_sun(2 * CLEAR, CLEAR, DAY.reference_pu).any()


@pytest.mark.parametrize(
    ("power_pu", "stuck_h", "limited_h"),
    [
        (between(9, 24, 0.4), 15, 0),
        (between(11, 15, 0.1), 0, 4),
        (between(11, 14, 0.1), 0, 0),  # three equal hourly readings of a grey day
        (np.minimum(CLEAR, 0.6), 0, 0),  # an inverter that clips
    ],
)
def test_a_plateau_is_a_stuck_meter_or_a_set_power_or_neither(power_pu, stuck_h, limited_h):
    stuck, limited = checks.plateaus(power_pu, CLEAR, peak_pu=power_pu.max())
    assert (stuck.sum() / 12, limited.sum() / 12) == (stuck_h, limited_h)


def test_a_slow_reading_keeps_its_energy_and_follows_the_sun():
    hourly = CLEAR.reshape(24, 12).mean(axis=1).repeat(12)
    assert spread(hourly, np.arange(288) % 12 == 11, CLEAR) == pytest.approx(CLEAR, abs=1e-3)
