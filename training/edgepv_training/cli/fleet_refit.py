"""Fit a bundle for each site folder that has new history, and leave the other bundles as they are.

Each site is fitted on its own history, as `edgepv-train fit` would fit it. A bad site is reported
and does not stop the rest. Give the output folder to `edgepv-ota publish`.

example:
  edgepv-train fleet refit sites/ --out bundles/
"""

import argparse
from dataclasses import replace
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv_training.cli.fit import add_fit_arguments, options_from
from edgepv_training.cli.fleet_fit import warn_of
from edgepv_training.fleet.cluster.jobs import Cluster, add_cluster_arguments
from edgepv_training.fleet.data.site_folders import site_paths
from edgepv_training.fleet.region.refit import refit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="SITES", help="a folder of site folders")
    add("--out", type=Path, required=True, metavar="BUNDLES", help="the folder to keep up to date")
    add_fit_arguments(parser)
    add_cluster_arguments(parser)


def run(args: argparse.Namespace) -> None:
    paths = site_paths(args.folder)
    if not paths:
        raise InputError(f"{args.folder} holds no site folder; for sites.csv use `fleet fit`")
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file; --out takes a folder")
    # An LSTM for each of many sites takes hours, so it has to be asked for.
    options = replace(options_from(args), networks=False)
    with Cluster(args.scheduler, args.workers) as cluster:
        result = refit(paths, options, args.out, cluster)
    if len(result.failed) == len(paths):
        name, reason = next(iter(result.failed.items()))
        raise InputError(f"no site could be fitted; {name}: {reason}")
    warn_of({name: f"no bundle: {reason}" for name, reason in result.too_young.items()})
    warn_of({name: f"failed: {reason}" for name, reason in result.failed.items()})
    print(
        f"{args.out}: {len(result.fitted)} fitted, {len(result.unchanged)} with no new history, "
        f"{len(result.too_young)} with too little history, {len(result.failed)} failed"
    )
