"""Fill the gaps in a fleet's readings from the other sites, and write a new fleet folder.

The new power.csv holds the readings, unchanged, together with the filled values. The file
filled.csv has the same form but holds only the filled values, so you can tell them apart.

example:
  edgepv-train fleet fill valley/ --out valley-filled/
"""

import argparse
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.history.table import find_file
from edgepv_training.cli.one_job import add_scheduler_argument, run_job
from edgepv_training.fleet.data.folder import FILLED, read_fleet, write_fleet, write_wide
from edgepv_training.fleet.data.site_folders import site_paths
from edgepv_training.fleet.gaps.fill import FILL_METHODS, fill


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a fleet folder, or site folders")
    add("--out", type=Path, required=True, metavar="FOLDER", help="the fleet folder to write")
    add("--method", choices=FILL_METHODS, default=FILL_METHODS[0], help="default: %(default)s")
    add_scheduler_argument(parser)


def run(args: argparse.Namespace) -> None:
    out = args.out
    if out.suffix.lower() in (".csv", ".gz") or (out.exists() and not out.is_dir()):
        raise InputError(f"--out takes a folder, for power.csv and {FILLED}; {out} is not one")
    if out.exists() and find_file(out, "power.csv") and not find_file(out, FILLED):
        raise InputError(f"{out} holds readings of its own; name a new folder with --out")
    if out.exists() and site_paths(out):
        raise InputError(f"{out} holds site folders; name a new folder with --out")
    # A fleet folder's weather is copied as it is. The weather of site folders has to be joined.
    fleet = read_fleet(args.folder, weather=not find_file(args.folder, "sites.csv"))
    power_w = run_job(partial(fill, method=args.method), fleet, args.scheduler, "fill")
    filled_w = np.where(np.isnan(fleet.power_w), power_w, np.nan)
    out.mkdir(parents=True, exist_ok=True)
    # filled.csv is written first, so that an interruption cannot leave a filled value unmarked.
    write_wide(find_file(out, FILLED) or out / FILLED, fleet, filled_w)
    write_fleet(out, replace(fleet, power_w=power_w))
    weather = find_file(args.folder, "weather.csv")
    if weather and not fleet.runs and not out.samefile(args.folder):
        shutil.copyfile(weather, out / weather.name)
    filled_kwh = np.nansum(filled_w, dtype=float) * fleet.step_s / 3.6e6
    print(
        f"wrote {out}: filled {np.isfinite(filled_w).sum():,} values at "
        f"{np.isfinite(filled_w).any(axis=1).sum():,} of {len(fleet.members):,} sites, "
        f"{filled_kwh:,.0f} kWh" + ", simulated" * fleet.simulated
    )
    if left := np.isnan(power_w).sum():
        print(
            f"{left:,} stay empty: before a site's first reading, after its last, "
            "or where no site near it has readings"
        )
