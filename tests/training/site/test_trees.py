"""Packed trees against XGBoost itself, and the two models that are made of them."""

from dataclasses import replace

import numpy as np
import pytest
import xgboost
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.models.trained.trees import Forest
from edgepv_training.site.boosting import Boosting, boost, pack
from edgepv_training.site.gap_trees import fit_gap_trees
from edgepv_training.site.near_trees import fit_near_trees
from tests.support.examples import (
    AHEAD,
    TRAINED,
    examples,
    hour_error,
    near_error,
    with_a_hesitant_nowcast,
    with_afternoon_shade,
)


def sample(seed, missing):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(400, 5)) * [1, 1e-4, 1e4, 1, 1]
    rows[:, 3] = rows[:, 3].round()  # many values lie exactly on a threshold
    target = np.tanh(rows[:, 0] * rows[:, 3]) + 1e3 * rows[:, 1] + (rows[:, 2] > 0)
    gone = random.random(rows.shape) < missing
    return np.where(gone, np.nan, rows), (target + gone[:, 0] - gone[:, 4]) / 4


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 8), st.sampled_from([0, 0.2]), st.sampled_from([1, 60]))
def test_packed_trees_answer_as_xgboost_does(seed, depth, missing, least_leaf):
    rows, target = sample(seed, missing)
    booster = boost(rows, target, np.ones(400), Boosting(25, depth, 0.2, least_leaf), seed)
    arrays = pack(booster)
    on_thresholds = np.repeat(arrays["thresholds"][:, None], 5, axis=1).astype(float)
    just_below = np.nextafter(on_thresholds.astype(np.float32), np.float32(-np.inf))
    asked = np.vstack([rows, sample(seed + 1, 0.3)[0], on_thresholds, just_below])
    ours = Forest(arrays, 5).predict(asked)
    np.testing.assert_allclose(ours, booster.inplace_predict(asked), rtol=0, atol=5e-5)


def test_a_base_score_and_trees_without_a_split_are_packed_too():
    rows = np.ones((50, 2))
    booster = xgboost.train({"base_score": 0.25}, xgboost.DMatrix(rows, np.full(50, 0.75)), 3)
    ours = Forest(pack(booster), 2).predict(rows)
    np.testing.assert_allclose(ours, booster.inplace_predict(rows), atol=1e-5)


def test_packed_trees_take_a_tenth_of_xgboost_s_file():
    rows, target = sample(0, 0.1)
    booster = boost(rows, target, np.ones(400), Boosting(100, 5, 0.1, 1), 0)
    assert sum(a.nbytes for a in pack(booster).values()) < len(booster.save_raw("json")) / 10


@pytest.fixture(scope="module")
def shaded():
    days = [with_afternoon_shade(example) for example in examples()]
    return fit_gap_trees(days[:TRAINED], seed=0).model(), days[TRAINED:]


def test_gap_trees_find_shade_that_the_gateway_missed(shaded):
    model, later = shaded
    assert hour_error(later, model.predict) < 0.6 * hour_error(later, lambda v: v.own_pu[AHEAD])


def test_gap_trees_are_dark_at_night_and_silent_without_weather(shaded):
    model, later = shaded
    inputs = later[0].hours
    assert not model.predict(inputs)[inputs.clear_pu[AHEAD] == 0].any()
    blind = replace(inputs, features={**inputs.features, "has_weather": np.zeros(48)})
    assert np.isnan(model.predict(blind)).all()


def test_gap_trees_answer_when_a_weather_field_stops_coming(shaded):
    model, later = shaded
    inputs = later[0].hours
    fewer = {name: values for name, values in inputs.features.items() if "cloud" not in name}
    assert np.isfinite(model.predict(replace(inputs, features=fewer))).all()


def test_near_trees_find_what_the_gateway_s_nowcast_left():
    days = [with_a_hesitant_nowcast(example) for example in examples()]
    model, later = fit_near_trees(days[:TRAINED], 900, seed=0).model(), days[TRAINED:]
    assert near_error(later, model.predict) < 0.7 * near_error(later, lambda inputs: inputs.own_pu)
