"""Fit a bundle for every site of a fleet, and the model of the whole region.

Give the output folder to `edgepv-ota publish` and to `edgepv-train fleet forecast`.
If the run is interrupted, the same command resumes it. A bad site is reported and skipped.

example:
  edgepv-train fleet fit valley/ --out models/ --scheduler tcp://head:8786
"""

import argparse
import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from edgepv.commands.dispatch import argument
from edgepv.core.errors import InputError
from edgepv.core.times import format_date, parse_time
from edgepv_training.cli.fit import add_fit_arguments, options_from
from edgepv_training.fleet.cluster.jobs import Cluster, add_cluster_arguments
from edgepv_training.fleet.cluster.journal import Journal
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.methods import NEAR_S, Task, find_method, method_help
from edgepv_training.fleet.region.fitting import RESULTS, Request, Summary, fit_fleet

log = logging.getLogger(__name__)

_NAMED = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a fleet folder, or site folders")
    add("--out", type=Path, required=True, metavar="MODELS", help="the folder to write")
    add("--until", type=argument(parse_time), metavar="DATE", help="use only earlier data")
    add("--method", action="append", default=[], metavar="NAME", help="see below; at most twice")
    add(
        "--regions",
        type=int,
        metavar="N",
        help="the number of sub-regions (default: the cube root of the number of sites)",
    )
    add_fit_arguments(parser)
    add_cluster_arguments(parser)
    parser.epilog = method_help()


def run(args: argparse.Namespace) -> None:
    near = [name for name in args.method if find_method(name).max_horizon_s <= NEAR_S]
    day = [name for name in args.method if name not in near]
    if max(len(near), len(day)) > 1:
        raise InputError("name at most one --method for the next hours and one for days ahead")
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file; --out takes a folder")
    # An LSTM for each of many sites takes hours, so it has to be asked for.
    options = replace(options_from(args), networks=False)
    task = Task(seed=args.seed, regions=args.regions)
    fleet = read_fleet(args.folder, weather=True)
    if args.until is not None:
        if args.until < fleet.start_s + fleet.step_s:
            raise InputError(f"--until: the readings begin on {format_date(fleet.start_s)}")
        fleet = fleet.until(args.until)
    request = Request(next(iter(near), None), next(iter(day), None), task, options)
    journal = Journal(args.out / ".resume", RESULTS)
    with Cluster(args.scheduler, args.workers, journal) as cluster:
        summary = fit_fleet(fleet, request, args.out, cluster)
    journal.clear()
    warn_of(summary.notes)
    _report(summary, len(fleet.members), args.out, fleet.simulated)


def warn_of(notes: Mapping[str, str]) -> None:
    """Log each note once, with the names of all the sites that it applies to."""
    sites_of = defaultdict(list)
    for site, note in sorted(notes.items()):
        sites_of[note].append(site)
    for note, sites in sites_of.items():
        more = f" and {len(sites) - _NAMED} more" if len(sites) > _NAMED else ""
        log.warning("%s%s: %s", ", ".join(sites[:_NAMED]), more, note)


def _report(summary: Summary, sites: int, out: Path, simulated: bool) -> None:
    for title, method, errors_pct in (
        ("next hours, mean of the sites", summary.near, summary.near_errors_pct),
        ("day ahead, the total", summary.day, summary.day_errors_pct),
    ):
        print(f"{title}: {method}")
        if errors_pct:
            print("  held-out RMSE in % of capacity" + ", simulated" * simulated)
        for name, error_pct in sorted(errors_pct.items(), key=lambda item: item[1]):
            print(f"  {name:<19}{error_pct:6.2f}")
    if not summary.calibrated:
        print("the total's band is the sum of the sites' bands: calibrating it takes 21 days")
    print(
        f"wrote {out}: bundles for {summary.bundles} of {sites} sites, "
        f"{summary.with_neighbours} of them with neighbours"
    )
