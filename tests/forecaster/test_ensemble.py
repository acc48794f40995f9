"""A bundle's weight follows its record."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from edgepv.core.grid import coarsen
from edgepv.core.times import HOUR_S
from edgepv.models.trained.inputs import HISTORY_HOURS
from tests.support.roofs import rmse, simulated_roof

pytestmark = pytest.mark.slow


@dataclass
class OneModel:
    predict: object
    name: str = "bundle"
    trained_until_s: int = 0
    near_models: dict = field(default_factory=dict)
    quantile_models: dict = field(default_factory=dict)
    regression_prior: object = None
    band_prior: object = None
    neighbours: tuple = ()

    @property
    def hour_models(self):
        return {"gap": self}


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(36)


def oracle(roof, **options):
    def predict(view):
        first = (view.start_s - roof.start_s) // HOUR_S
        truth_pu = np.append(coarsen(roof.readings.power_w) / 5000, np.full(200, np.nan))
        return truth_pu[first + HISTORY_HOURS : first + len(view.own_pu)]

    return OneModel(predict, **options)


def test_a_good_model_earns_the_say(roof):
    gateway = roof.gateway(30, models=oracle(roof))
    assert gateway.report().model_weights["gap"] > 0.7
    assert gateway.forecast(roof.at(30)).basis.model == "bundle"
    truth_w = roof.readings.power_w[roof.during([30, 31, 32])]
    ours, alone = (f.power_w(HOUR_S) for f in (gateway.forecast(roof.at(30)), roof.forecast(30)))
    assert rmse(ours, coarsen(truth_w)) < 0.5 * rmse(alone, coarsen(truth_w))


def test_days_that_it_was_trained_on_earn_it_nothing(roof):
    gateway = roof.gateway(30, models=oracle(roof, trained_until_s=roof.at(30)))
    assert gateway.report().model_weights["gap"] == 0.5


def test_a_poor_model_loses_the_say(roof):
    low = OneModel(lambda view: 0.75 * view.own_pu[HISTORY_HOURS:])
    gateway = roof.gateway(30, models=low)
    power_w = gateway.forecast(roof.at(30)).power_w(HOUR_S)[:24]
    assert power_w.sum() == pytest.approx(roof.expected_w(30).sum(), rel=0.03)


@pytest.mark.parametrize(
    ("predict", "reason"),
    [
        (lambda view: 0 * view.own_pu[HISTORY_HOURS:], "far worse than the gateway alone"),
        (lambda view: np.inf, "infinite power"),
        (lambda view: view.features["unheard_of"], "failed"),
    ],
)
def test_a_broken_model_is_reported_and_left_out(roof, predict, reason):
    gateway = roof.gateway(10, models=OneModel(predict))
    forecast = gateway.forecast(roof.at(10))
    assert reason in gateway.report().model_failure
    assert forecast.basis.model is None
    assert forecast.power_w(HOUR_S)[:24] == pytest.approx(roof.expected_w(10))
