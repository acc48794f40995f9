"""Write the gateway's history as a site folder, to train on or to backtest.

The daemon may keep running. If the folder holds an earlier export of the same site, new data are
added, and old data that the gateway no longer has are kept. Days given to `edgepv forget` are left
out.

example:
  edgepv export site.toml --out roof/
"""

import argparse
from pathlib import Path

from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.config import MAX_CONFIG_BYTES, load_config
from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED
from edgepv.core.times import format_date
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_text
from edgepv.history.days_file import merge_days
from edgepv.history.folder_update import merge_power, merge_weather
from edgepv.history.observed import merge_observed
from edgepv.history.store import Store
from edgepv.history.table import find_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")


def run(args: argparse.Namespace) -> None:
    name, folder = load_config(args.config).site.name, args.out
    state = state_dir(args.config, args.state)
    with Store(state) as store:
        _require_readings(store, state)
        _require_own_folder(folder, name)
        folder.mkdir(parents=True, exist_ok=True)
        config = find_file(folder, "site.toml") or folder / "site.toml"
        write_atomically(config, read_text(args.config, MAX_CONFIG_BYTES).encode())
        power = merge_power(folder, store.readings_in_parts(), store.forgotten_s())
        runs = merge_weather(folder, (run for run in store.runs() if run.source != OBSERVED))
        merge_observed(folder, store.runs())
        merge_days(folder, store.days())
    span = f"from {format_date(power.first_s)} to {format_date(power.end_s - 1)}"
    print(f"{folder}: {power.count:,} readings {span}, and {runs:,} weather runs")


def _require_readings(store: Store, state: Path) -> None:
    if next(store.readings_in_parts(), None):
        return
    if len(store.forgotten_s()):
        raise InputError(f"{state}: all readings are forgotten; see `edgepv forget --undo`")
    raise InputError(
        f"{state}: no readings yet; let `edgepv run` read a [[meter]], or use `edgepv import`"
    )


def _require_own_folder(folder: Path, name: str) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; --out takes a folder")
    there = find_file(folder, "site.toml")
    if there and (other := load_config(there).site.name) != name:
        raise InputError(f"{folder} holds the site {other!r}; give --out another folder")
