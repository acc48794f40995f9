"""Write the gateway's history as a site folder, to train on or to backtest.

The daemon may keep running. An earlier export of the same site is replaced.

example:
  edgepv export site.toml --out roof/
"""

import argparse
from pathlib import Path

from edgepv.cli.state import add_state_argument, state_dir
from edgepv.config import MAX_CONFIG_BYTES, load_config
from edgepv.errors import InputError
from edgepv.history.folder import find_file, write_folder
from edgepv.history.store import Store
from edgepv.text import read_text
from edgepv.times import format_date


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")


def run(args: argparse.Namespace) -> None:
    site = load_config(args.config).site
    state = state_dir(args.config, args.state)
    with Store(state) as store:
        readings, runs = store.readings(), list(store.runs())
    if not len(readings.time_s):
        raise InputError(
            f"{state}: no readings yet; let `edgepv run` read a [[meter]], or use `edgepv import`"
        )
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file; --out takes a folder")
    there = find_file(args.out, "site.toml") if args.out.exists() else None
    if there and (other := load_config(there).site.name) != site.name:
        raise InputError(f"{args.out} holds the site {other!r}; give --out another folder")
    write_folder(args.out, read_text(args.config, MAX_CONFIG_BYTES), readings, runs)
    first, last = format_date(readings.time_s[0]), format_date(readings.time_s[-1])
    print(
        f"{args.out}: {len(readings.time_s):,} readings from {first} to {last}, "
        f"and {len(runs):,} weather runs"
    )
