"""Roofs in simulated houses, scored against what they could have given.

The simulated roof needs no shared data. The real sites are scaled to its 6 kWp.

example:
  python -m benchmarks.homes
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import EIGHT, HOME, Row, print_table, site_folder
from edgepv.config import parse_config
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.demo import house, roof
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv.forecaster.forecaster import Forecaster

DAYS, SCORED_FROM_DAY = 100, 20
HOUSES = {
    "Battery, no export": house.House(),
    "No battery, no export": house.House(battery_kwh=0),
    "No battery, 3 kW export": house.House(battery_kwh=0, export_limit_w=3000),
}
# Each with its first day.
REAL = (
    (EIGHT[0], "2013-09-01"),
    (EIGHT[3], "2023-06-01"),
    (EIGHT[6], "2018-08-01"),
    (HOME, "2025-07-15"),
)


def _row(name: str, site: Site, possible: Readings, runs: Sequence[WeatherRun], at_h: int) -> Row:
    first_s = int(possible.time_s[0])

    def cell(readings: Readings) -> str:
        warned = []

        def note(forecaster: Forecaster, issue_s: int) -> None:
            if not warned and forecaster.clock_s:
                codes = {each.code for each in forecaster.report().warnings}
                warned.extend([(issue_s - first_s) // DAY_S] * ("throttled" in codes))

        made = backtest(site, readings, runs, Schedule(at_s=at_h * HOUR_S), before_issue=note)
        rows = made.time_s >= first_s + SCORED_FROM_DAY * DAY_S
        score = scoring.score(site, possible, made, rows)
        return f"{score.rmse_pct:.1f}" + (f" (day {warned[0]})" if warned else "")

    cells = [cell(possible), cell(replace(possible, power_w=possible.power_w * np.nan))]
    for home in HOUSES.values():
        harvested = house.simulate(home, possible, site.longitude).harvested
        cells.append(f"{cell(harvested)} / {cell(replace(harvested, curtailed=None))}")
    return name, *cells


def _sites() -> Iterator[Row]:
    start_s = parse_time("2026-03-01")
    world = roof.simulate(start_s, start_s + DAYS * DAY_S)
    site = parse_config(roof.SITE_TOML, Path()).site
    yield _row("simulated", site, world.readings, world.runs, 5)
    for case, first in REAL if shared_data().is_dir() else ():
        folder, start_s = site_folder(case.name), parse_time(first)
        factor = 1000 * roof.KWP / folder.site.capacity_w
        arrays = tuple(replace(a, kwp=factor * a.kwp, inverter=None) for a in folder.site.arrays)
        readings = folder.readings.between(start_s, start_s + DAYS * DAY_S)
        yield _row(
            case.name,
            replace(folder.site, arrays=arrays, inverters=()),
            replace(readings, power_w=factor * readings.power_w),
            [run for run in folder.runs if run.issue_s > start_s - 2 * DAY_S],
            case.at_h,
        )


if __name__ == "__main__":
    title = "Throttled roofs: RMSE with a signal / without (and the day of the warning)"
    print_table(title, ["Site", "Unthrottled", "No meter", *HOUSES], _sites())
