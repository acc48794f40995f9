"""A hundred simulated sites against a thousand, on a real scheduler, for docs/results/fleet/.

example:
  python -m benchmarks.scale
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.cases import print_table
from benchmarks.loopback import Loopback
from edgepv.core.times import DAY_S, format_date
from edgepv_training.fleet.data.folder import write_fleet
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

# Short, so that a thousand sites take minutes. A few sites with a whole year tell the rest.
DAYS, SIZES, YEAR_SITES = 5, (100, 1000), 2
_TRAIN = "import sys; from edgepv_training.cli import main; sys.exit(main())"
_MIB = 2**20


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float  # of the command, the scheduler and the workers
    command_s: float
    worker_mib: float  # the larger peak of the two
    scheduler_mib: float
    command_mib: float


def measure(cluster: Loopback, words: Sequence[object]) -> Cost:
    servers = [psutil.Process(process.pid) for process in (cluster.scheduler, *cluster.workers)]

    def spent_s() -> float:
        return float(sum(sum(server.cpu_times()[:2]) for server in servers))

    before_s, started_s = spent_s(), time.monotonic()
    command = [sys.executable, "-c", _TRAIN, "fleet", *map(str, words)]
    process = subprocess.Popen([*command, "--scheduler", cluster.address], stdout=sys.stderr)
    # The kernel's own figure for a child starts from its parent's peak.
    command_mib = 0.0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        command_mib = max(command_mib, _peak_mib(process.pid))
        time.sleep(0.2)
    _, status, usage = ended
    if status:
        raise SystemExit(f"fleet {words[0]} failed")
    own_s = usage.ru_utime + usage.ru_stime
    scheduler_mib, *workers_mib = (_peak_mib(server.pid) for server in servers)
    return Cost(
        time.monotonic() - started_s, own_s + spent_s() - before_s, own_s,
        max(workers_mib), scheduler_mib, command_mib,
    )  # fmt: skip


def _peak_mib(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(f"{status}VmHWM: 0".partition("VmHWM:")[2].split()[0]) / 1024  # 0 once it has ended


def _costs(cluster: Loopback, scenario: Scenario, commands: Sequence[str]) -> dict[str, Cost]:
    last_day = format_date(scenario.start_s + (scenario.days - 1) * DAY_S)
    with tempfile.TemporaryDirectory() as name:
        fleet, models, out = (Path(name) / part for part in ("fleet", "models", "out.csv"))
        write_fleet(fleet, simulate(scenario))
        flags: dict[str, list[object]] = {
            "fit": ["--out", models, "--method", "star", "--method", "sites"],
            "backtest": [
                "--out", out, "--method", "star", "--from", last_day,
                "--every", "3h", "--horizon", "6h",
            ],
            "forecast": ["--out", out, "--model", models],
        }  # fmt: skip
        costs = {each: measure(cluster, [each, fleet, *flags[each]]) for each in commands}
        for folder, kind in ((fleet, "*.csv"), (models, "*.bundle"), (models, "states/*")):
            sizes = [path.stat().st_size for path in folder.glob(kind)]
            print(f"{scenario.sites} sites: {len(sizes)} of {kind}, {sum(sizes) / _MIB:.2f} MiB")
    return costs


@contextmanager
def _fresh_cluster() -> Iterator[Loopback]:
    with tempfile.TemporaryDirectory() as name, Loopback(Path(name)) as cluster:
        yield cluster


def _row(name: str, sites: object, cost: Cost) -> list[object]:
    figures = (
        cost.cpu_s, cost.command_s, cost.wall_s, cost.worker_mib, cost.scheduler_mib,
        cost.command_mib,
    )  # fmt: skip
    return [f"fleet {name}", sites, *(f"{figure:.0f}" for figure in figures)]


def main() -> None:
    header = [
        "Command", "Sites", "CPU, s", "Of it the command's", "Wall, s", "Worker, MiB",
        "Scheduler, MiB", "Command, MiB",
    ]  # fmt: skip
    small, large = (Scenario(sites, DAYS, weather=True) for sites in SIZES)
    with _fresh_cluster() as cluster:
        few = _costs(cluster, small, ["fit", "backtest"])
        # These workers have their libraries loaded by now, so what they spend is the sites'.
        year = _costs(cluster, Scenario(YEAR_SITES, 365, weather=True), ["fit", "forecast"])
    rows = [_row(name, YEAR_SITES, cost) for name, cost in year.items()]
    print_table("Simulated sites with a year", header, rows)
    with _fresh_cluster() as cluster:
        many = _costs(cluster, large, ["fit", "backtest"])
    rows = [
        _row(name, sites, costs[name])
        for name in few
        for sites, costs in zip(SIZES, (few, many), strict=True)
    ]
    print_table(f"Simulated sites with {DAYS} days", header, rows)
    ratios = [[n, many[n].cpu_s / few[n].cpu_s, many[n].wall_s / few[n].wall_s] for n in few]
    print_table("Ten times the sites (limit: 12)", ["Command", "CPU", "Wall"], ratios)


if __name__ == "__main__":
    main()
