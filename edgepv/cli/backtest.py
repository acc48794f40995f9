"""Forecast a site folder's past as the daemon would have, and write the forecasts as CSV.

The gateway starts empty at the folder's first row and learns as it goes. Times are UTC.

example:
  edgepv backtest roof/ --out forecasts.csv --at 06:00 --horizon 48h --from 2026-04-01
"""

import argparse
import logging
from pathlib import Path

from edgepv.bundles import read_bundle
from edgepv.commands.backtesting import (
    add_quantile_argument,
    add_schedule_arguments,
    finish,
    schedule_from,
)
from edgepv.core.times import DAY_S, format_date
from edgepv.evaluation.backtest import backtest
from edgepv.history.observed import read_folder_to_replay

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a site folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the CSV to write")
    add_schedule_arguments(parser)
    add_quantile_argument(parser)
    parser.add_argument("--model", type=Path, metavar="BUNDLE", help="forecast with this bundle")


def run(args: argparse.Namespace) -> None:
    schedule = schedule_from(args)
    folder = read_folder_to_replay(args.folder)
    bundle = read_bundle(args.model, folder.site) if args.model else None
    forecasts = backtest(
        folder.site, folder.readings, folder.runs, schedule, bundle, levels=args.quantiles
    )
    if bundle and forecasts.issue_s[0] < bundle.trained_until_s:
        until = format_date(bundle.trained_until_s)
        log.warning(
            "%s was trained on data up to %s, so earlier forecasts look better than they would "
            "have been; add --from %s",
            args.model, until, format_date(bundle.trained_until_s + DAY_S - 1),
        )  # fmt: skip
    finish(folder, forecasts, args.out)
