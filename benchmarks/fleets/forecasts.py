"""What neighbours add to a forecast, and how long ST-AR takes."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.cases import print_table
from benchmarks.fleets import DENSE, LARGE, TOWN, case
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.fleet import Fleet, median
from edgepv_training.fleet.evaluation.backtest import Plan, run_method
from edgepv_training.fleet.evaluation.informer_map import compass_shares
from edgepv_training.fleet.evaluation.scores import gain_pct, truth_of
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.methods import METHODS, NEAR_S, Task
from edgepv_training.fleet.neighbours import star
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

_HEADER = ("fleet", "method", "one step", "1 h", "3 h", "6 h")
_ONCE_S = 999 * DAY_S


def neighbours() -> None:
    rows = (
        row
        for name, sites in (("taiwan", 19), ("hebei", 10), (TOWN, 50), (DENSE, 30), (LARGE, 16))
        for row in _compare(name, ("own", "auto", "star"), sites)
    )
    title = "The median site: RMSE in % of capacity (gain over own)"
    print_table(title, (*_HEADER, "least gain at any lead", "weight to the west"), rows)


def detectors() -> None:
    methods = ("tcn-none", "tcn", "tcn-random", "tcn-all", "auto")
    cases = (("taiwan", methods[:2]), (DENSE, methods))
    rows = (row for name, some in cases for row in _compare(name, some, 4, _ONCE_S))
    title = "Four sites, fitted once: the median RMSE in % of capacity (gain over tcn-none)"
    print_table(title, (*_HEADER, "least gain at any lead", "weight to the west"), rows)


def holes() -> None:
    rows = (
        _with_holes(name, method, in_training)
        for in_training in (False, True)
        for name in ("taiwan", "hebei", TOWN)
        for method in ("auto", "star")
    )
    title = "An 8 h hole in every site-day; ten sites, fitted once: points of RMSE more"
    print_table(title, ("holes in", *_HEADER), rows)


def _with_holes(name: str, method: str, in_training: bool) -> Sequence[object]:
    fleet, plan = _plan(name, 10, _ONCE_S)
    truth, holed = truth_of(fleet, plan, plan.targets or ()), punch(fleet, hours=8)
    errors, model = [], None
    for inputs in (fleet, holed):
        if model is None or in_training:
            model = METHODS[method].fit(inputs.until(plan.issue_s[0]), plan.task(fleet))
        errors.append(median(truth.rmse_pct(plan.gather(fleet, partial(model.predict, inputs)))))
    more = (f"{points:+.2f}" for points in _shown(fleet, errors[1] - errors[0]))
    return "inputs" + " and training" * in_training, name, method, *more


def speed() -> None:
    fleet, model = simulate(Scenario(300, 60 + 364, width_km=100)), None
    started_s = time.process_time()
    refits_s = range(fleet.start_s + 60 * DAY_S, fleet.end_s, 14 * DAY_S)
    for now_s in refits_s:
        model = star.fit(fleet.until(now_s), Task(previous=model))
    row = (len(fleet.members), len(refits_s), time.process_time() - started_s)
    print_table("ST-AR for a year, simulated", ("sites", "refits", "CPU s"), [row])


def _plan(name: str, sites: int, refit_s: int | None) -> tuple[Fleet, Plan]:
    """So many sites, evenly spaced in the list, are forecast. They may listen to any."""
    fleet, from_s = case(name)
    targets = fleet.names[:: -(-len(fleet.names) // sites)]
    issue_s = np.arange(from_s, fleet.end_s, HOUR_S // 2)
    return fleet, Plan(issue_s, fleet.step_s, NEAR_S // fleet.step_s, refit_s, targets)


def _compare(
    name: str, methods: Sequence[str], sites: int, refit_s: int | None = None
) -> Iterator[Sequence[object]]:
    fleet, plan = _plan(name, sites, refit_s)
    truth, baseline_w = truth_of(fleet, plan, plan.targets or ()), None
    for method in methods:
        run = run_method(fleet, method, plan, Cluster(workers=1))
        assert not run.failures, run.failures
        power_w = run.of(truth.names)
        baseline_w = power_w if baseline_w is None else baseline_w
        errors = truth.rmse_pct(power_w, baseline_w)
        gains = median(gain_pct(errors, truth.rmse_pct(baseline_w, power_w)))
        pairs = zip(_shown(fleet, median(errors)), _shown(fleet, gains), strict=True)
        west_pct = 100 * compass_shares(fleet, run.informers)[5:].sum()
        cells = (f"{error:.2f} ({gain:.1f} %)" for error, gain in pairs)
        yield name, method, *cells, f"{gains.min():.1f} %", f"{west_pct:.0f} %"


def _shown(fleet: Fleet, by_lead: Floats) -> Floats:
    return by_lead[[0, *(hours * HOUR_S // fleet.step_s - 1 for hours in (1, 3, 6))]]
