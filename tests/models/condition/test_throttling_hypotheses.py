"""The hypotheses of throttling against shade and clouds, on simulated hours."""

import numpy as np
import pytest

from edgepv.models.condition.throttling import limits
from edgepv.models.condition.throttling.hours import Hours
from edgepv.models.condition.throttling.model import Throttling

NUMBER = np.arange(6, 18)
CLEAR = 0.8 * np.sin((NUMBER - 5) / 13 * np.pi) ** 1.5


def sky(random):
    usual = min(random.uniform(0.2, 1.6), 1)
    return CLEAR * np.clip(usual + random.normal(0, 0.02 + 0.4 * usual * (1 - usual), 12), 0.05, 1)


def load(random):
    return 0.07 * np.exp(random.normal(0, 0.6, 12))


def battery(power_pu, random):
    room, harvested = random.uniform(1, 1.4), []
    for pv, used in zip(power_pu, load(random), strict=True):
        harvested.append(min(pv, used + room))
        room -= harvested[-1] - used
    return np.array(harvested)


def no_battery(power_pu, random):
    return np.minimum(power_pu, load(random))


def negative_prices(power_pu, random):
    return power_pu * ~((NUMBER >= 11) & (NUMBER < 15) & (power_pu.sum() > 5.5))


def free(power_pu, random):
    return power_pu


def afternoon_shade(power_pu, random):
    return np.where(NUMBER >= 12, np.minimum(power_pu, 0.17 * CLEAR), power_pu)


def hours_of(power_pu):
    return Hours(NUMBER, power_pu, CLEAR, power_pu.cumsum() - power_pu, np.full(12, np.nan), 0.4)


def watch(house, days, seed=0, throttling=None, winter=0):
    throttling, random, told = throttling or Throttling(), np.random.default_rng(seed), []
    for day in range(days):
        throttling.update(hours_of(house(sky(random), random)), day, winter=winter)
        told.append(throttling.is_told)
    return throttling, told


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("house", [battery, no_battery, negative_prices])
def test_each_kind_of_throttling_is_told_within_a_month(house, seed):
    throttling, told = watch(house, 30, seed)
    assert told[-1]
    if house is negative_prices:
        assert throttling.likeliest == (limits.AT_NOON, limits.LIMITS_PU[0])


def test_a_house_with_no_battery_stays_suspected_all_summer():
    def steady_load(power_pu, random):
        return np.minimum(power_pu, 0.25 * np.exp(random.normal(0, 0.3, 12)))

    throttling, random, chances = Throttling(), np.random.default_rng(0), []
    for day in range(120):
        throttling.update(hours_of(steady_load(sky(random), random)), day)
        chances.append(throttling.chance)
    assert np.mean(chances[20:]) > 0.75


def test_a_known_throttling_is_not_taken_for_shade_when_winter_comes():
    def midday_load(power_pu, random):
        return np.minimum(power_pu, 0.11 * CLEAR**0.4 * np.exp(random.normal(0, 0.3, 12)))

    (throttling, _), random = watch(no_battery, 60), np.random.default_rng(0)
    for day in range(60, 180):
        throttling.update(hours_of(midday_load(sky(random), random)), day, winter=1)
        assert throttling.is_told


def weak(power_pu, random):
    return 0.4 * power_pu


@pytest.mark.parametrize("house", [free, afternoon_shade, weak])
def test_clouds_and_shade_are_never_told_as_throttling(house):
    assert not any(watch(house, 200)[1])


def test_the_hours_after_the_battery_has_filled_are_the_throttled_ones():
    throttling, _ = watch(battery, 20)
    harvested = battery(CLEAR, np.random.default_rng(5))
    chance = throttling.predict(hours_of(harvested))
    assert chance[harvested < 0.5 * CLEAR].min() > 0.5 and chance[:2].max() < 0.2


@pytest.mark.parametrize("winter", [0, 1])
def test_a_house_that_stops_throttling_is_soon_believed(winter):
    throttling, _ = watch(battery, 60)
    watch(free, 15, throttling=throttling, winter=winter)
    assert throttling.chance < 0.9
    assert throttling.predict(hours_of(0.3 * CLEAR)).max() < 0.2
