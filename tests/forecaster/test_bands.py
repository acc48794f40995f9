"""One coherent forecast, with bands that mean what they say."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.forecaster.replay import replay
from tests.support.roofs import limited_to, rmse, simulated_roof

DAYS = range(30, 130)


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(133)


@pytest.fixture(scope="module")
def forecasts(roof):
    """By day: those issued at midnight and at 10:00."""
    gateway = roof.gateway(0)
    times_s = [roof.at(day, hour) for day in DAYS for hour in (0, 10)]
    made = [gateway.forecast(t) for t in replay(gateway, roof.readings, roof.runs[1:], times_s)]
    return made[::2], made[1::2]


def measured_w(roof, slots):
    first = (slots.start_s - roof.start_s) // SLOT_S
    width = slots.step_s // SLOT_S
    return coarsen(roof.readings.power_w[first : first + width * len(slots.power_w)], width)


@pytest.mark.parametrize("step_s", [SLOT_S, 900, HOUR_S])
@pytest.mark.parametrize("days_ahead", [0, 2])
def test_four_slots_in_five_lie_in_their_band(roof, forecasts, step_s, days_ahead):
    inside = []
    for forecast in forecasts[0]:
        start_s = forecast.start_s + days_ahead * DAY_S
        slots = forecast.slots(step_s, start_s, start_s + DAY_S)
        power_w = measured_w(roof, slots)
        inside += [*((slots.p10_w <= power_w) & (power_w <= slots.p90_w))[power_w > 50]]
    assert 0.73 < np.mean(inside) < 0.87


def test_a_day_s_band_is_calibrated_as_a_day(roof, forecasts):
    inside, narrower = [], []
    for day, forecast in zip(DAYS, forecasts[0], strict=True):
        span_s = roof.at(day), roof.at(day + 1)
        energy, slots = forecast.energy(*span_s), forecast.slots(SLOT_S, *span_s)
        inside.append(energy.p10_kwh <= roof.hourly_w(day).sum() / 1000 <= energy.p90_kwh)
        summed_kwh = (slots.p90_w - slots.p10_w).sum() / 12_000
        narrower.append((energy.p90_kwh - energy.p10_kwh) / summed_kwh)
    assert 0.68 < np.mean(inside) < 0.92  # three standard errors of 100 days
    assert np.mean(narrower) < 0.85


def test_bands_are_narrow_on_settled_days_and_grow_with_the_lead(forecasts):
    noons = [f.slots(HOUR_S, f.start_s + 11 * HOUR_S) for f in forecasts[0]]
    share, width, later = np.array([
        (s.power_w[0] / s.clear_sky_w[0], *(s.p90_w - s.p10_w)[[0, 48]]) for s in noons
    ]).T  # fmt: skip
    assert width[share > 0.95].mean() < 0.6 * width[(share > 0.3) & (share < 0.7)].mean()
    assert later.mean() > 1.1 * width.mean()


def test_bands_widen_when_the_weather_stops(roof):
    widths = []
    for each in (roof, replace(roof, runs=roof.runs[:33])):
        slots = each.forecast(40).slots(HOUR_S)
        widths.append((slots.p90_w - slots.p10_w).sum())
    assert widths[1] > 1.3 * widths[0]


def test_today_s_readings_sharpen_the_next_hour(roof, forecasts):
    errors = []
    for made in forecasts:
        hours = [f.slots(900, roof.at(d, 10), roof.at(d, 11)) for d, f in zip(DAYS, made)]  # noqa: B905
        errors.append(np.mean([rmse(s.power_w, measured_w(roof, s)) for s in hours]))
    assert errors[1] < 0.9 * errors[0]


def test_there_is_no_step_where_nowcast_and_day_ahead_meet():
    roof = simulated_roof(11, cloudy=False, doubt=0)
    dull = roof.metered(roof.during([10]), 0.4 * roof.readings.power_w)
    share = dull.forecast(10, 7).power_w(SLOT_S)[:120] / roof.forecast(10, 7).power_w(SLOT_S)[:120]
    assert share[0] < 0.6
    assert np.abs(np.diff(share[6:])).max() < 0.02


def test_steps_and_days_agree(roof, forecasts):
    forecast = forecasts[1][0]
    assert coarsen(forecast.power_w(SLOT_S), 3) == pytest.approx(forecast.power_w(900))
    span_s = roof.at(31), roof.at(32)
    slots = forecast.slots(900, *span_s)
    assert forecast.energy(*span_s).kwh == pytest.approx(slots.power_w.sum() / 4000)


def test_any_quantile_can_be_asked_for(forecasts):
    forecast = forecasts[0][-1]
    quantiles_w = forecast.quantiles_w([0.01, 0.1, 0.35, 0.9, 0.999], HOUR_S)
    assert (np.diff(quantiles_w, axis=0) >= 0).all()
    assert quantiles_w[1] == pytest.approx(forecast.slots(HOUR_S).p10_w)
    with pytest.raises(InputError, match="between 0 and 1"):
        forecast.quantiles_w([10], HOUR_S)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    garbage=st.sampled_from([0, -1e4, 1e300, np.inf, -np.inf, np.nan, 3999, 19_000]),
    share=st.sampled_from([0.01, 0.3, 1]),
    hour=st.floats(0, 24),
)
def test_whatever_comes_in_the_forecast_is_in_order(seed, garbage, share, hour):
    site = limited_to(4)
    roof, random = simulated_roof(4, site), np.random.default_rng(seed)
    roof = roof.metered(random.random(4 * 288) < share, garbage)
    for run in roof.runs:
        for name in ("ghi_w_m2", "dni_w_m2", "temp_c", "wind_m_s", "precip_mm", "power_w"):
            usual = run.fields.get(name, np.nan)
            run.fields[name] = np.where(random.random(96) < share / 2, garbage, usual)
    slots = roof.forecast(3, hour).slots(900)
    edges = [0 * slots.p10_w, slots.p10_w, slots.p50_w, slots.p90_w, 0 * slots.p10_w + 4000]
    assert (np.diff(edges, axis=0) >= 0).all()
    assert ((slots.power_w >= 0) & (slots.power_w <= 4000)).all()
