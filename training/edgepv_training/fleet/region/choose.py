"""Picking the day-ahead method by forecasting the last weeks with each."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import wilcoxon

from edgepv.core.errors import InputError
from edgepv.core.grid import known_mean
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.daylight import solar_day_start
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.evaluation.backtest import Plan, Run, blended, run_method
from edgepv_training.fleet.evaluation.scores import Truth, truth_of
from edgepv_training.fleet.methods import METHODS, NEAR_S, Task
from edgepv_training.fleet.region.networks import MIN_DAYS
from edgepv_training.site.fit import has_tensorflow

log = logging.getLogger(__name__)

PLAIN = "sites"
MAX_SITES_FOR_NETWORKS = 256
_HELD_OUT_DAYS = range(7, 43)
# Among nine methods on six weeks, one is often lucky, and a few dull days decide an RMSE. So the
# plain method, which also keeps learning in service, must be beaten by a margin and on most days.
_MARGIN, _CHANCE = 0.97, 0.05


@dataclass(frozen=True, eq=False)
class Choice:
    method: str
    errors_pct: Mapping[str, float] = field(default_factory=dict)  # RMSE of the total
    run: Run | None = None  # the winner's forecasts of the held-out days


def held_out_plan(fleet: Fleet, task: Task) -> Plan | None:
    """Plan an hourly forecast for each of the last days, up to a third of the history."""
    days = min((fleet.end_s - fleet.start_s) // DAY_S // 3, _HELD_OUT_DAYS[-1])
    if days not in _HELD_OUT_DAYS:
        return None
    at_s = solar_day_start(0, fleet.centre[1]) if task.at_s is None else task.at_s
    last_s = fleet.end_s - DAY_S // 2
    last_s -= (last_s - at_s) % DAY_S
    issue_s = last_s - DAY_S * np.arange(days)[::-1]
    return Plan(issue_s, HOUR_S, 24, days * DAY_S, seed=task.seed, regions=task.regions)


def choose_regional(
    fleet: Fleet,
    task: Task,
    cluster: Cluster,
    candidates: Sequence[str] | None = None,
    ready: Mapping[str, Run] | None = None,
) -> Choice:
    """Choose the best day-ahead method. `ready` holds runs on `held_out_plan` that are done."""
    plan = held_out_plan(fleet, task)
    if plan is None:
        return Choice(candidates[0] if candidates else PLAIN)
    candidates = candidates or _affordable(fleet, plan)
    truth = truth_of(fleet, plan, [TOTAL])
    runs, errors = dict(ready or {}), {}

    def run(name: str) -> Run:
        if name not in runs:
            other = METHODS[name].blends
            runs[name] = (
                blended(run(PLAIN), run(other)) if other else run_method(fleet, name, plan, cluster)
            )
        return runs[name]

    for name in candidates:
        try:
            total_w = run(name).of([TOTAL])
        except InputError as error:
            log.warning("%s could not be validated: %s", name, error)
            continue
        error_pct = float(known_mean(truth.overall_pct(total_w)))
        if np.isfinite(error_pct):
            errors[name] = error_pct
    if not errors:
        return Choice(candidates[0])

    def earns_it(name: str) -> bool:
        if name == PLAIN or PLAIN not in errors:
            return True
        totals_w = (runs[each].of([TOTAL]) for each in (name, PLAIN))
        return errors[name] < _MARGIN * errors[PLAIN] and _wins_by_day(truth, *totals_w)

    best = next(filter(earns_it, sorted(errors, key=errors.__getitem__)))
    return Choice(best, errors, runs[best])


def _wins_by_day(truth: Truth, total_w: Singles, other_w: Singles) -> bool:
    """Tell whether `total_w` beats `other_w`, by Wilcoxon's signed-rank test on daily RMSE."""
    own, other = (np.sqrt(known_mean((w - truth.power_w)[:, 0] ** 2)) for w in (total_w, other_w))
    gains_w = (other - own)[np.abs(other - own) > 0]
    return bool(len(gains_w) and wilcoxon(gains_w, alternative="greater").pvalue < _CHANCE)


def _affordable(fleet: Fleet, plan: Plan) -> list[str]:
    networks = (
        has_tensorflow()
        and len(fleet.members) <= MAX_SITES_FOR_NETWORKS
        and plan.issue_s[0] - fleet.start_s >= MIN_DAYS * DAY_S
    )
    others = [
        name
        for name, method in METHODS.items()
        if method.max_horizon_s > NEAR_S and name != PLAIN and (networks or not method.neural)
    ]
    return [PLAIN, *others]
