"""A bundle's quantiles in the forecast."""

from types import SimpleNamespace

import numpy as np
import pytest

from edgepv.core.grid import coarsen
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.models.trained.inputs import HISTORY_HOURS, QUANTILE_LEVELS
from tests.support.roofs import simulated_roof

LEVELS = np.array(QUANTILE_LEVELS)[:, None]


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(26)


def bundle(predict, trained_until_s=0):
    return SimpleNamespace(
        name="bundle", trained_until_s=trained_until_s, hour_models={}, near_models={},
        quantile_models={"trees": SimpleNamespace(predict=predict)},
        regression_prior=None, band_prior=None, neighbours=(),
    )  # fmt: skip


def even(inputs):
    """From nothing to the gateway's forecast."""
    return LEVELS * inputs.own_pu[HISTORY_HOURS:]


@pytest.mark.parametrize("hour", [0, 9])
def test_at_first_the_hours_lie_halfway_and_the_power_stays(roof, hour):
    now_s = roof.at(20) + hour * HOUR_S
    alone, ours = (
        roof.gateway(20, models=models).forecast(now_s, end_s=now_s + DAY_S, live=False)
        for models in (None, bundle(even, trained_until_s=roof.at(30)))
    )
    power_w = alone.power_w(HOUR_S)
    np.testing.assert_allclose(ours.power_w(HOUR_S), power_w)
    halfway_w = (alone.quantiles_w(QUANTILE_LEVELS, HOUR_S) + LEVELS * power_w) / 2
    bright = power_w > 0.5 * power_w.max()
    found_w = ours.quantiles_w(QUANTILE_LEVELS, HOUR_S)
    np.testing.assert_allclose(found_w[1:-1, bright], halfway_w[1:-1, bright], rtol=0.03)


@pytest.mark.parametrize("step_s", [SLOT_S, 900, HOUR_S, 3 * HOUR_S])
def test_quantiles_never_cross_whatever_the_model_says(roof, step_s):
    random = np.random.default_rng(0)
    wild = bundle(lambda inputs: random.normal(0, 2, even(inputs).shape), roof.at(30))
    forecast = roof.gateway(5, models=wild).forecast(roof.at(5))
    quantiles_w = forecast.quantiles_w([*np.arange(1, 100) / 100], step_s)
    assert (np.diff(quantiles_w, axis=0) >= -1e-6).all()
    assert quantiles_w.min() == 0 and quantiles_w.max() < 1.1 * roof.site.capacity_w


def test_the_weight_follows_the_record_and_survives_a_restart(roof):
    truth_pu = np.append(coarsen(roof.readings.power_w) / roof.site.capacity_w, [np.nan] * 200)

    def knowing(inputs):
        first = (inputs.start_s - roof.start_s) // HOUR_S
        return truth_pu[first + HISTORY_HOURS : first + len(inputs.own_pu)] + 0 * LEVELS

    for predict, weight in ((knowing, 1), (even, 0)):
        gateway = roof.gateway(25, models=bundle(predict))
        again = type(gateway)(roof.site, gateway._sun, bundle(predict), gateway.save())
        assert again.report().model_weights["trees"] == pytest.approx(weight, abs=0.11)


def test_a_model_that_fails_leaves_the_gateway_s_bands(roof):
    gateway = roof.gateway(5, models=bundle(lambda inputs: 1 / 0))
    ours, alone = (each.forecast(roof.at(5)).slots(HOUR_S) for each in (gateway, roof.gateway(5)))
    np.testing.assert_allclose(ours.p10_w, alone.p10_w, atol=0.01)
    assert "'trees' failed" in gateway.report().model_failure
