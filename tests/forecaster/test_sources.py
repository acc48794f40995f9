"""What the forecast rests on, from nothing at all to several weather services."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.config.weather import WeatherConfig, names_source
from edgepv.core.grid import coarsen
from edgepv.core.series import WeatherRun
from edgepv.core.times import HOUR_S
from edgepv.models.day_ahead.blend import MAX_SOURCES
from tests.support.roofs import rmse, simulated_roof


def renamed(runs, name):
    return [replace(run, source=name) for run in runs]


def with_runs(roof, *sources):
    runs = sorted((run for runs in sources for run in runs), key=lambda run: run.issue_s)
    return replace(roof, runs=tuple(runs))


def told(roof, **fields):
    hours_s = roof.runs[0].time_s
    columns = {name: np.broadcast_to(v, hours_s.shape).astype(float) for name, v in fields.items()}
    return with_runs(roof, [WeatherRun("service", roof.start_s, hours_s, HOUR_S, columns)])


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(31, doubt=0.03)


@pytest.fixture(scope="module")
def poor(roof):
    """Another place's weather."""
    return renamed(simulated_roof(31, seed=5).runs, "poor")


def test_with_nothing_it_is_a_share_of_clear_sky_in_a_wide_band(roof):
    forecast = with_runs(roof).forecast(0)
    noon = forecast.slots(HOUR_S, roof.at(0, 11))
    assert 0.45 < noon.power_w[0] / noon.clear_sky_w[0] < 0.75
    assert noon.p90_w[0] - noon.p10_w[0] > 0.6 * noon.clear_sky_w[0]
    assert forecast.basis.weather_age_s is forecast.basis.reading_age_s is None


def test_irradiance_comes_before_cloud_cover(roof):
    ghi = roof.runs[0].fields["ghi_w_m2"]
    both = told(roof, ghi_w_m2=ghi, cloud_cover_pct=100).expected_w(0)
    assert both == pytest.approx(told(roof, ghi_w_m2=ghi).expected_w(0))
    clear, grey = (told(roof, cloud_cover_pct=c).expected_w(0).sum() for c in (0, 100))
    assert 0.2 < grey / clear < 0.4


def test_missing_weather_is_neither_clear_sky_nor_darkness(roof):
    cloud = np.where(np.arange(96) < 24, 0, np.nan)
    wind = np.where(np.arange(96) == 11, np.nan, 3)
    power_w = told(roof, cloud_cover_pct=cloud, wind_m_s=wind).forecast(0).power_w(HOUR_S)
    assert power_w[24:] == pytest.approx(with_runs(roof).forecast(0).power_w(HOUR_S)[24:])
    assert power_w[11] > 1.3 * power_w[35] > 0


def test_the_better_service_gets_the_weight(roof, poor):
    gateway = with_runs(roof, roof.runs, poor).gateway(30)
    assert gateway.report().source_weights["service"] > 0.8
    alone_w = roof.forecast(30).power_w(HOUR_S)[:24]
    assert rmse(gateway.forecast(roof.at(30)).power_w(HOUR_S)[:24], alone_w) < 100


def test_a_service_may_drop_out(roof, poor):
    forecast = with_runs(roof, roof.runs[:20], poor).forecast(30)
    assert forecast.basis.sources == ("poor",)
    alone_w = with_runs(roof, poor).expected_w(30)
    assert rmse(forecast.power_w(HOUR_S)[:24], alone_w) < 0.15 * alone_w.max()


def test_someone_else_s_pv_forecast_is_a_source_and_its_bias_is_learned(roof, poor):
    high_w = 1.4 * coarsen(roof.readings.power_w)
    peer = [
        WeatherRun("peer", run.issue_s, run.time_s[:24], HOUR_S, {"power_w": day_w})
        for run, day_w in zip(roof.runs, high_w.reshape(-1, 24), strict=False)
    ]
    both = with_runs(roof, poor, peer)
    assert both.gateway(30).report().source_weights["peer"] > 0.8
    assert rmse(both.expected_w(30), roof.hourly_w(30)) < 150


def test_an_older_run_does_not_replace_a_newer(roof):
    gateway = roof.gateway(3)
    before_w = gateway.forecast(roof.at(3)).power_w(HOUR_S)
    gateway.add_weather(replace(roof.runs[2], fields={"ghi_w_m2": np.zeros(96)}))
    assert np.array_equal(gateway.forecast(roof.at(3)).power_w(HOUR_S), before_w)


def test_a_new_source_takes_the_place_of_one_that_is_silent(roof):
    old = [renamed(roof.runs[:1], f"old-{n}") for n in range(MAX_SOURCES)]
    crowded = with_runs(roof, *old, roof.runs[1:])
    assert "service" in crowded.forecast(1).basis.sources
    assert crowded.forecast(8).basis.sources == ("service",)


def test_a_pv_forecast_for_another_roof_has_little_weight_at_first(roof):
    hours_s = roof.at(20) + HOUR_S * np.arange(24)
    doubled = 2 * coarsen(roof.readings.between(roof.at(20), roof.at(21)).power_w)
    rival = WeatherRun("rival", roof.at(20), hours_s, HOUR_S, {"power_w": doubled})
    with_it = replace(roof, runs=(*roof.runs[:21], rival)).expected_w(20)
    assert with_it.sum() == pytest.approx(roof.expected_w(20).sum(), rel=0.12)


def test_a_source_that_the_config_no_longer_names_stops_voting(roof, poor):
    gateway = with_runs(roof, roof.runs, poor).gateway(3)
    configs = [WeatherConfig("open-meteo", models=("best_match",))]
    assert names_source(roof.site, configs, "open-meteo")
    assert not names_source(roof.site, configs, "open-meteo/icon_seamless")
    gateway.keep_sources(lambda name: name == "service")
    assert gateway.forecast(roof.at(3)).basis.sources == ("service",)
    assert gateway.report().source_weights["poor"] == 0


def test_the_third_set_of_models_in_a_day_is_used(roof):
    gateway = roof.gateway(3)
    for minute, names in enumerate(("abcd", "efgh", "i"), start=1):
        gateway.keep_sources(names.__contains__)
        for name in names:
            gateway.add_weather(replace(roof.runs[3], source=name, issue_s=roof.at(3) + minute))
        assert set(gateway.forecast(roof.at(3, 1)).basis.sources) == set(names)
