"""The graph networks against ST-AR at every lead, with and without gaps, for docs/results/fleet/.

example:
  python -m benchmarks.graphs simulated
"""

import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import print_table
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv_training.fleet.data.fleet import Fleet, Singles, median
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.evaluation.backtest import Plan
from edgepv_training.fleet.evaluation.scores import truth_of
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.graphnets.fitting import GraphNetworks
from edgepv_training.fleet.methods import METHODS, NEAR_S, FleetModel
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

NETWORKS = (
    "graph-lstm", "graph-transformer",
    "attention-st", "attention-ts", "attention-st-all", "attention-ts-all",
)  # fmt: skip
HOLE_HOURS = 8


@dataclass(frozen=True, eq=False)
class Result:
    whole_w: Singles
    holed_w: Singles
    fit_s: float
    size_kb: float


def forecasts(name: str, fleet: Fleet, holed: Fleet, plan: Plan) -> Result:
    """Each fit serves both fleets, so the holes are in what a model reads, not what it learned."""
    method = METHODS[name]
    number = (plan.issue_s - plan.issue_s[0]) // method.refit_s
    model: FleetModel | None = None
    found: list[list[Singles]] = [[], []]
    fit_s = 0.0
    for issue_s in np.split(plan.issue_s, np.flatnonzero(np.diff(number)) + 1):
        period, started_s = replace(plan, issue_s=issue_s), time.process_time()
        model = method.fit(fleet.until(issue_s[0]), replace(plan.task(fleet), previous=model))
        fit_s += time.process_time() - started_s
        for parts, seen in zip(found, (fleet, holed), strict=True):
            parts.append(period.gather(seen, partial(model.predict, seen.until(issue_s[-1]))))
    graphs = model.graphs if isinstance(model, GraphNetworks) else ()
    size_kb = sum(len(graph.network) for graph in graphs) / 1000
    return Result(np.concatenate(found[0]), np.concatenate(found[1]), fit_s, size_kb)


def compare(title: str, fleet: Fleet, from_s: int) -> None:
    issue_s = np.arange(from_s, fleet.end_s - NEAR_S, HOUR_S // 2)
    plan = Plan(issue_s, fleet.step_s, NEAR_S // fleet.step_s)
    holed = punch(fleet, HOLE_HOURS, from_s=from_s)
    results = {}
    for name in ("star", *NETWORKS):
        print(f"{title}: {name}", file=sys.stderr, flush=True)
        results[name] = forecasts(name, fleet, holed, plan)
    truth = truth_of(fleet, plan, fleet.names)
    # Every method is scored on the slots that all of them forecast.
    whole_w, holed_w = (
        sum((getattr(result, kind) for result in results.values()), np.float32(0))
        for kind in ("whole_w", "holed_w")
    )
    whole = {n: median(truth.rmse_pct(r.whole_w, whole_w)) for n, r in results.items()}
    gaps = {n: median(truth.rmse_pct(r.holed_w, holed_w + whole_w)) for n, r in results.items()}
    _print_leads(f"{title}: median RMSE in % of capacity", whole, fleet.step_s)
    _print_leads(f"{title}: the same with a hole of {HOLE_HOURS} h a day", gaps, fleet.step_s)
    rows = [
        [
            name,
            f"{whole[name].mean():.2f}",
            f"{(whole[name] < whole['star']).sum()} of {plan.steps}",
            f"{gaps[name].mean():.2f}",
            f"{(gaps[name] < gaps['star']).sum()} of {plan.steps}",
            f"{result.fit_s:.0f}",
            f"{result.size_kb:.0f}",
        ]
        for name, result in results.items()
    ]
    header = ["Mean of leads", "Leads won", "With holes", "Leads won", "Fit, CPU s", "TFLite, kB"]
    print_table(f"{title}: all leads, against ST-AR", ["Method", *header], rows)


def _print_leads(title: str, errors: Mapping[str, Floats], step_s: int) -> None:
    rows = [
        [str(lead * step_s // 60), *(f"{error:.2f}" for error in row)]
        for lead, row in enumerate(zip(*errors.values(), strict=True), 1)
    ]
    print_table(title, ["Lead, min", *errors], rows)


def main() -> None:
    wanted = sys.argv[1:] or ["taiwan", "simulated"]
    taiwan = shared_data() / "fleets" / "taiwan"
    if "taiwan" in wanted and taiwan.exists():
        compare("taiwan", read_fleet(taiwan), parse_time("2025-07-01"))
    elif "taiwan" in wanted:
        print(f"skipped: there is no {taiwan}", file=sys.stderr)
    if "simulated" in wanted:
        fleet = simulate(Scenario())
        compare("simulated", fleet, fleet.end_s - 30 * DAY_S)


if __name__ == "__main__":
    main()
