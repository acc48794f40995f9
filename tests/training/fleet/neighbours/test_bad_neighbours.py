"""A real bundle in the gateway's forecaster, with neighbours that cannot be relied on."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fleets.gateway import CONDUCTS, Trial
from edgepv.core.times import DAY_S

pytestmark = pytest.mark.slow

DAYS = 6


@pytest.fixture(scope="module")
def trial(town, split_s, downwind, auto):
    return Trial.of(town, downwind[-1], split_s, auto)


@pytest.fixture(scope="module")
def alone(trial):
    return trial.rmse_pct(None, DAYS)


def test_valid_neighbours_improve_the_gateway_s_nowcast(trial, alone):
    assert trial.rmse_pct(CONDUCTS["all are valid"], DAYS).mean() < 0.96 * alone.mean()


def test_they_help_as_much_if_the_roof_was_enlarged_before_training(
    town, split_s, auto, trial, alone
):
    smaller = np.where(town.time_s < split_s - 14 * DAY_S, 0.6, 1)
    then = Trial.of(replace(town, power_w=town.power_w * smaller), trial.site, split_s, auto)
    shares = [
        each.rmse_pct(CONDUCTS["all are valid"], DAYS).mean() / its_own.mean()
        for each, its_own in ((then, then.rmse_pct(None, DAYS)), (trial, alone))
    ]
    assert shares[0] < shares[1] + 0.02


@pytest.mark.parametrize(
    "what", ["all are 30 min late", "all are silent", "all send nine times too much"]
)
def test_without_usable_neighbours_it_forecasts_as_if_alone(trial, alone, what):
    assert np.allclose(trial.rmse_pct(CONDUCTS[what], DAYS), alone, rtol=0.01)


@pytest.mark.parametrize(
    "what", [name for name in CONDUCTS if "strongest" in name or "day" in name]
)
def test_neighbours_that_mislead_cannot_make_it_much_worse(trial, alone, what):
    assert trial.rmse_pct(CONDUCTS[what], DAYS).mean() < 1.05 * alone.mean()
