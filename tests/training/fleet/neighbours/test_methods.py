"""The neighbour methods, on the simulated town."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.inputs import CLOCK_TERMS
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.fleet import TOTAL
from edgepv_training.fleet.data.graph import candidate_pools
from edgepv_training.fleet.evaluation.backtest import Plan, run_method
from edgepv_training.fleet.evaluation.choose import choose_method
from edgepv_training.fleet.evaluation.informer_map import compass_shares
from edgepv_training.fleet.evaluation.scores import truth_of
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.neighbours import star
from edgepv_training.fleet.neighbours.detectors import choose_detectors
from edgepv_training.fleet.neighbours.lasso import group_lasso
from edgepv_training.fleet.neighbours.regression import fit_auto, fit_own
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def models(town, split_s, downwind, auto):
    past, task = town.until(split_s), Task(targets=downwind)
    return {"auto": auto, "own": fit_own(past, task), "star": star.fit(past, task)}


def errors_pct(model, fleet, from_s, heard=None):
    """The mean of the sites at each lead. The model hears `heard` in place of the fleet."""
    plan = Plan(np.arange(from_s, fleet.end_s, 1800), fleet.step_s, 24)
    power_w = model.predict(heard or fleet, (plan.issue_s - fleet.start_s) // fleet.step_s, 24)
    assert np.isfinite(power_w).all()
    return truth_of(fleet, plan, model.outputs).rmse_pct(power_w).mean(axis=0)


@pytest.mark.parametrize("method", ["auto", "star"])
def test_neighbours_help_in_the_first_hour_and_lie_upwind(models, method, town, split_s):
    ours, alone = (errors_pct(models[name], town, split_s) for name in (method, "own"))
    assert (ours[:4] < 0.95 * alone[:4]).all()
    shares = compass_shares(town, models[method].informers)
    assert shares[5:].sum() > 0.6


@pytest.mark.parametrize("wind_from", [270, 90])
def test_detectors_are_upwind(wind_from):
    fleet = simulate(Scenario(sites=40, days=90, width_km=40, wind_from=wind_from))
    rows = np.argsort(np.abs(fleet.position_km[:, 0]))[:8]
    east_km = [
        fleet.position_km[other, 0] - fleet.position_km[row, 0]
        for row, pool in zip(rows, candidate_pools(fleet, rows), strict=True)
        for other in choose_detectors(fleet, row, pool, HOUR_S, 12)
    ]
    assert len(east_km) >= 8
    assert np.mean(np.sign(east_km) == np.sign(180 - wind_from)) > 0.85


def test_detectors_are_neither_twins_nor_followers_nor_too_early(town):
    own_w = town.power_w[0]
    shifts = (0, 0, 2, -2, -16)
    power_w = np.array([np.roll(own_w, shift) for shift in shifts])
    members = tuple(replace(town.members[0], name=f"s{n}") for n in range(len(shifts)))
    fleet = replace(town, members=members, power_w=power_w)
    assert choose_detectors(fleet, 0, np.arange(1, 5), HOUR_S, 12).tolist() == [3]


def test_auto_does_no_harm_where_neighbours_know_nothing(town, split_s):
    skies = [simulate(Scenario(sites=1, days=75, seed=seed)) for seed in range(6)]
    members = tuple(replace(sky.members[0], name=f"s{n}") for n, sky in enumerate(skies))
    fleet = replace(town, members=members, power_w=np.vstack([sky.power_w for sky in skies]))
    ours, alone = (
        errors_pct(fit(fleet.until(split_s), Task()), fleet, split_s) for fit in (fit_auto, fit_own)
    )
    assert (ours < 1.01 * alone).all()


@pytest.mark.parametrize("method", ["auto", "star"])
def test_holes_in_the_inputs_cost_little(models, method, town, split_s):
    whole = errors_pct(models[method], town, split_s)
    assert errors_pct(models[method], town, split_s, punch(town, hours=8))[-1] < whole[-1] + 1


@settings(max_examples=8)
@given(st.sampled_from(["own", "auto", "star"]), st.integers(24, 70))
def test_a_forecast_does_not_see_its_future(models, town, method, slot):
    issues = np.array([town.slots - 96 * 3 + slot])
    changed_w = town.power_w.copy()
    changed_w[:, issues[0] :] = 1234
    later = np.r_[issues, issues + 9]
    expected_w = models[method].predict(town.until(town.time_s[issues[0]]), issues, 24)
    found_w = models[method].predict(replace(town, power_w=changed_w), later, 24)
    assert expected_w.any() and np.allclose(found_w[:1], expected_w, atol=0.01)


def test_a_backtest_trains_only_on_the_past(town):
    fleet = town.select(town.names[:5]).until(town.start_s + 24 * DAY_S)
    plan = Plan(np.arange(fleet.start_s, fleet.end_s, 5 * HOUR_S), 1800, 2, 7 * DAY_S)
    cut_s = fleet.start_s + 19 * DAY_S
    changed = replace(fleet, power_w=np.where(fleet.time_s < cut_s, 1, 0.3) * fleet.power_w)
    ours, theirs = (run_method(f, "auto", plan, Cluster(workers=1)) for f in (fleet, changed))
    before = plan.issue_s <= cut_s
    assert np.isfinite(ours.of(fleet.names)).all() and not ours.failures
    assert np.allclose(ours.power_w[before], theirs.power_w[before], atol=0.5, equal_nan=True)
    assert not np.allclose(ours.power_w[~before], theirs.power_w[~before], rtol=0.1)
    assert np.allclose(ours.of([TOTAL])[1:, 0], ours.of(fleet.names)[1:].sum(axis=1), rtol=1e-4)


def test_validation_prefers_neighbours_where_they_help(town):
    fleet = town.select(town.names[::3])
    chosen = choose_method(fleet, Task(horizon_s=1800), Cluster(workers=1), ("own", "auto"))
    assert chosen.method == "auto" and chosen.errors_pct["auto"] < chosen.errors_pct["own"]


def test_the_group_lasso_is_optimal_drops_whole_groups_and_starts_warm():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((400, 8 * 3)) / 20
    target = inputs[:, :6] @ rng.standard_normal((6, 2)) + 0.002 * rng.standard_normal((400, 2))
    gram, right = inputs.T @ inputs, (inputs.T @ target).reshape(8, 3, 2)
    weights, cold = group_lasso(gram, right, 0.1, np.zeros_like(right))
    assert weights.any(axis=(1, 2)).tolist() == [True] * 2 + [False] * 6
    pull = np.linalg.norm(
        right.reshape(8, -1) - (gram @ weights.reshape(24, 2)).reshape(8, -1), axis=1
    )
    assert np.allclose(pull[:2], 0.1, rtol=0.1) and (pull[2:] < 0.1).all()
    assert group_lasso(gram, right, 0.1, weights)[1] < cold


def test_star_s_one_matrix_equals_iterating_it():
    rng, sites = np.random.default_rng(0), 3
    step = 0.1 * rng.standard_normal((CLOCK_TERMS + 13 * sites, sites))
    state = rng.standard_normal(len(step))
    at_once = state @ star._multiply_out(step[:, 0], step, 20)
    per_site = state[CLOCK_TERMS:].reshape(sites, 13)
    for lead in range(20):
        following = state @ step
        assert at_once[lead] == pytest.approx(following[0] + per_site[0, -1])
        per_site[:, :12] = np.column_stack([following, per_site[:, :11]])
