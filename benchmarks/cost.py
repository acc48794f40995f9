"""What edgepv costs a gateway: the tables of docs/results/cost.md. Run it on a quiet Linux machine.

example:
  python -m benchmarks.cost --write memory disk
"""

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks import shared_data
from benchmarks.cases import site_folder
from benchmarks.costs import daemon, history, pages, release, speed, training
from benchmarks.costs.gateway import SITE, simulate, taught
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.demo.roof import World
from edgepv_training.site.fit import Options, fit_bundle

PAGE = Path(__file__).parents[1] / "docs" / "results/cost.md"
START_S, END_S = parse_time("2026-01-02"), parse_time("2026-12-26")
# A morning, after two months of history.
NOW_S = START_S + 64 * DAY_S + 14 * HOUR_S
GAPS = {"trees": "xgboost", "LSTM": "lstm"}


@dataclass(frozen=True)
class Row:
    what: str
    figure: float
    unit: str = ""
    limit: float | None = None
    aim: float | None = None

    def __str__(self) -> str:
        digits = 0 if self.figure >= 100 else 1 if self.figure >= 3 else 2
        cells = [f"{round(self.figure, digits) + 0.0:.{digits}f} {self.unit}".strip()]
        cells += ["" if goal is None else f"{goal:g}" for goal in (self.limit, self.aim)]
        return f"| {self.what} | {' | '.join(cells)} | {self.verdict} |"

    @property
    def verdict(self) -> str:
        if self.limit is None:
            return ""
        if self.figure > self.limit:
            return "**missed**"
        return "aim met" if self.aim is not None and self.figure <= self.aim else "met"


@cache
def world() -> World:
    return simulate(START_S, END_S)


@cache
def bundle(kind: str) -> bytes:
    return fit_bundle(SITE, world().readings, world().runs, Options(GAPS[kind]), until_s=NOW_S).data


@cache
def footprint(kind: str) -> daemon.Footprint:
    return daemon.footprint(world(), NOW_S, bundle(kind))


def memory() -> Iterator[Row]:
    yield Row("Daemon's peak, trees", footprint("trees").resident_mib, "MiB", 60, 50)
    yield Row("Daemon's peak, LSTM", footprint("LSTM").resident_mib, "MiB", 72, 64)
    yield Row("pvlib child's peak", footprint("trees").sun_child_mib, "MiB")
    yield Row("Weather child's peak", footprint("trees").weather_child_mib, "MiB")


def page() -> Iterator[Row]:
    cost = pages.cost(world(), NOW_S, bundle("trees"))
    for view, cpu_s in cost.cpu_s.items():
        yield Row(f"CPU time of a page: {view}", cpu_s, "s", 0.3, 0.05)
    yield Row("Daemon's peak with `[http]`, no page opened", cost.unopened_mib, "MiB", 60, 50)
    yield Row("Daemon's peak while pages are opened", cost.resident_mib, "MiB", 60, 50)


def growth() -> Iterator[Row]:
    settled_mib, last_mib = daemon.growth_mib(world(), START_S + DAY_S, END_S, bundle("trees"))
    # Less than 1 MiB is within the allocator's play.
    yield Row("Daemon's growth from day 60 to day 357", last_mib - settled_mib, "MiB", 1)


def time() -> Iterator[Row]:
    ours_ms, theirs_ms = speed.api_and_modelchain_ms(world(), NOW_S)
    yield Row("New weather and a 72 h forecast, in Python", ours_ms, "ms")
    yield Row(
        "The same over one run of pvlib's ModelChain", ours_ms / theirs_ms, "times", 0.35, 0.2
    )
    for kind in ("no bundle", *GAPS):
        models = bundle(kind) if kind in GAPS else None
        anew_ms, usual_ms = speed.publication_ms(world(), NOW_S, models)
        yield Row(f"Publication after new weather, {kind}", anew_ms, "ms")
        yield Row(f"Publication after a reading, {kind}", usual_ms, "ms")


def start() -> Iterator[Row]:
    for kind in GAPS:
        yield Row(f"Start to first publication, {kind}", footprint(kind).start_s, "s", 0.6)
        yield Row(f"CPU time of that start, {kind}", footprint(kind).start_cpu_s, "s")


def disk() -> Iterator[Row]:
    yield Row("`learner.state`", len(taught(world(), NOW_S).save()) / 1000, "kB", 500)
    for rate, every_s in (("a reading a second", 1), ("a reading every 5 min", 300)):
        wear = daemon.wear(world(), NOW_S, bundle("trees"), every_s)
        yield Row(f"Written by the daemon, {rate}", wear.process_mb, "MB", 3, 1)
        if wear.device_mb is not None:
            yield Row(f"Written to the device, {rate}", wear.device_mb, "MB", 3, 1)
        if wear.syncs is not None:
            yield Row(f"Syncs, {rate}", wear.syncs)


def commands() -> Iterator[Row]:
    return _command_rows(1100, "1,100 days")


def decade() -> Iterator[Row]:
    return _command_rows(3650, "ten years")


def _command_rows(days: int, span: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        for what, cost in history.costs(Path(scratch), days):
            limit, aim = (250, 150) if "import" in what else (150, 80)
            yield Row(f"{what}, {span}", cost.peak_mib, "MiB", limit, aim)
            if what == "`export`":
                yield Row(f"CPU time of {what}, {span}", cost.cpu_s, "s")


def day_ahead() -> Iterator[Row]:
    turns = release.backtest(_turns(), "gefcom-2", "--to", "2013-03-31")
    return _release_rows("Day-ahead backtest of a year", turns)


def nowcast() -> Iterator[Row]:
    flags = ("--every", "10min", "--step", "10min", "--horizon", "3h")
    turns = release.backtest(_turns(), "bangkok-ghi", *flags)
    return _release_rows("Nowcast backtest of a year", turns)


def relearning() -> Iterator[Row]:
    return _release_rows("Learning three years anew", release.relearning(_turns(), 3 * 365))


def _turns() -> int:
    return int(os.environ.get("EDGEPV_TURNS", "3"))


def _release_rows(what: str, turns: release.Turns) -> Iterator[Row]:
    yield Row(what, turns.ours_s, "s")
    yield Row(f"{what}, in {release.VERSION}", turns.released_s, "s")
    yield Row(f"{what}, over {release.VERSION}'s time", turns.ratio, "times", 1, 0.5)


def tenfold() -> Iterator[Row]:
    ratio = speed.tenfold_ratio(site_folder("gefcom-2"), 73)
    yield Row("Backtest of 730 days against 73", ratio, "times", 12)


def fitting() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "year.bundle")
        words = ["fit", shared_data() / "sites" / "gefcom-2", "--gap", "xgboost", "--out", out]
        program = "from edgepv_training.cli import main; raise SystemExit(main())"
        year_s = release.program_s(release.CHECKOUT, program, *words, "--until", "2013-04-01")
        yield Row("`fit` with trees on a year (gefcom-2)", year_s, "s", 15)
        yield Row("Its bundle", out.stat().st_size / 1000, "kB", 500, 150)
    yield Row("A bundle with an LSTM (simulated)", len(bundle("LSTM")) / 1000, "kB", 500, 150)
    folder = site_folder("gefcom-2")
    ratio = training.fit_s(folder, 360) / training.fit_s(folder, 36)
    yield Row("`fit` on 360 days against 36", ratio, "times", 12)
    for kind, loss_pct in training.quantizing_loss_pct(folder).items():
        yield Row(f"Rise in RMSE from quantizing, {kind}", loss_pct, "%", 0.5)


def peers() -> Iterator[Row]:
    for name, title in (("modelchain", "pvlib ModelChain"), ("quartz", "Quartz Solar")):
        if found := speed.peer(name):
            yield Row(f"{title}, one forecast", found["ms"], "ms")
            yield Row(f"{title}, peak memory", found["peak_mib"], "MiB")
        else:
            print(f"{title} is left out: EDGEPV_QUARTZ_PYTHON names no Python.", file=sys.stderr)


TABLES: dict[str, Callable[[], Iterator[Row]]] = {
    table.__name__: table
    for table in (
        memory, page, growth, time, start, disk, commands, decade,
        day_ahead, nowcast, relearning, tenfold, fitting, peers,
    )
}  # fmt: skip
ON_REAL_DATA = ("day_ahead", "nowcast", "tenfold", "fitting")


def write(row: Row) -> None:
    """In place of the page's row of the same name."""
    line = rf"^\| {re.escape(row.what)} \|.*"
    text, found = re.subn(line, str(row), PAGE.read_text(), flags=re.MULTILINE)
    if not found:
        raise SystemExit(f"{PAGE} has no row {row.what!r}; add one")
    PAGE.write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument(
        "--write", action="store_true", help="put the figures into docs/results/cost.md"
    )
    args = parser.parse_args()
    for name in set(args.tables) - set(TABLES):
        parser.error(f"no table is named {name!r}")
    # For every child: one thread, as `edgepv` sets it, and bytecode, as an install has it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print("| | Measured | Limit | Aim | |\n|---|---|---|---|---|")
    for name in args.tables or TABLES:
        if name in ON_REAL_DATA and not shared_data().exists():
            print(f"The {name} rows need the real data in {shared_data()}.", file=sys.stderr)
            continue
        for row in TABLES[name]():
            print(row, flush=True)
            if args.write:
                write(row)


if __name__ == "__main__":
    main()
