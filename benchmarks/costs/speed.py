"""CPU time of forecasts and backtests."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks import shared_data
from benchmarks.costs.gateway import taught
from edgepv.bundles import load_bundle
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.demo.roof import World
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv.history.folder import SiteFolder


def forecast_ms(world: World, now_s: int, bundle: bytes) -> tuple[float, float]:
    """Medians in daylight: right after new weather, when nothing is cached, and after a reading."""
    forecaster = taught(world, now_s)
    forecaster.use_models(load_bundle(bundle))
    newest = [run for run in world.runs if run.issue_s <= now_s][-1]
    seconds: list[list[float]] = [[], []]
    for slot in range(60):
        now_s += SLOT_S
        began = time.process_time()
        forecaster.add_readings(world.readings.between(now_s - SLOT_S, now_s))
        if slot % 2 == 0:
            forecaster.add_weather(replace(newest, issue_s=now_s))
        slots = forecaster.forecast(now_s).slots(900)
        seconds[slot % 2].append(time.process_time() - began)
        assert slots.p90_w.max() > slots.p10_w.max() > 0
    return 1000 * statistics.median(seconds[0]), 1000 * statistics.median(seconds[1])


def command_s(package: str, *words: object) -> float:
    """A whole command: its imports, reading and writing too."""
    program = f"from {package}.cli import main; raise SystemExit(main())"
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-c", program, *map(str, words)], check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def backtest_command_s(site: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder = shared_data() / "sites" / site
        return command_s("edgepv", "backtest", folder, "--out", f"{scratch}/out.csv", *flags)


def tenfold_ratio(folder: SiteFolder, days: int) -> float:
    """The time of a day-ahead backtest of ten times `days`, over that of `days`."""
    seconds = []
    for length in (days, days, 10 * days):  # the first warms the imports
        schedule = Schedule(to_s=int(folder.readings.time_s[0]) + length * DAY_S)
        began = time.process_time()
        backtest(folder.site, folder.readings, folder.runs, schedule)
        seconds.append(time.process_time() - began)
    return seconds[2] / seconds[1]


def peer(name: str) -> dict[str, float] | None:
    """None for Quartz Solar unless EDGEPV_QUARTZ_PYTHON names a Python that has it."""
    python = os.environ.get("EDGEPV_QUARTZ_PYTHON") if name == "quartz" else sys.executable
    if not python:
        return None
    command = [python, "-P", str(Path(__file__).with_name("peers.py")), name]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE)
    figures: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return figures
