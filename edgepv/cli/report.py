"""Report where the energy went: months and years, losses by cause, faults, and accuracy.

Given a config, it reports the days that the gateway has recorded; the daemon may keep running.
Given a site folder, it replays the folder as a backtest does, and shows what a gateway would have
reported.

example:
  edgepv report site.toml --from 2026-01-01 --to 2026-12-31 --format html
  edgepv report roof/ --format json
"""

import argparse
import heapq
import sys
from dataclasses import replace
from datetime import date
from operator import attrgetter
from pathlib import Path

from edgepv.account.days import KeptDay
from edgepv.commands.dispatch import argument
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.evaluation.replayed_account import replayed_days
from edgepv.evaluation.sun_child import sun_from_child
from edgepv.history.folder import read_power, require_file, stream_weather
from edgepv.history.observed import folder_observed
from edgepv.history.stamps import parse_day
from edgepv.history.store import Store
from edgepv.history.table import find_file
from edgepv.outputs.report.data import as_csv, as_json
from edgepv.outputs.report.page import as_html
from edgepv.outputs.report.statement import Statement, statement
from edgepv.outputs.report.text import as_text

_FORMATS = {"text": as_text, "json": as_json, "csv": as_csv, "html": as_html}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SITE.toml|FOLDER")
    for flag, which, default in (("--from", "first", date.min), ("--to", "last", date.max)):
        parser.add_argument(
            flag, dest=which, type=argument(parse_day), default=default, metavar="DATE",
            help=f"the {which} day (default: the {which} that is recorded)",
        )  # fmt: skip
    parser.add_argument("--format", choices=_FORMATS, default="text", help="default: text")
    add_state_argument(parser)


def run(args: argparse.Namespace) -> None:
    if args.first > args.last:
        raise InputError(f"--from {args.first} is after --to {args.last}; swap them")
    if not args.source.is_dir():
        report = _of_gateway(args.source, state_dir(args.source, args.state), args.first, args.last)
    elif args.state:
        raise InputError(f"{args.source} is a folder, and --state goes with a site.toml")
    else:
        site = load_config(require_file(args.source, "site.toml")).site
        report = statement(site, _replayed(args.source, site), args.first, args.last)
    sys.stdout.write(_FORMATS[args.format](report))


def _of_gateway(config_path: Path, state: Path, first: date, last: date) -> Statement:
    config = load_config(config_path)
    with Store(state) as store:
        if store.days_span() is None:
            raise InputError(
                f"{state}: there is no day to report yet; the daemon adds each day after midnight, "
                "and imported days once it has learned them"
            )
        report = statement(config.site, store.days(), first, last)
    sources = (*config.weather, config.satellite.source(config.weather))
    return replace(report, attribution=sorted({each.service.credit for each in sources if each}))


def _replayed(folder: Path, site: Site) -> list[KeptDay]:
    readings = read_power(require_file(folder, "power.csv"))
    weather, observed = find_file(folder, "weather.csv"), folder_observed(folder, site.longitude)
    forecasts = stream_weather(weather) if weather else ()
    runs = heapq.merge(forecasts, observed, key=attrgetter("issue_s"))
    with sun_from_child(site, readings.time_s) as sun:
        days = replayed_days(site, sun, readings, runs)
    if not days:
        raise InputError(f"{folder}: power.csv has no day that can be reported on")
    return days
