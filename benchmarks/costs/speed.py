"""CPU time of forecasts and backtests."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from benchmarks.costs import peers
from benchmarks.costs.gateway import SITE, default_runs, newest_run, taught
from edgepv import SolarForecaster
from edgepv.bundles import load_bundle
from edgepv.config import parse_config
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.demo.roof import SITE_TOML, World
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv.forecaster.replay import feed
from edgepv.history.folder import SiteFolder
from edgepv.outputs.payloads import own_messages
from edgepv.outputs.snapshot import MEASURED_S, take_snapshot

_REPEATS = 30


def _cpu_ms(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def api_and_modelchain_ms(world: World, now_s: int) -> tuple[float, float]:
    """Medians in daylight. The two take turns, so that a busy machine slows both alike."""
    forecaster, newest = (
        SolarForecaster(SITE, state=taught(world, now_s).save()),
        newest_run(world, now_s),
    )

    def ours(now: datetime, reading: Readings, runs: list[WeatherRun]) -> None:
        step = timedelta(seconds=SLOT_S)
        forecaster.add_readings(now - step, step, reading.power_w)
        for run in runs:
            start = datetime.fromtimestamp(run.time_s[0], UTC)
            forecaster.add_weather(run.source, now, start, timedelta(hours=1), **run.fields)
        first = forecaster.forecast(now)[0]
        assert first.p90_w > first.p10_w > 0

    theirs, ours_ms, theirs_ms = peers.modelchain(), [], []
    for time_s in range(now_s + SLOT_S, now_s + (1 + _REPEATS) * SLOT_S, SLOT_S):
        news = world.readings.between(time_s - SLOT_S, time_s), default_runs(newest, time_s)
        ours_ms.append(_cpu_ms(partial(ours, datetime.fromtimestamp(time_s, UTC), *news)))
        theirs_ms.append(_cpu_ms(theirs))
    return statistics.median(ours_ms), statistics.median(theirs_ms)


def publication_ms(world: World, now_s: int, bundle: bytes | None) -> tuple[float, float]:
    """Medians in daylight: right after new weather, when nothing is cached, and after a reading."""
    forecaster, newest = taught(world, now_s), newest_run(world, now_s)
    forecaster.use_models(load_bundle(bundle) if bundle else None)
    config = parse_config(SITE_TOML, Path())

    def publish(time_s: int, runs: list[WeatherRun]) -> None:
        feed(forecaster, world.readings.between(time_s - SLOT_S, time_s), runs, time_s)
        measured = world.readings.between(time_s - MEASURED_S, time_s)
        assert own_messages(take_snapshot(config, forecaster, time_s, measured))

    spent_ms = []
    for turn in range(2 * _REPEATS):
        now_s += SLOT_S
        runs = [] if turn % 2 else default_runs(newest, now_s)
        spent_ms.append(_cpu_ms(partial(publish, now_s, runs)))
    return statistics.median(spent_ms[::2]), statistics.median(spent_ms[1::2])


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
