"""Days or weeks of wrong readings leave no trace once they are over."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.times import DAY_S, HOUR_S
from tests.support.homes import bias_pct, watch
from tests.support.roofs import codes, limited_to, simulated_roof

pytestmark = pytest.mark.slow

AFTER = range(52, 60)


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(60, doubt=0.05)


@pytest.mark.parametrize(
    ("days", "factor"),
    [(range(20, 50), 2 / 3), (range(42, 50), 3), (range(42, 50), 0.3), (range(42, 50), 0.15)],
)
def test_the_old_level_returns_with_the_readings(roof, days, factor):
    spoiled = roof.metered(roof.during(days), factor * roof.readings.power_w)
    (power_w, *_), reports = watch(spoiled, AFTER)
    assert abs(bias_pct(power_w, roof, AFTER)) < 5
    assert reports[-1].warnings == ()


def test_a_repair_at_noon_counts_within_the_hour(roof):
    day = max(range(45, 55), key=lambda day: roof.hourly_w(day).sum())
    broken = roof.during(range(25, day)) | roof.during([day], (0, 11))
    mended = roof.metered(broken, 0.4 * roof.readings.power_w).forecast(day, 12)
    usual = roof.forecast(day, 12)
    assert mended.power_w(HOUR_S)[0] == pytest.approx(usual.power_w(HOUR_S)[0], rel=0.2)
    tomorrow_kwh = [each.energy(roof.at(day + 1), roof.at(day + 2)).kwh for each in (mended, usual)]
    assert tomorrow_kwh[0] == pytest.approx(tomorrow_kwh[1], rel=0.15)


def test_what_the_sun_cannot_have_given_is_refused(roof):
    noise_w = np.random.default_rng(0).uniform(0, 4000, len(roof.readings.power_w))
    spoiled = roof.metered(roof.during(range(44, 52), (3.5, 20)), noise_w)
    (power_w, *_), reports = watch(spoiled, AFTER)
    assert codes(reports[0].warnings) == {"impossible"}
    assert abs(bias_pct(power_w, roof, AFTER)) < 3


def test_after_weeks_switched_off_the_band_is_wider_and_the_level_is_found(roof):
    runs = tuple(run for run in roof.runs if not roof.at(20) < run.issue_s < roof.at(52))
    cleaned = roof.metered(roof.during(range(52)), 0.85 * roof.readings.power_w)
    back = replace(cleaned.metered(roof.during(range(20, 52)), np.nan), runs=runs)
    (power_w, p10_w, p90_w), _ = watch(back, AFTER)
    (_, usual_p10_w, usual_p90_w), _ = watch(cleaned, AFTER[:1])
    assert (p90_w - p10_w)[0].sum() > 1.5 * (usual_p90_w - usual_p10_w)[0].sum()
    assert abs(bias_pct(power_w[3:], roof, AFTER[3:])) < 6


@pytest.mark.parametrize("night_w", [200, 800])
def test_a_battery_that_feeds_a_set_power_is_a_battery(roof, night_w):
    hybrid = roof.metered(True, np.maximum(0.75 * roof.readings.power_w, night_w))
    report = hybrid.gateway(5).report()
    assert (codes(report.warnings), report.days_learned) == ({"battery"}, 0)


def test_so_is_one_that_runs_empty_before_midnight(roof):
    hybrid = roof.metered(roof.during(range(9), (17, 23)), 600)
    assert "battery" in codes(hybrid.gateway(5).report().warnings)


@pytest.mark.parametrize("least_w", [60, 150])
def test_a_value_held_until_morning_is_no_battery(roof, least_w):
    power_w = roof.readings.power_w
    last = np.maximum.accumulate(np.where(power_w > least_w, np.arange(len(power_w)), 0))
    (held_w, *_), reports = watch(roof.metered(True, power_w[last]), range(12, 20))
    assert reports[-1].days_learned == 19
    assert held_w == pytest.approx(watch(roof, range(12, 20))[0][0], abs=120)


def test_what_was_measured_above_the_stated_limit_is_not_cut(roof):
    day = max(range(10, 20), key=lambda day: roof.hourly_w(day).sum())
    gateway = roof.gateway(day, 22, site=limited_to(2.5))
    forecast = gateway.forecast(roof.at(day, 22), roof.at(day))
    assert forecast.power_w(HOUR_S)[:22] == pytest.approx(roof.hourly_w(day)[:22], abs=1)
    assert forecast.slots(HOUR_S).p90_w[24:].max() > 3000
    (warning,) = gateway.report().warnings
    assert warning.code == "over_limit" and "max_dc_kw" in warning.message


def test_a_hybrid_s_dc_side_is_forecast_when_the_config_says_so(roof):
    site = limited_to(2.5)
    site = replace(site, inverters=(replace(site.inverters[0], max_dc_kw=5),))
    (power_w, *_), reports = watch(roof, range(10), site)
    assert abs(bias_pct(power_w, roof, range(10))) < 4
    assert not any(report.warnings for report in reports)


def test_rainy_days_that_were_forecast_do_not_lower_the_next_sunny_day():
    sunny, rainy = simulated_roof(62, cloudy=False, doubt=0), range(57, 61)

    def dimmed(run):
        is_rainy = np.isin((run.time_s - sunny.start_s) // DAY_S, rainy)
        return replace(
            run, fields={"ghi_w_m2": np.where(is_rainy, 0.35, 1) * run.fields["ghi_w_m2"]}
        )

    wet = sunny.metered(sunny.during(rainy), 0.25 * sunny.readings.power_w)
    wet = replace(wet, runs=tuple(map(dimmed, sunny.runs)))
    assert wet.expected_w(61).sum() == pytest.approx(sunny.hourly_w(61).sum(), rel=0.15)
