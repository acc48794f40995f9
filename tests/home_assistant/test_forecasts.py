import numpy as np
import pytest

from edgepv.core.times import HOUR_S, format_time, parse_time
from edgepv.weather.polling import fetch_now
from tests.support.skies import NOW_S, value_at

DAY_START_S = parse_time("2026-06-01T00:00Z")


def by_start(hours, wh):
    """Today and tomorrow."""
    return {
        format_time(DAY_START_S + HOUR_S * (24 * day + hour)): each
        for day in (0, 1)
        for hour, each in zip(hours, np.broadcast_to(wh, len(hours)).tolist(), strict=True)
    }


@pytest.fixture
def fetch(hass, configure):
    def ask(*entries, table="", ticked=None):
        ids = [f"entry{number}" for number in range(len(entries))]
        hass.sources = [{"type": "solar", "config_entry_solar_forecast": ids[:ticked]}]
        for entry, (domain, wh_hours) in zip(ids, entries, strict=True):
            hass.entries.append({"entry_id": entry, "domain": domain})
            if wh_hours:
                hass.forecasts[entry] = {"wh_hours": wh_hours}
        config = configure(weather=f'[[weather]]\nprovider = "home-assistant"\n{table}')
        (outcome,) = fetch_now(config.site, config.weather, NOW_S)
        return {run.source: run for run in outcome.runs}, outcome.error

    return ask


def power_w(run, *hours):
    return [value_at(run, "power_w", format_time(DAY_START_S + HOUR_S * hour)) for hour in hours]


def test_each_integration_is_a_source_but_never_edgepv(fetch):
    daylight = np.arange(4, 19)
    runs, error = fetch(
        ("forecast_solar", by_start(daylight, 1000)),
        ("edgepv", by_start(daylight, 4000)),
        ("solcast_solar", by_start(np.arange(4, 19, 0.5), 600)),
        ("forecast_solar", by_start(daylight, 500)),
    )
    assert not error
    assert set(runs) == {"home-assistant/forecast_solar", "home-assistant/solcast_solar"}
    assert power_w(runs["home-assistant/forecast_solar"], 4, 18, 19, 24) == [1500, 1500, 0, 0]
    assert power_w(runs["home-assistant/solcast_solar"], 4, 17, 24, 42) == [1200, 1200, 0, 1200]
    assert power_w(runs["home-assistant/solcast_solar"], 18, 19) == [1200, 0]


@pytest.mark.parametrize("by_end", [False, True])
def test_forecast_solar_by_either_end_of_its_periods(fetch, by_end):
    hours = [3.5, *range(4, 20), 19.75]
    wh = [50, *range(1000, 2500, 100), 30]
    runs, _ = fetch(("forecast_solar", by_start(hours, [0, *wh] if by_end else [*wh, 0])))
    found = power_w(runs["home-assistant/forecast_solar"], 3, 4, 12, 19, 20)
    assert found == pytest.approx([50, 1000, 1800, 30, 0])


def test_half_a_roof_is_no_forecast(fetch):
    runs, error = fetch(("forecast_solar", by_start(range(4, 19), 900)), ("forecast_solar", None))
    assert not runs and "no solar forecast of forecast_solar" in error


@pytest.mark.parametrize("table", ["", 'models = ["edgepv"]'])
def test_its_own_forecast_alone_gives_nothing(fetch, table):
    runs, error = fetch(("edgepv", by_start(range(4, 19), 900)), table=table)
    assert not runs and bool(error) == bool(table)


def test_a_forecast_that_is_not_ticked_is_read_through_edgepv_s_integration(fetch):
    hours = by_start(range(4, 19), 900)
    runs, error = fetch(("edgepv", hours), ("solcast_solar", hours), ticked=1)
    assert not error and power_w(runs["home-assistant/solcast_solar"], 12) == [900]


def test_an_entry_that_is_not_ticked_beside_a_ticked_one_is_of_another_roof(fetch):
    hours = by_start(range(4, 19), 900)
    runs, _ = fetch(("edgepv", hours), *2 * [("forecast_solar", hours)], ticked=2)
    assert power_w(runs["home-assistant/forecast_solar"], 12) == [900]
