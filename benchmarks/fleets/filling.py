"""How well gaps are filled, and in how much memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.cases import print_table
from benchmarks.fleets import TOWN, case
from edgepv.core.grid import fill_between
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.folder import write_fleet
from edgepv_training.fleet.gaps.fill import FILL_METHODS, fill
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

_DAYLIGHT = (6, 18)
_COMMAND = "import sys; from edgepv_training.cli import main; sys.exit(main())"


def accuracy() -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in ("taiwan", "hebei", TOWN):
            fleet, from_s = case(name)
            holed = punch(fleet, hours=4, share=0.3, from_s=from_s, within=_DAYLIGHT)
            filled_w = [fill(holed, method) for method in FILL_METHODS]
            filled_w.append(np.array([fill_between(row, 0) for row in holed.power_w]))
            errors_pu = (np.array(filled_w) - fleet.power_w) / fleet.capacity_w[:, None]
            holes = np.isnan(holed.power_w) & np.isfinite(fleet.power_w)
            holes &= clear_sky(fleet, fit_profiles(fleet)) > 0
            errors_pu = errors_pu[:, holes]
            left_pct = 100 * float(np.isnan(errors_pu[0]).mean())
            yield name, *(100 * np.sqrt(np.nanmean(errors_pu**2, axis=1))).tolist(), left_pct

    title = "4 h daylight holes in 30 % of site-days: RMSE in % of capacity"
    print_table(title, ("fleet", *FILL_METHODS, "a line in W", "% left empty"), rows())


def memory() -> None:
    """Of the whole command, with its reading and writing."""
    with tempfile.TemporaryDirectory() as scratch:
        fleet = simulate(Scenario(10_000, 14, width_km=300))
        write_fleet(Path(scratch, "in"), punch(fleet, hours=4, share=0.3, within=_DAYLIGHT))
        words = ["fleet", "fill", f"{scratch}/in", "--out", f"{scratch}/out"]
        process = subprocess.Popen([sys.executable, "-c", _COMMAND, *words], stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    row = (len(fleet.members), usage.ru_maxrss / 2**20, usage.ru_utime + usage.ru_stime)
    print_table("Filling two weeks at 15 min, simulated", ("sites", "peak GiB", "CPU s"), [row])
