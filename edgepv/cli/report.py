"""Report where the energy went: months and years, losses by cause, faults, and accuracy.

Given a config, it reports on the gateway's own account, and the daemon may keep running. Given a
site folder, it replays the folder as a backtest does, and shows what a gateway would have said.

example:
  edgepv report site.toml --from 2026-01-01 --to 2026-12-31 --format csv
  edgepv report roof/ --format json
"""

import argparse
import sys
from datetime import date
from pathlib import Path

from edgepv.account.days import KeptDay, Replay
from edgepv.commands.dispatch import argument
from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.observed import read_folder_to_replay
from edgepv.history.stamps import parse_day
from edgepv.history.store import Store
from edgepv.models.daylight import solar_day_start
from edgepv.outputs.report.data import as_csv, as_json
from edgepv.outputs.report.statement import statement
from edgepv.outputs.report.text import as_text

_FORMATS = {"text": as_text, "json": as_json, "csv": as_csv}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SITE.toml|FOLDER")
    for flag, which, default in (("--from", "first", date.min), ("--to", "last", date.max)):
        parser.add_argument(
            flag, dest=which, type=argument(parse_day), default=default, metavar="DATE",
            help=f"the {which} day (default: the account's {which})",
        )  # fmt: skip
    parser.add_argument("--format", choices=_FORMATS, default="text", help="default: text")
    add_state_argument(parser)


def run(args: argparse.Namespace) -> None:
    if args.first > args.last:
        raise InputError(f"--from {args.first} is after --to {args.last}; swap them")
    if not args.source.is_dir():
        site, days = _kept(args.source, state_dir(args.source, args.state))
    elif args.state:
        raise InputError(f"{args.source} is a folder, and --state goes with a site.toml")
    else:
        site, days = _replayed(args.source)
    sys.stdout.write(_FORMATS[args.format](statement(site, days, args.first, args.last)))


def _kept(config: Path, state: Path) -> tuple[Site, list[KeptDay]]:
    site = load_config(config).site
    with Store(state) as store:
        days = list(store.days())
    if not days:
        raise InputError(
            f"{state}: the account has no day yet; `edgepv run` adds each day after midnight, "
            "and imported days once it has learned them"
        )
    return site, days


def _replayed(path: Path) -> tuple[Site, list[KeptDay]]:
    from edgepv.physics.ephemeris import sun_source  # pvlib takes seconds to import

    folder, replay = read_folder_to_replay(path), Replay()
    site = folder.site
    forecaster = Forecaster(site, sun_source(site), on_day=replay.add)
    # To the end of the last reading's day, which a forecast at that moment finishes.
    end_s = solar_day_start(folder.readings.time_s[-1], site.longitude) + DAY_S
    feed(forecaster, folder.readings, folder.runs, end_s)
    forecaster.forecast(end_s, end_s=end_s)
    if not replay.days:
        raise InputError(f"{path}: power.csv has no readings in daylight")
    return site, sorted(replay.days.values(), key=lambda day: day.date)
