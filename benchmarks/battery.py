"""What a battery controller pays for planning on each forecast. See docs/reference/battery.md.

example:
  python -m benchmarks.battery
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from benchmarks import shared_data
from benchmarks.cases import EIGHT, DayAheadCase, Row, print_table, run_parts, site_folder
from benchmarks.simulated_battery import PLAN_EVERY_H, PLAN_H, House, Tariff, bill_eur, plan
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest

KWP = 8
YEARLY_LOAD_KWH = 4500
ROOFS = [case for case in EIGHT if case.name in ("gefcom-1", "oibc", "hebei-08")]
LOADS = ("kelowna", "aew-a")
TARIFFS = {
    "Export capped at 3 kW": Tariff(night_eur=0.30, day_eur=0.30, export_cap_kw=3),
    "Cheap nights": Tariff(night_eur=0.18, day_eur=0.34),
    "Both": Tariff(night_eur=0.18, day_eur=0.34, export_cap_kw=3),
    "Cheap nights, very dear days": Tariff(night_eur=0.18, day_eur=0.90),
}
# The scenarios that a plan rests on, with their weights. The three are weighted by Swanson's rule.
PLANS: Mapping[str, Mapping[str, float]] = {
    "Mean": {"mean": 1},
    "P10": {"p10": 1},
    "P50": {"p50": 1},
    "P90": {"p90": 1},
    "Three scenarios": {"p10": 0.3, "p50": 0.4, "p90": 0.3},
    "Hindsight": {"hindsight": 1},
}
_LOAD_MEMORY_DAYS = 7


@dataclass(frozen=True, eq=False)
class Roof:
    """A real site's hours, scaled to a house."""

    time_s: Ints  # from the first plan to the end of the last
    pv_kw: Floats
    forecasts_kw: Mapping[str, Floats]  # each as (plans, hours)


def forecast_roof(case: DayAheadCase) -> Roof:
    """Takes at most a year. An hour without a reading is taken to have made what was forecast."""
    folder, every_s = site_folder(case.name), PLAN_EVERY_H * HOUR_S
    to_s = min(case.to_s, case.from_s + 365 * DAY_S)
    schedule = Schedule(every_s, 0, PLAN_H * HOUR_S, HOUR_S, case.from_s, to_s)
    made = backtest(folder.site, folder.readings, folder.runs, schedule)
    scale = KWP / folder.site.capacity_w
    columns = {"mean": made.power_w, **{f"p{100 * q:g}": w for q, w in made.quantiles_w.items()}}
    forecasts_kw = {name: scale * each.reshape(-1, PLAN_H) for name, each in columns.items()}
    time_s = np.arange(made.time_s[0], made.time_s[-1] + HOUR_S, HOUR_S)
    newest_kw = np.append(forecasts_kw["mean"][:-1, :PLAN_EVERY_H], forecasts_kw["mean"][-1])
    pv_kw = scale * scoring.measured_w(folder.readings, time_s, HOUR_S)
    pv_kw = np.where(np.isnan(pv_kw), newest_kw, np.maximum(pv_kw, 0))
    return Roof(time_s, pv_kw, forecasts_kw)


def by_plan(hourly: Floats) -> Floats:
    return np.lib.stride_tricks.sliding_window_view(hourly, PLAN_H)[::PLAN_EVERY_H]


def real_load_kw(name: str, local: pd.DatetimeIndex, is_southern: bool) -> Floats:
    """Gives a building's latest load in the same season and at the same hour of the clock."""
    table = pd.read_csv(
        shared_data() / "sites" / name / "load.csv.gz", index_col=0, parse_dates=True
    )
    load = table["load_w"].clip(lower=0).resample("h").mean().dropna()
    there = pd.DatetimeIndex(load.index).tz_convert(site_folder(name).site.timezone)
    year = load.groupby([there.day_of_year, there.hour]).last()
    days = (local.day_of_year + 182 * is_southern - 1) % 365 + 1
    hourly_w = year.reindex(pd.MultiIndex.from_arrays([days, local.hour])).ffill().bfill()
    return np.asarray(hourly_w / year.mean() * YEARLY_LOAD_KWH / 8760)


def yearly_bills(
    case: DayAheadCase, roof: Roof, load: str
) -> Iterator[tuple[str, dict[str, float]]]:
    site, memory_h = site_folder(case.name).site, 24 * _LOAD_MEMORY_DAYS
    hours_s = np.arange(roof.time_s[0] - memory_h * HOUR_S, roof.time_s[-1] + HOUR_S, HOUR_S)
    zone = ZoneInfo(site.timezone)
    local = pd.DatetimeIndex([datetime.fromtimestamp(each, zone) for each in hours_s.tolist()])
    load_kw = real_load_kw(load, local, site.latitude < 0)
    # The controller expects each hour's load to be the mean of that hour in the week before.
    weeks = np.lib.stride_tricks.sliding_window_view(load_kw[:-1], memory_h)
    expected_kw, clock_h = weeks[:, ::24].mean(axis=1), np.asarray(local.hour)[memory_h:]
    for name, tariff in TARIFFS.items():
        prices = tariff.prices_eur(clock_h)
        house = House(tariff, prices, roof.pv_kw - load_kw[memory_h:])
        costs = {
            scenario: plan(House(tariff, by_plan(prices), pv_kw - by_plan(expected_kw)))
            for scenario, pv_kw in roof.forecasts_kw.items()
        }
        costs["hindsight"] = plan(House(tariff, by_plan(prices), by_plan(house.surplus_kw)))
        plans = {
            label: np.sum([weight * costs[each] for each, weight in weights.items()], axis=0)
            for label, weights in PLANS.items()
        }
        per_year = 8760 / (PLAN_EVERY_H * len(costs["mean"]))
        bills = {label: bill_eur(house, each) for label, each in {**plans, "No plan": None}.items()}
        yield name, {label: per_year * eur for label, eur in bills.items()}


def battery() -> None:
    found: dict[str, list[dict[str, float]]] = {name: [] for name in TARIFFS}
    for case in ROOFS:
        roof = forecast_roof(case)
        for load in LOADS:
            for name, bills in yearly_bills(case, roof, load):
                found[name].append(bills)
    labels = [*list(PLANS)[1:], "No plan"]

    def row(name: str) -> Row:
        extra = np.array(
            [[bills[each] - bills["Mean"] for bills in found[name]] for each in labels]
        )
        return [name, *(f"{e.mean():+z.0f} ({e.min():+z.0f} to {e.max():+z.0f})" for e in extra)]

    title = "Euros a year more than planning on the mean: the mean of six houses, and their range"
    print_table(title, ["Tariff", *labels], map(row, TARIFFS))


if __name__ == "__main__":
    run_parts(battery)
