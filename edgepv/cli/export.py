"""Write the gateway's history as a site folder, to train on or to backtest.

The daemon may keep running. An earlier export of the same site is brought up to date, and keeps
what the gateway no longer has. Days given to `edgepv forget` are left out.

example:
  edgepv export site.toml --out roof/
"""

import argparse
from pathlib import Path

from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import MAX_CONFIG_BYTES, load_config
from edgepv.core.errors import InputError
from edgepv.core.series import Ints, Readings, WeatherRun
from edgepv.core.times import format_date
from edgepv.disk.text import read_text
from edgepv.history import store_rows
from edgepv.history.folder import read_power, read_weather, write_folder
from edgepv.history.store import Store
from edgepv.history.table import find_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")


def run(args: argparse.Namespace) -> None:
    site = load_config(args.config).site
    state = state_dir(args.config, args.state)
    with Store(state) as store:
        readings, runs, forgotten_s = store.readings(), list(store.runs()), store.forgotten_s()
    if len(forgotten_s) and not len(readings.time_s):
        raise InputError(f"{state}: all readings are forgotten; see `edgepv forget --undo`")
    if not len(readings.time_s):
        raise InputError(
            f"{state}: no readings yet; let `edgepv run` read a [[meter]], or use `edgepv import`"
        )
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file; --out takes a folder")
    if args.out.exists():
        there = find_file(args.out, "site.toml")
        if there and (other := load_config(there).site.name) != site.name:
            raise InputError(f"{args.out} holds the site {other!r}; give --out another folder")
        readings, runs = _with_earlier(args.out, readings, runs, forgotten_s)
    write_folder(args.out, read_text(args.config, MAX_CONFIG_BYTES), readings, runs)
    first, last = format_date(readings.time_s[0]), format_date(readings.time_s[-1])
    print(
        f"{args.out}: {len(readings.time_s):,} readings from {first} to {last}, "
        f"and {len(runs):,} weather runs"
    )


def _with_earlier(
    folder: Path, readings: Readings, runs: list[WeatherRun], forgotten_s: Ints
) -> tuple[Readings, list[WeatherRun]]:
    """Where both have a time, the gateway's counts. What it has forgotten since goes."""
    if power := find_file(folder, "power.csv"):
        both = (readings, read_power(power))
        forgotten = set(forgotten_s.tolist())
        rows = (row for each in both for row in store_rows.of_readings(each))
        readings = store_rows.to_readings(row for row in rows if row[0] not in forgotten)
    if weather := find_file(folder, "weather.csv"):
        runs = list({(r.issue_s, r.source): r for r in (*read_weather(weather), *runs)}.values())
    return readings, runs
