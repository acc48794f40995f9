"""MAR on series whose order and weights are known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from edgepv.core.times import DAY_S
from edgepv.history import store_rows
from edgepv.models.trained.inputs import NEAR_SLOTS
from edgepv.models.trained.mar import iterate, spread_pu
from edgepv.models.trained.part import Part
from edgepv_training.site.dataset import meter_step
from edgepv_training.site.fit import Options, fit_bundle
from edgepv_training.site.mar import MAX_ORDER, choose_order, damped, fit_mar, least_squares
from tests.support import weather_days
from tests.support.examples import examples, roof

PROCESSES = [[0.8], [0.5, 0.3], [0.4, 0.2, -0.15, 0.25]]


def process(weights, length, seed=0):
    noise = np.random.default_rng(seed).normal(size=length)
    return lfilter([1], [1, *(-np.array(weights))], noise)


def windows(series):
    return sliding_window_view(series, MAX_ORDER + 1)[:, ::-1]


@pytest.mark.parametrize("weights", PROCESSES)
def test_the_order_and_the_weights_are_recovered_in_spite_of_gaps(weights):
    series = process(weights, 20_000)
    series[::37] = np.nan
    assert choose_order(windows(series)) == len(weights)
    np.testing.assert_allclose(least_squares(windows(series), len(weights)), weights, atol=0.03)


@pytest.mark.parametrize("series", [process([], 5000), np.zeros(100), np.full(100, np.nan)])
def test_a_series_with_nothing_to_learn_gets_the_least_order(series):
    assert choose_order(windows(series)) == 1


def test_later_leads_are_the_recursion_run_forward():
    weights, series = np.array(PROCESSES[2]), [0.3, -0.2, 0.7, 0.1]
    answer = iterate(weights, 10) @ series[::-1]
    for _ in range(10):
        series.append(weights @ series[:-5:-1])
    np.testing.assert_allclose(answer, series[4:])


def test_the_mean_day_is_taken_off_before_the_fit():
    days = []
    for seed, example in enumerate(examples()):
        inputs = example.near
        departure = np.repeat(0.05 * process([0.5, 0.3], len(inputs.clear_pu) // 3, seed), 3)
        measured = inputs.day_ahead_pu + departure * spread_pu(inputs.clear_pu)
        days.append(replace(example, near=replace(inputs, measured_pu=measured)))
    np.testing.assert_allclose(fit_mar(days, 900).arrays["weights"], [0.5, 0.3], atol=0.06)


@pytest.mark.parametrize("weights", PROCESSES)
def test_a_stationary_fit_is_not_damped(weights):
    np.testing.assert_array_equal(damped(np.array(weights)), weights)


def test_departures_that_grow_all_day_give_no_explosive_forecast():
    days = []
    for example in examples():
        inputs = example.near
        departure = 1e-3 * 1.2 ** np.cumsum(inputs.clear_pu > 0)
        measured = inputs.day_ahead_pu + departure * spread_pu(inputs.clear_pu)
        days.append(replace(example, near=replace(inputs, measured_pu=measured)))
    weights = fit_mar(days, 300).arrays["weights"]
    assert np.abs(iterate(weights, NEAR_SLOTS)).max() < 100


def test_a_departure_fades_into_the_day_ahead_forecast_with_no_step():
    inputs = examples()[-1].near
    flat = np.full(len(inputs.clear_pu), 1.0)
    inputs = replace(inputs, clear_pu=flat, day_ahead_pu=0.6 * flat, measured_pu=0.2 * flat)
    power = Part("mar", {"width": 3}, {"weights": np.array([0.8])}).model().predict(inputs)[0]
    assert power.shape == (NEAR_SLOTS,)
    assert power[1] == pytest.approx(0.6 - 0.4 * 0.8)
    assert power[-1] == pytest.approx(0.6, abs=0.005)
    assert 0 <= np.diff(power).min() <= np.diff(power).max() < 0.025


def test_repeated_rows_give_the_model_that_the_readings_themselves_give():
    site, readings = roof().site, roof().readings.between(0, roof().end_s - 10 * DAY_S)
    slots = store_rows.to_readings(store_rows.of_readings(readings))
    assert (readings.step_s, slots.step_s) == (900, 300)
    own, repeated = (
        fit_bundle(site, each, (), Options("none")).parts["mar"] for each in (readings, slots)
    )
    assert repeated.settings == own.settings == {"width": 3}
    np.testing.assert_allclose(repeated.arrays["weights"], own.arrays["weights"], atol=1e-4)


@pytest.mark.parametrize(("fine_days", "step_s", "coarser"), [(10, 900, 0), (50, 300, 1)])
def test_five_minute_readings_after_an_import_count_once_there_are_enough(
    fine_days, step_s, coarser
):
    slots = weather_days.readings(0, (100 + fine_days) * DAY_S)
    slots.power_w[: 100 * 288] = slots.power_w[: 100 * 288 : 3].repeat(3)
    found = meter_step(slots)
    assert (found.step_s, len(found.coarser_s)) == (step_s, coarser)
