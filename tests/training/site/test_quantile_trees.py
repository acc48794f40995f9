from dataclasses import replace

import numpy as np
import pytest
import xgboost

from edgepv.models.trained.inputs import QUANTILE_LEVELS
from edgepv.models.trained.trees import Forest
from edgepv_training.site.boosting import Boosting, boost, pack
from edgepv_training.site.fit import Options, fit_examples
from edgepv_training.site.quantile_trees import fit_quantile_trees
from tests.support.examples import AHEAD, TRAINED, examples, roof


def unsettled_afternoons(example, random):
    """Mornings are as the gateway expects, which its bands do not know."""
    inputs = example.hours
    noise = np.where(inputs.features["sun_east"] < 0, 0.15, 0.01) * random.normal(size=48)
    target = np.where(inputs.clear_pu > 0, inputs.own_pu + noise * inputs.clear_pu, np.nan)
    return replace(example, hour_target_pu=target[AHEAD])


@pytest.fixture(scope="module")
def days():
    random = np.random.default_rng(0)
    return [unsettled_afternoons(example, random) for example in examples()]


def test_each_packed_level_answers_as_xgboost_does():
    rows = np.random.default_rng(0).normal(size=(400, 3)).astype(np.float32)
    target = rows[:, 0] * rows[:, 1]
    booster = boost(rows[:, 1:], target, np.ones(400), Boosting(20, 3, 0.2, 5), 0, (0.1, 0.9))
    ours = [Forest(pack(booster, level), 2).predict(rows[:, 1:]) for level in (0, 1)]
    np.testing.assert_allclose(ours, booster.predict(xgboost.DMatrix(rows[:, 1:])).T, atol=1e-3)


def test_the_band_is_wide_where_errors_are_and_covers_unseen_days(days):
    model, later = fit_quantile_trees(days[:TRAINED], seed=0).model(), days[TRAINED:]
    quantiles = np.hstack([model.predict(day.hours) for day in later])
    target = np.concatenate([day.hour_target_pu for day in later])
    east = np.concatenate([day.hours.features["sun_east"][AHEAD] for day in later])
    low, high = (quantiles[QUANTILE_LEVELS.index(level)] for level in (0.1, 0.9))
    assert np.nanmean((high - low)[east < -0.2]) > 3 * np.nanmean((high - low)[east > 0.2])
    assert 0.7 < ((low <= target) & (target <= high))[target > 0].mean() < 0.95
    assert np.isnan(quantiles[:, np.isnan(target)]).all()


def test_they_join_a_bundle_only_if_they_beat_the_gateway_s_bands(days):
    def fit(days):
        return fit_examples(roof().site, days, 900, Options("xgboost", nowcast=False), scored=False)

    assert "quantile-trees" in fit(days).parts
    exact = [replace(day, own_quantiles_pu=np.tile(day.hour_target_pu, (7, 1))) for day in days]
    fitted = fit(exact)
    assert "quantile-trees" not in fitted.parts
    assert fitted.notes[-1].startswith("quantile-trees left out: held-out pinball loss is")
