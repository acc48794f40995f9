"""The commands that handle a whole history, on years of a simulated roof and its weather."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.costs.gateway import simulate
from edgepv.core.series import OBSERVED, Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.demo import roof
from edgepv.history.folder import write_power
from edgepv.history.store import ALL_RUNS_DAYS, THINNED_PERIOD_S, Store
from tests.support.kept_days import kept_day
from tests.support.skies import previous_runs
from tests.support.weather_server import WeatherServer

END_S = parse_time("2026-01-01")
_YEAR_S = 365 * DAY_S
# The kernel's own count starts anew with the program, unlike the one that a parent is given.
# A child that the command runs counts if it is the larger of the two.
_MEASURED = """
import re, resource, sys, time
from edgepv.cli import main
status = main(sys.argv[1:])
own_kib = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(max(own_kib, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss), time.process_time())
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    peak_mib: float
    cpu_s: float


def cost(*words: object) -> Cost:
    command = [sys.executable, "-c", _MEASURED, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    peak_kib, cpu_s = done.stdout.split()[-2:]
    return Cost(int(peak_kib) / 1024, float(cpu_s))


def write_gateway(folder: Path, days: int, weather_url: str) -> Path:
    """Write a config, a history as pruning leaves it, and a portal's export of the same days.

    One simulated year is repeated. Returns the config's path.
    """
    world, start_s = simulate(END_S - _YEAR_S, END_S), END_S - days * DAY_S
    config = folder / "site.toml"
    config.write_text(
        f'{roof.SITE_TOML}\n[[weather]]\nprovider = "open-meteo"\nurl = "{weather_url}"\n'
        f"[storage]\nkeep_days = {days}\n"
    )
    shifts_s = range(-(days // 365) * _YEAR_S, 1, _YEAR_S)
    year = world.readings.between(END_S - _YEAR_S, END_S)
    time_s = np.concatenate([year.time_s + shift_s for shift_s in shifts_s])
    readings = Readings(time_s, year.step_s, np.tile(year.power_w.round(1), len(shifts_s)))
    readings = readings.between(start_s, END_S)
    with Store(config.with_suffix(".state"), write=True) as store:
        runs = (run for shift_s in shifts_s for run in _runs(world, shift_s))
        store.record([readings], (run for run in runs if start_s <= run.issue_s < END_S))
        first = datetime.fromtimestamp(start_s, UTC).date()
        store.restore_days(kept_day(number, first=first) for number in range(days))
    write_power(folder / "portal.csv", readings)
    text = (folder / "portal.csv").read_text()
    (folder / "portal.csv").write_text(text.replace("time,power_w", "Time,PV power (W)"))
    return config


def _runs(world: roof.World, shift_s: int) -> Iterator[WeatherRun]:
    """A week from each model every six hours, more often of late, and the satellite's days."""
    latest = {(run.issue_s // DAY_S, run.source): run for run in world.runs}
    for (day, source), run in latest.items():
        day_s = day * DAY_S + shift_s
        if not END_S - _YEAR_S <= day * DAY_S < END_S:
            continue
        hours = np.arange(7 * 24)
        week = {name: np.resize(values, len(hours)) for name, values in run.fields.items()}
        time_s = run.time_s[0] + shift_s + HOUR_S * hours
        is_recent = day_s >= END_S - ALL_RUNS_DAYS * DAY_S
        for issue_s in range(day_s, day_s + DAY_S, 2 * HOUR_S if is_recent else THINNED_PERIOD_S):
            yield WeatherRun(source, issue_s, time_s, HOUR_S, week)
        if source == "open-meteo":
            seen = {name: week[name][:24] for name in ("ghi_w_m2", "dni_w_m2", "dhi_w_m2")}
            yield WeatherRun(OBSERVED, day_s + DAY_S - 1, day_s + HOUR_S * hours[:24], HOUR_S, seen)


def costs(folder: Path, days: int) -> Iterator[tuple[str, Cost]]:
    with WeatherServer() as server:
        server.script(previous_runs)
        config, portal = write_gateway(folder, days, server.url), folder / "portal.csv"
        site, backup = folder / "roof", folder / "roof.backup"
        yield "`export`", cost("export", config, "--out", site)
        yield "`export` onto an earlier one", cost("export", config, "--out", site)
        yield "`backup`", cost("backup", config, "--out", backup)
        yield "`restore` of a backup", cost("restore", backup, folder / "a/site.toml")
        yield "`restore` of a site folder", cost("restore", site, folder / "b/site.toml")
        yield "`report`", cost("report", config, "--format", "json")
        yield "`report` on the exported folder", cost("report", site, "--format", "json")
        yield "`import --dry-run`", cost("import", config, portal, "--dry-run")
        yield "`import` onto that history", cost("import", config, portal)
        new = folder / "new.state"
        yield "`import` with archived weather", cost("import", config, portal, "--state", new)
