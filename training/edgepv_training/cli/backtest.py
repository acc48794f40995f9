"""Backtest a gateway that gets a new bundle at intervals, each fitted only on earlier data.

The flags and the CSV are those of `edgepv backtest`. Times are UTC.

example:
  edgepv-train backtest roof/ --out forecasts.csv --retrain 30d --from 2026-04-01
"""

import argparse
from pathlib import Path

from edgepv.commands.backtesting import (
    add_quantile_argument,
    add_schedule_arguments,
    finish,
    schedule_from,
)
from edgepv.commands.dispatch import argument
from edgepv.core.times import parse_duration
from edgepv.history.observed import read_folder_to_replay
from edgepv_training.cli.fit import add_fit_arguments, options_from, require_writable
from edgepv_training.progress import steps
from edgepv_training.site.retrain import backtest_retrained


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a site folder")
    add("--out", type=Path, required=True, metavar="FILE", help="the CSV to write")
    add(
        "--retrain",
        type=argument(parse_duration),
        default="30d",
        help="how often to fit a new bundle (default: 30d)",
    )
    add_schedule_arguments(parser)
    add_quantile_argument(parser)
    add_fit_arguments(parser)


def run(args: argparse.Namespace) -> None:
    schedule = schedule_from(args)
    require_writable(args.out)
    folder = read_folder_to_replay(args.folder)
    with steps() as announce:
        forecasts = backtest_retrained(
            folder.site, folder.readings, folder.runs, schedule, args.retrain, options_from(args),
            levels=args.quantiles, announce=announce,
        )  # fmt: skip
    finish(folder, forecasts, args.out)
