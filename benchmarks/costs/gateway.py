"""The real daemon on the demo's simulated roof, with a real broker and a local weather server."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.costs.driven import METER_TOPIC
from edgepv.bundles import read_manifest
from edgepv.bundles.store import ModelStore
from edgepv.config import parse_config
from edgepv.config.weather_models import regional_models
from edgepv.core.series import WEATHER_FIELDS, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.daemon.state.learning import FILE_NAME as LEARNED_FILE
from edgepv.demo import open_meteo, roof
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.store import Store
from edgepv.physics.ephemeris import sun_source
from tests.support.broker import Broker

SITE = parse_config(roof.SITE_TOML, Path()).site
DEFAULT_MODELS = regional_models(SITE.latitude, SITE.longitude)
# As in the USA, where two of the four have an hourly regional model: the most that is written.
_RUNS_EVERY_H = dict(zip(DEFAULT_MODELS, (1, 6, 6, 1), strict=True))


def simulate(start_s: int, end_s: int) -> roof.World:
    """With the default config's four weather models."""
    world = roof.simulate(start_s, end_s)
    runs = (each for run in with_all_fields(world.runs) for each in default_runs(run, run.issue_s))
    return replace(world, runs=tuple(runs))


def with_all_fields(runs: Sequence[WeatherRun]) -> Iterator[WeatherRun]:
    """As a real service gives them: they all take room and time."""
    random = np.random.default_rng(0)
    for run in runs:
        ghi, rows = run.fields["ghi_w_m2"], len(run.time_s)
        more = {
            name: random.integers(30, 70, rows) * 1.0 for name in WEATHER_FIELDS if "_pct" in name
        }
        more |= {"dni_w_m2": (0.8 * ghi).round(1), "dhi_w_m2": (0.4 * ghi).round(1)}
        more |= {"wind_m_s": random.uniform(2, 4, rows).round(2), "temp_c": 10 + ghi / 100}
        more |= {"precip_mm": np.zeros(rows), "snow_depth_m": np.zeros(rows)}
        yield replace(run, fields={**more, **run.fields})


def default_runs(run: WeatherRun, now_s: int) -> list[WeatherRun]:
    """Under the names that the gateway gives its default sources."""
    names = ["open-meteo", *(f"open-meteo/{model}" for model in DEFAULT_MODELS[1:])]
    return [
        replace(_as_model(run, model, now_s), source=name)
        for model, name in zip(DEFAULT_MODELS, names, strict=True)
    ]


def newest_run(world: roof.World, now_s: int) -> WeatherRun:
    return [run for run in world.runs if run.issue_s <= now_s][-len(DEFAULT_MODELS)]


def taught(world: roof.World, until_s: int) -> Forecaster:
    forecaster = Forecaster(SITE, sun_source(SITE))
    feed(forecaster, world.readings, world.runs, until_s)
    return forecaster


class Gateway:
    """It has run until `now_s`, and has `bundle` installed."""

    def __init__(self, folder: Path, world: roof.World, now_s: int, bundle: bytes | None) -> None:
        self.config, self.state = folder / "site.toml", folder / "site.state"
        self.world, self.now_s = world, now_s
        with Store(self.state, write=True) as store:
            past = [run for run in world.runs if run.issue_s <= now_s]
            store.record([world.readings.between(0, now_s)], past)
        (self.state / LEARNED_FILE).write_bytes(taught(world, now_s).save())
        if bundle:
            ModelStore(self.state).install(bundle, read_manifest(bundle).name)

    @contextmanager
    def running(
        self, wrapper: Sequence[str] = (), more_toml: str = "", flags: Sequence[str] = ()
    ) -> Iterator[None]:
        """Sets `started_s`, the wall time from the start to the first forecast at a subscriber."""
        with ExitStack() as stack:
            broker = stack.enter_context(Broker())
            url = stack.enter_context(open_meteo.serve(self._default_models, self.world.observed))
            self.config.write_text(
                f'{roof.SITE_TOML}\n{broker.toml}\n[[meter]]\ntopic = "{METER_TOPIC}"\n\n'
                f'[[weather]]\nprovider = "open-meteo"\nurl = "{url}"\n'
                f'[satellite]\nurl = "{url}"\n' + more_toml
            )
            topic = f"edgepv/{SITE.name}/forecast"
            self._ems = broker.client(topic)
            module = [sys.executable, "-m", "benchmarks.costs.driven"]
            log = stack.enter_context((self.config.with_name("log")).open("wb"))
            began_s = time.perf_counter()
            self.process = subprocess.Popen(
                [*wrapper, *module, str(self.config), str(self.now_s), *flags],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True,
                cwd=Path(__file__).parents[2],
            )  # fmt: skip
            stack.enter_context(self.process)
            self.first = self._ems.next(topic).json
            self.started_s = time.perf_counter() - began_s
            # With the children that have ended, such as the one that read the config.
            self.started_cpu_s = sum(psutil.Process(self.process.pid).cpu_times()[:4])
            self._await_step()
            yield

    @property
    def model(self) -> str | None:
        current = ModelStore(self.state).current()
        return current.name if current else None

    def live(self, seconds: int, message_every_s: int = SLOT_S) -> None:
        """Let that much time pass at a stroke."""
        readings = self.world.readings.between(self.now_s, self.now_s + seconds)
        offsets_s = np.arange(0, SLOT_S, message_every_s)
        times_s = (readings.time_s[:, None] + offsets_s).ravel().tolist()
        powers_w = np.repeat(readings.power_w, len(offsets_s)).tolist()
        self.now_s += seconds
        order = json.dumps([self.now_s, list(zip(times_s, powers_w, strict=True))])
        print(order, file=self.process.stdin, flush=True)
        self._await_step()
        self._ems.forget()

    def _await_step(self) -> None:
        assert self.process.stdout
        if not self.process.stdout.readline():
            raise RuntimeError(f"the daemon ended: {self.config.with_name('log').read_text()}")

    def _default_models(self) -> list[WeatherRun]:
        newest = newest_run(self.world, self.now_s)
        return [_as_model(newest, model, self.now_s) for model in DEFAULT_MODELS]


def _as_model(run: WeatherRun, model: str, now_s: int) -> WeatherRun:
    """From yesterday to nine days ahead, with errors of its own that each of its runs renews."""
    time_s = floor_to(now_s, DAY_S) + np.arange(-DAY_S, 9 * DAY_S, HOUR_S)
    rows = (time_s - run.time_s[0]) // HOUR_S % len(run.time_s)
    seed = [DEFAULT_MODELS.index(model), now_s // (_RUNS_EVERY_H[model] * HOUR_S)]
    error = np.random.default_rng(seed).uniform(0.8, 1.2, len(run.time_s))
    fields = {name: (error * each).round(1)[rows] for name, each in run.fields.items()}
    return WeatherRun(model, now_s, time_s, HOUR_S, fields)


def proc_figure(pid: int, file: str, name: str) -> int:
    return int(Path(f"/proc/{pid}/{file}").read_text().partition(f"\n{name}:")[2].split()[0])
