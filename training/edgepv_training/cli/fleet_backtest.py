"""Forecast a fleet's past, and write the forecasts as CSV and a report as HTML.

Each forecast uses only earlier data. Times are UTC. With a --horizon of up to 6h, the default
method is one of those for the next hours, which use neighbouring sites. With a longer horizon it
is one of those for days ahead. If the run is interrupted, the same command resumes it.

example:
  edgepv-train fleet backtest valley/ --out forecasts.csv --every 1h --horizon 6h --step 15min
"""

import argparse
import logging
import sys
from dataclasses import replace
from pathlib import Path

from edgepv.commands.backtesting import add_quantile_argument, add_schedule_arguments, schedule_from
from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, parse_duration
from edgepv.disk.files import write_atomically
from edgepv_training.cli.fit import add_seed_argument, require_writable
from edgepv_training.fleet.cluster.jobs import Cluster, add_cluster_arguments
from edgepv_training.fleet.cluster.journal import Journal
from edgepv_training.fleet.data.fleet import TOTAL, Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.evaluation.backtest import Plan, Run, check_plan, run_method
from edgepv_training.fleet.evaluation.choose import CANDIDATES, choose_method
from edgepv_training.fleet.evaluation.forecast_file import write_forecasts
from edgepv_training.fleet.evaluation.report import Outcome, render_report
from edgepv_training.fleet.evaluation.scores import truth_of
from edgepv_training.fleet.methods import NEAR_S, find_method, method_help
from edgepv_training.fleet.region.choose import PLAIN, choose_regional
from edgepv_training.report.page import Table

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, duration = parser.add_argument, argument(parse_duration)
    add("folder", type=Path, metavar="FOLDER", help="a fleet folder, or site folders")
    add("--out", type=Path, required=True, metavar="FILE", help="the CSV to write")
    add("--report", type=Path, metavar="FILE.html", help="default: beside the CSV")
    add_schedule_arguments(parser)
    add_quantile_argument(parser)
    add("--method", action="append", default=[], metavar="NAME", help="repeat to compare several")
    add("--retrain", type=duration, help="how often to refit (default: 14d; networks less often)")
    add(
        "--regions",
        type=int,
        metavar="N",
        help="the number of sub-regions (default: the cube root of the number of sites)",
    )
    add_seed_argument(parser)
    add_cluster_arguments(parser)
    parser.epilog = method_help()


def run(args: argparse.Namespace) -> None:
    schedule, names = schedule_from(args), list(args.method)
    report = _report_path(args.out, args.report)
    if args.retrain and args.retrain < DAY_S:
        raise InputError("--retrain must be at least 1d")
    only_near = names and all(find_method(name).max_horizon_s <= NEAR_S for name in names)
    fleet = read_fleet(args.folder, weather=not only_near)
    plan = replace(Plan.of(fleet, schedule), seed=args.seed, regions=args.regions)
    baseline = "own" if plan.steps * plan.step_s <= NEAR_S else "yesterday"
    for name in (*names, baseline):
        check_plan(fleet, name, plan)
    journal = Journal(report.with_name(f".{report.stem}.resume"), [Run])
    with Cluster(args.scheduler, args.workers, journal) as cluster:
        validation_pct: dict[str, float] = {}
        if not names:
            names, validation_pct = _choose(fleet, plan, cluster)
        runs = {
            name: run_method(fleet, name, replace(plan, refit_s=args.retrain), cluster)
            for name in dict.fromkeys([*names, baseline])
        }
    for name, result in runs.items():
        for what, why in result.failures.items():
            log.warning("%s made no forecast for %s: %s", name, what, why)
    truth = truth_of(fleet, plan, [*fleet.names, TOTAL])
    coverage_pct = write_forecasts(args.out, fleet, plan, runs[names[0]], truth, args.quantiles)
    outcome = Outcome(fleet, plan, runs, baseline, truth, validation_pct, coverage_pct)
    write_atomically(report, render_report(args.folder.resolve().name, outcome).encode())
    journal.clear()
    print(f"wrote {len(plan.issue_s)} forecasts to {args.out}, and {report}", file=sys.stderr)
    print(f"method: {names[0]}" + ", by validation" * bool(validation_pct))
    for table in outcome.tables():
        _print(table)


def _report_path(out: Path, report: Path | None) -> Path:
    require_writable(out)
    if report is None and out.exists() and not out.is_file():
        raise InputError(f"the report cannot go beside {out}; add --report FILE.html")
    report = report or out.with_name(out.name.removesuffix(".gz")).with_suffix(".html")
    if report.resolve() == out.resolve():
        raise InputError("--out is the CSV; give the report another name with --report")
    require_writable(report)
    return report


def _choose(fleet: Fleet, plan: Plan, cluster: Cluster) -> tuple[list[str], dict[str, float]]:
    past, task = fleet.until(plan.issue_s[0]), plan.task(fleet)
    if plan.steps * plan.step_s > NEAR_S:
        choice = choose_regional(past, task, cluster)
        return [choice.method], dict(choice.errors_pct)
    # After an hour or two, a weather forecast may well know more than the neighbours.
    chosen = choose_method(past, task, cluster, (*CANDIDATES, *[PLAIN] * bool(fleet.runs)))
    return [chosen.method], dict(chosen.errors_pct)


def _print(table: Table) -> None:
    print(f"\n{table.caption}")
    for name, *cells in (table.header, *table.rows):
        print(f"{name:<19}" + "".join(f"{cell:>8}" for cell in cells).replace("−", "-"))
