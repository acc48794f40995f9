"""A week ahead, from several simulated weather models whose errors are correlated."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.grid import coarsen
from edgepv.core.series import WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.forecaster.forecaster import Forecaster
from tests.support.roofs import SITE, START_S, sun_of
from tests.support.weather_models import (
    FOUR,
    Model,
    keeping,
    roof_with_models,
    week_scores,
    with_copy,
)

pytestmark = pytest.mark.slow

BRIGHT = 34  # a sunny day of the simulation
HOURS_S = START_S + HOUR_S * np.arange(8 * 24)
CLEAR_GHI = coarsen(sun_of(SITE)(START_S, int(HOURS_S[-1]) + HOUR_S).ghi_clear)


@pytest.fixture(scope="module")
def roof():
    return roof_with_models(97)


def told(*indexes, gateway=None, issue_s=START_S):
    """A new gateway, with a source for each clear-sky index."""
    gateway = gateway or Forecaster(SITE, sun_of(SITE))
    for number, index in enumerate(indexes):
        fields = {"ghi_w_m2": index * CLEAR_GHI}
        gateway.add_weather(WeatherRun(f"model-{number}", issue_s, HOURS_S, HOUR_S, fields))
    return gateway


def days_of(gateway, now_s=START_S):
    forecast = gateway.forecast(now_s, end_s=now_s + 7 * DAY_S)
    return [forecast.energy(now_s + day * DAY_S, now_s + (day + 1) * DAY_S) for day in range(7)]


def test_skill_and_bands_hold_to_the_seventh_day(roof):
    days = range(20, 90)
    four = week_scores(roof, days)
    one, season = (week_scores(keeping(roof, *names), days).rmse_pct for names in ("a", ""))
    assert four.rmse_pct[0] < one[0] < 0.6 * season[0]
    assert four.rmse_pct[0] < four.rmse_pct[3] < four.rmse_pct[6]
    assert max(four.rmse_pct[6], one[6]) < 1.03 * season[6]
    assert ((four.hours_in_band_pct > 68) & (four.hours_in_band_pct < 88)).all()
    assert 70 < four.days_in_band_pct.mean() < 88


def test_a_new_site_leans_toward_the_season_yet_shows_a_dark_seventh_day():
    dark, clear, season = (np.array([d.kwh for d in days_of(told(*i))]) for i in ([0.15], [1], []))
    assert (np.diff((dark / season)[[0, 2, 3, 4, 6]]) > 0).all()
    assert (np.diff((clear / season)[[0, 2, 3, 4, 6]]) < 0).all()
    assert dark[6] < 0.3 * clear[1]


def test_a_forecast_without_skill_gives_way_to_the_season(roof):
    elsewhere = keeping(roof_with_models(97, seed=7), "a").runs
    runs = [
        replace(own, fields={"ghi_w_m2": np.append(own.fields["ghi_w_m2"][:96], far[96:])})
        for own, far in zip(
            keeping(roof, "a").runs, (run.fields["ghi_w_m2"] for run in elsewhere), strict=True
        )
    ]
    state = replace(roof, runs=tuple(runs)).gateway(90).save()

    def contrast(day):
        kwh = []
        for factor in (0.3, 1):
            gateway, run = Forecaster(SITE, sun_of(SITE), state=state), runs[91]
            fields = {"ghi_w_m2": factor * run.fields["ghi_w_m2"]}
            gateway.add_weather(replace(run, fields=fields))
            kwh.append(days_of(gateway, run.issue_s)[day].kwh)
        return 1 - kwh[0] / kwh[1]

    assert contrast(6) < 0.4 * contrast(0)


def test_the_week_is_whole_right_after_midnight():
    gateway, now_s = told(0.3, issue_s=START_S + 19 * HOUR_S), START_S + DAY_S
    assert not gateway.forecast(now_s, end_s=now_s + 7 * DAY_S).past_weather(HOUR_S).any()


def test_disagreement_widens_the_band_from_the_first_day():
    agreed, disputed = (days_of(told(*indexes))[0] for indexes in ([0.58, 0.62], [0.3, 0.9]))
    assert disputed.p90_kwh - disputed.p10_kwh > 1.3 * (agreed.p90_kwh - agreed.p10_kwh)


def test_a_model_under_two_names_counts_once(roof):
    assert days_of(told(0.3, 0.301, 0.9))[0].kwh == pytest.approx(
        days_of(told(0.3, 0.9))[0].kwh, 0.01
    )
    once, twice = (each.forecast(12).slots(HOUR_S) for each in (roof, with_copy(roof, "d")))
    assert twice.power_w == pytest.approx(once.power_w, abs=1)
    assert twice.p90_w == pytest.approx(once.p90_w, abs=1)


def test_a_source_that_ends_at_noon_leaves_the_rest_to_the_others():
    roof = roof_with_models(12, (*FOUR[:2], Model("short", hours=36)))
    with_it, without = (each.forecast(12).power_w(HOUR_S) for each in (roof, keeping(roof, *"ab")))
    assert np.abs(with_it - without)[:36].max() > 20
    assert with_it[36:].sum() == pytest.approx(without[36:].sum(), rel=0.02)


def test_an_added_source_starts_from_what_the_others_have_learned():
    roof = roof_with_models(41, output=0.5)
    alone = keeping(roof, "a")
    same = [replace(alone.runs[BRIGHT], source=name) for name in "bcd"]
    added = replace(roof, runs=(*alone.runs[: BRIGHT + 1], *same))
    assert added.expected_w(BRIGHT) == pytest.approx(alone.expected_w(BRIGHT), abs=2)
    unlearned = replace(alone, readings=alone.readings.between(0, 0))
    assert unlearned.expected_w(BRIGHT).sum() > 1.5 * alone.expected_w(BRIGHT).sum()


def test_a_pv_forecast_is_not_corrected_as_physics_was():
    roof = keeping(roof_with_models(41, output=0.5), "a")
    right = WeatherRun(
        "pv",
        roof.at(BRIGHT),
        roof.runs[BRIGHT].time_s[:24],
        HOUR_S,
        {"power_w": roof.hourly_w(BRIGHT)},
    )
    got_w = replace(roof, runs=(*roof.runs[: BRIGHT - 10], right)).expected_w(BRIGHT)
    assert got_w.sum() == pytest.approx(roof.hourly_w(BRIGHT).sum(), rel=0.1)


def test_a_day_is_the_same_however_many_are_asked_for(roof):
    now_s = roof.at(5, 10)
    short, long = (roof.gateway(5, 10).forecast(now_s, end_s=roof.at(day)) for day in (6, 20))
    assert np.array_equal(short.slots(SLOT_S).p90_w, long.slots(SLOT_S, end_s=roof.at(6)).p90_w)


def test_the_darkest_day_has_some_light():
    day = days_of(told(), parse_time("2026-12-24"))[0]
    assert day.p10_kwh >= 0.099 * day.kwh > 0


def test_the_wind_is_taken_at_the_height_of_the_panels():
    def kwh(**wind):
        gateway = Forecaster(SITE, sun_of(SITE))
        gateway.add_weather(
            WeatherRun("a", START_S, HOURS_S, HOUR_S, {"ghi_w_m2": CLEAR_GHI, **wind})
        )
        return days_of(gateway)[0].kwh

    # Without a forecast of it, the panels are taken to feel 2 m/s.
    assert kwh(wind_m_s=np.full(len(HOURS_S), 4.0)) == pytest.approx(kwh(), rel=1e-6)
