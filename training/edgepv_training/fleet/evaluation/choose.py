"""Picking the method for the next hours by forecasting the last days with each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.evaluation.backtest import Plan, run_method
from edgepv_training.fleet.evaluation.scores import truth_of
from edgepv_training.fleet.methods import NEAR_S, Task

CANDIDATES = ("auto", "star", "own")
_HELD_OUT_S = 14 * DAY_S
_SITES = 20
# Two weeks are little evidence. The first candidate validates each lead itself, so another method
# must win by a margin.
_MARGIN = 0.98


@dataclass(frozen=True)
class Chosen:
    method: str
    errors_pct: Mapping[str, float]  # the mean RMSE of the sites tried, if any could be


def choose_method(
    fleet: Fleet, task: Task, cluster: Cluster, candidates: Sequence[str] = CANDIDATES
) -> Chosen:
    first_s = fleet.end_s - _HELD_OUT_S
    heard = np.flatnonzero(np.isfinite(fleet.between(first_s, fleet.end_s).power_w).any(axis=1))
    if first_s - fleet.start_s < _HELD_OUT_S or not len(heard):
        return Chosen(candidates[0], {})
    targets = tuple(fleet.names[row] for row in heard[:: -(-len(heard) // _SITES)])
    steps = min(task.horizon_s, NEAR_S) // fleet.step_s
    issue_s = np.arange(first_s, fleet.end_s, HOUR_S)
    plan = Plan(issue_s, fleet.step_s, steps, _HELD_OUT_S, targets, task.seed)
    truth = truth_of(fleet, plan, targets)
    forecasts_w = {name: run_method(fleet, name, plan, cluster).of(targets) for name in candidates}
    covered_w = np.sum(list(forecasts_w.values()), axis=0)
    errors = {
        name: float(known_mean(truth.rmse_pct(forecast_w, covered_w).ravel()))
        for name, forecast_w in forecasts_w.items()
    }
    if np.isnan(errors[candidates[0]]):
        return Chosen(candidates[0], {})
    best = min(errors, key=errors.__getitem__)
    return Chosen(best if errors[best] < _MARGIN * errors[candidates[0]] else candidates[0], errors)
