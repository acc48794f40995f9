"""Where a simulated roof's energy went, and what its owner is told."""

import re
from dataclasses import replace

import numpy as np
import pytest

from edgepv.account.days import Replay
from edgepv.core.series import OBSERVED, WeatherRun
from edgepv.core.site import Array
from edgepv.core.times import HOUR_S, parse_time
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.forecaster.resuming import resume
from tests.support.homes import at_step, with_field
from tests.support.roofs import SITE, codes, simulated_roof, sun_of, with_array

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(66, doubt=0.1)


def watched(roof, day):
    replay = Replay()
    return roof.gateway(day, on_day=replay.add), list(replay.days.values())


def lost_kwh(days, cause):
    return sum(day.lost_kwh[cause] or 0 for day in days)


def missing_kwh(roof, spoiled, days):
    return sum((roof.hourly_w(day) - spoiled.hourly_w(day)).sum() for day in days) / 1000


def test_a_replay_skips_the_published_forecasts_and_accounts_for_the_same_energy(roof):
    _, days = watched(roof, 6)
    replay = Replay()
    forecaster = Forecaster(SITE, sun_of(SITE), on_day=replay.add)
    forecaster.published_dates = {days[3].date}
    feed(forecaster, roof.readings, roof.runs, roof.at(6))
    again = list(replay.days.values())
    assert [day.forecast_kwh is None for day in again[2:5]] == [False, True, False]
    assert [day.expected_kwh for day in again] == [day.expected_kwh for day in days]


def test_a_sound_roof_loses_nothing_and_its_forecast_is_the_evening_s(roof):
    gateway, days = watched(roof, 30)
    assert sum(day.expected_kwh for day in days) == pytest.approx(sum(d.measured_kwh for d in days))
    assert sum(sum(day.lost_kwh.values()) for day in days) < 0.01 * days[0].expected_kwh * 30
    evening = replace(roof, runs=roof.runs[:29]).expected_w(29)
    assert days[-1].hours.forecast_w == pytest.approx(evening, abs=1)
    assert gateway.report().evening_forecast.start_s == roof.at(30)


def test_a_fault_is_counted_from_its_start_and_told_with_its_energy(roof):
    failed = roof.metered(roof.during(range(40, 66)), 0.75 * roof.readings.power_w)
    gateway, days = watched(failed, 65)
    true_kwh = missing_kwh(roof, failed, range(65))
    assert lost_kwh(days, "underperforming") == pytest.approx(true_kwh, rel=0.2)
    assert days[42].level < 1 and "underperforming" not in codes(days[42].notices)
    (warning,) = gateway.report().warnings
    told = re.search(r"a quarter less since \d+ June, which is (\d+) kWh", warning.message)
    assert int(told[1]) == pytest.approx(lost_kwh(days, "underperforming"), abs=1)


def test_editing_the_kwp_ends_the_warning(roof):
    halved, site = (
        roof.metered(roof.during(range(40, 66)), roof.readings.power_w / 2),
        with_array(2.5, 30, 180),
    )
    state, now_s = halved.gateway(64).save(), roof.at(64, 1)
    gateway = resume(site, sun_of(site), None, state, halved.readings.between, now_s)
    feed(gateway, halved.readings, halved.runs, now_s)
    assert gateway.report().warnings == ()
    tomorrow_w = gateway.forecast(now_s, roof.at(64)).power_w(HOUR_S)[:24]
    assert tomorrow_w.sum() == pytest.approx(roof.expected_w(64).sum() / 2, rel=0.1)


@pytest.mark.parametrize("cause", ["outage", "snow"])
def test_days_without_output_lose_what_the_sky_allowed(roof, cause):
    dark = roof.metered(
        roof.during(range(21, 24)) | roof.during([20], (10, 24)) * (cause == "outage"), 0
    )
    if cause == "snow":
        dark = with_field(dark, "snow_depth_m", range(21, 24), 0.2)
    true_kwh = missing_kwh(roof, dark, range(26))
    assert lost_kwh(watched(dark, 26)[1], cause) == pytest.approx(true_kwh, rel=0.15)


def test_a_gap_is_no_loss_and_a_day_without_readings_is_still_listed(roof):
    gaps = roof.during([20], (0, 11.7)) | roof.during([22, 23])
    days = watched(replace(roof.metered(gaps, np.nan), runs=()), 26)[1]
    assert len(days) == 26 and (days[22].coverage, days[22].measured_kwh) == (0, None)
    assert 0.3 < days[20].coverage < 0.7
    assert days[20].lost_kwh["outage"] == 0


def test_the_satellite_says_what_a_dead_day_could_have_made():
    roof = simulated_roof(21, cloudy=False, doubt=0)
    seen = [
        WeatherRun(
            OBSERVED,
            roof.at(day, 23),
            run.time_s[:22],
            HOUR_S,
            {"ghi_w_m2": run.fields["ghi_w_m2"][:22] / (1 + (day == 19))},
        )
        for day, run in enumerate(roof.runs)
    ]
    last = watched(replace(roof.metered(roof.during([19]), 0), runs=tuple(seen)), 20)[1][-1]
    assert last.sky == "satellite"
    assert last.lost_kwh["outage"] == pytest.approx(roof.hourly_w(19).sum() / 2000, rel=0.12)


def test_hourly_readings_of_two_southern_arrays_teach_a_shadow_in_the_north():
    site = replace(SITE, latitude=-35, arrays=(Array(3, 25, 0), Array(2, 25, 300)))
    free = simulated_roof(41, site, parse_time("2026-05-15"), doubt=0.05)
    clear_w = simulated_roof(41, site, free.start_s, cloudy=False).readings.power_w
    in_shade = free.metered(
        free.during(range(41), (11, 13)), np.minimum(free.readings.power_w, 0.25 * clear_w)
    )
    gateway, days = watched(at_step(in_shade, HOUR_S), 40)
    assert lost_kwh(days[20:], "shade") == pytest.approx(
        missing_kwh(free, in_shade, range(20, 40)), rel=0.25
    )
    survey = gateway.survey()
    rows, columns = np.nonzero((survey.beam_share < 0.5) & (survey.elevation_deg[:, None] > 10))
    assert np.abs((survey.azimuth_deg[columns] + 180) % 360 - 180).max() < 30
    assert survey.elevation_deg[rows].mean() == pytest.approx(33, abs=6)
    assert codes(gateway.report().findings) == {"shade"}


def test_what_is_not_known_yet_is_said_until_it_is(roof):
    young, older = (roof.gateway(day).report().unknown for day in (3, 60))
    assert codes(young) == {"orientation", "shade", "size"}
    assert codes(older) == {"shade"} and "summer" not in older[0].message
