"""`--scheduler` for a fleet command whose work is one job."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from edgepv.core.errors import EdgepvError
from edgepv_training.fleet.cluster.jobs import Cluster, Failed

J = TypeVar("J")
R = TypeVar("R")


def add_scheduler_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a worker of a Dask cluster")


def run_job(function: Callable[[J], R], job: J, scheduler: str | None, label: str) -> R:
    if scheduler is None:
        return function(job)
    with Cluster(scheduler) as cluster:
        (result,) = cluster.map(function, [job], 1, label)
    if isinstance(result, Failed):
        raise EdgepvError(f"the worker failed: {result.reason}")
    return result
