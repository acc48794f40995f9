"""A roof that is held back is learned as what it could give, with a signal and without."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.site import Array
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.demo.house import House
from tests.support.homes import at_step, bias_pct, housed, watch
from tests.support.roofs import SITE, START_S, codes, limited_to, rmse, simulated_roof, with_array

pytestmark = pytest.mark.slow

DAYS = range(14, 32)
BATTERY, NO_BATTERY = House(), House(battery_kwh=0)
FEED_IN_CAP = House(battery_kwh=0, export_limit_w=2000)


@pytest.fixture(scope="module")
def roof():
    """It gives a tenth less than its config says, so physics alone would not do."""
    true = simulated_roof(32, doubt=0.1)
    return true.metered(True, (0.9 * true.readings.power_w).round(1))


@pytest.mark.parametrize(
    ("home", "signal", "step_s"),
    [
        (BATTERY, True, SLOT_S),
        (BATTERY, True, HOUR_S),
        (BATTERY, False, SLOT_S),
        (BATTERY, False, 900),
        (BATTERY, False, HOUR_S),
        (House(400, 2000, 11, 2500), False, 900),
        (FEED_IN_CAP, True, 900),
        (FEED_IN_CAP, False, 900),
    ],
)
def test_the_forecast_is_of_what_the_roof_could_give(roof, home, signal, step_s):
    (power_w, p10_w, p90_w), reports = watch(housed(at_step(roof, step_s), home, signal), DAYS)
    assert abs(bias_pct(power_w, roof, DAYS)) < (7 if signal else 10)
    true_w = np.array([roof.hourly_w(day) for day in DAYS])
    assert rmse(power_w, true_w) < rmse(watch(roof.metered(True, np.nan), DAYS)[0][0], true_w)
    if signal:
        assert ((p10_w <= true_w) & (true_w <= p90_w))[true_w > 100].mean() > 0.65
    told_by = 9 if step_s == HOUR_S and not signal else 7  # hourly readings show it least clearly
    assert codes(reports[told_by].warnings) == (set() if signal else {"throttled"})


@pytest.mark.parametrize("signal", [False, True])
def test_with_hardly_a_free_hour_it_is_no_worse_than_with_no_meter(roof, signal):
    throttled, unmetered = housed(roof, NO_BATTERY, signal), roof.metered(True, np.nan)
    ours, physics = (
        bias_pct(watch(each, DAYS)[0][0], roof, DAYS) for each in (throttled, unmetered)
    )
    assert abs(ours) <= abs(physics) + 1


@pytest.mark.parametrize("signal", [False, True])
def test_the_free_mornings_of_a_gable_roof_do_not_pass_for_a_larger_roof(signal):
    gable = replace(SITE, arrays=(Array(2.5, 45, 90), Array(2.5, 45, 270)))
    true, told = simulated_roof(32, gable, START_S + 60 * DAY_S), with_array(5)
    true_w = np.array([true.hourly_w(day) for day in DAYS])
    ours, physics = (
        watch(each, DAYS, told)[0][0]
        for each in (housed(true, House(battery_kwh=5), signal), true.metered(True, np.nan))
    )
    assert rmse(ours, true_w) < rmse(physics, true_w)


def test_the_warning_says_what_was_seen_and_which_setting_makes_it_sure(roof):
    (warning,) = housed(roof, BATTERY, signal=False).gateway(14).report().warnings
    assert "dropped to about 5" in warning.message and "export_limit_kw" in warning.message


@pytest.mark.parametrize("level_w", [0, 300])
def test_negative_prices_on_sunny_days_are_recognised(roof, level_w):
    sunny = [day for day in range(32) if roof.hourly_w(day).sum() > 27_000][::2]
    switched_off = roof.metered(
        roof.during(sunny, (10, 14)), level_w * np.random.default_rng(0).uniform(0.9, 1.1, 32 * 288)
    )
    (power_w, *_), reports = watch(switched_off, DAYS)
    assert abs(bias_pct(power_w, roof, DAYS)) < 4
    assert any("throttled" in codes(report.warnings) for report in reports)


@pytest.mark.parametrize(
    ("hours", "shaded"),
    [
        ((13, 24), lambda power_w: 0.15 * power_w),
        ((11, 14), lambda power_w: 0.12 * power_w),
        ((13, 24), lambda power_w: np.minimum(power_w, 7 * np.sqrt(power_w))),
        ((14, 24), lambda power_w: 0 * power_w),
    ],
)
def test_shade_is_no_throttling(roof, hours, shaded):
    in_shade = roof.metered(roof.during(range(32), hours), shaded(roof.readings.power_w))
    (power_w, *_), reports = watch(in_shade, DAYS)
    assert not any("throttled" in codes(report.warnings) for report in reports)
    if in_shade.hourly_w(20)[hours[0]] > 0:  # nothing at all is an outage, and is not learned
        shaded_hours = slice(*hours)
        true_w = sum(in_shade.hourly_w(day)[shaded_hours].sum() for day in DAYS)
        sunlit_w = sum(roof.hourly_w(day)[shaded_hours].sum() for day in DAYS)
        assert power_w[:, shaded_hours].sum() == pytest.approx(true_w, abs=0.14 * sunlit_w)


def test_an_inverter_s_own_limit_is_no_throttling():
    clipped = simulated_roof(21, limited_to(2.5))
    report = clipped.gateway(
        20, site=replace(clipped.site, inverters=(), arrays=simulated_roof(1).site.arrays)
    ).report()
    assert report.warnings == () and "curtailment" not in codes(report.findings)


@pytest.mark.parametrize("signal", [False, True])
def test_the_next_hours_do_not_collapse_with_the_output(roof, signal):
    day = max(DAYS, key=lambda day: roof.hourly_w(day).sum())
    throttled = housed(roof, BATTERY, signal)
    assert throttled.hourly_w(day)[11] < 0.5 * roof.hourly_w(day)[11]
    next_hour_w = throttled.forecast(day, 12).power_w(HOUR_S)[0]
    assert next_hour_w == pytest.approx(roof.hourly_w(day)[12], rel=0.12)


def test_a_throttled_reading_above_the_forecast_raises_it(roof):
    dull = min(DAYS, key=lambda day: roof.hourly_w(day).sum())
    held = roof.during([dull], (8, 11))
    raised, usual = (
        each.forecast(dull, 11).power_w(HOUR_S)[0]
        for each in (roof.metered(held, 2500, held), roof)
    )
    assert raised > 2000 > 1.5 * usual


def test_the_report_gives_what_was_lost_and_does_not_blame_the_forecast(roof):
    throttled = housed(roof, BATTERY, signal=True)
    report = throttled.gateway(31).report()
    lost_kwh = sum((roof.hourly_w(d) - throttled.hourly_w(d)).sum() for d in range(1, 31)) / 1000
    assert sum(day.throttled_kwh for day in report.days) == pytest.approx(lost_kwh, rel=0.1)
    assert report.accuracy.rmse_pct < 1.3 * roof.gateway(31).report().accuracy.rmse_pct


def test_training_examples_hold_what_the_roof_could_have_given(roof):
    examples = []
    housed(roof, BATTERY, signal=True).gateway(31, on_example=examples.append)
    taught_w = 5000 * np.nan_to_num([example.hour_target_pu for example in examples[14:]])
    assert abs(bias_pct(taught_w, roof, range(14, 31))) < 6


def test_throttled_readings_alone_show_that_a_fault_is_over(roof):
    broken = roof.metered(roof.during(range(18, 26)), 0.3 * roof.readings.power_w)
    is_capped = roof.during(range(26, 32))
    capped = broken.metered(is_capped, np.minimum(roof.readings.power_w, 2800), is_capped)
    assert capped.expected_w(31).sum() > 0.7 * roof.expected_w(31).sum()
