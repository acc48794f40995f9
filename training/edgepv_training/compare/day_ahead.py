"""The days ahead: every method's forecasts for one set of hours, and what they show."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.history.folder import SiteFolder
from edgepv_training.progress import Announce
from edgepv_training.report import plots
from edgepv_training.report.page import Picture, Section, Table, number
from edgepv_training.site.fit import Options
from edgepv_training.site.held_out import GATEWAY, rmse_pct
from edgepv_training.site.retrain import backtest_retrained

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
BUNDLE = "with a bundle"

# Lead times are grouped by the spacing of the issues, so that each group covers every time of day.
_EVERY_H = 6
_HORIZON_H = 48


@dataclass(frozen=True, eq=False)
class Results:
    """Every method's forecasts, for the same rows as `gateway`. Power is in W, or NaN."""

    capacity_w: float
    gateway: Forecasts
    measured_w: Floats
    sun_up: Bools
    methods: Mapping[str, Forecasts]

    @property
    def lead_h(self) -> Floats:
        return (self.gateway.time_s - self.gateway.issue_s) / HOUR_S

    @property
    def daily(self) -> Bools:
        """The rows in the first 24 hours of the forecasts that were issued at solar midnight."""
        issue_s = self.gateway.issue_s
        at_midnight: Bools = (issue_s - issue_s[0]) % DAY_S == 0
        return at_midnight & (self.lead_h < 24)

    def errors_pu(self, rows: Bools, names: tuple[str, ...] = ()) -> dict[str, Floats]:
        """Return each named method's errors, on the daylight rows that all of them forecast."""
        names = tuple(name for name in names or self.methods if name in self.methods)
        errors = np.array([self.methods[name].power_w for name in names]) - self.measured_w
        errors[:, ~(rows & self.sun_up) | np.isnan(errors).any(axis=0)] = np.nan
        return dict(zip(names, errors / self.capacity_w, strict=True))

    def joined_by(self, name: str, start_s: int, hourly_pu: Floats) -> "Results":
        """Add a method that forecasts once a day, given as hourly values from `start_s`."""
        index = (self.gateway.time_s - start_s) // HOUR_S
        power_w = self.capacity_w * hourly_pu[np.minimum(index, len(hourly_pu) - 1)]
        power_w[~self.daily] = np.nan
        added = replace(self.gateway, power_w=power_w, quantiles_w={})
        return replace(self, methods={**self.methods, name: added})


def hold_contest(
    folder: SiteFolder,
    from_s: int,
    bundles: Mapping[str, Options],
    retrain_s: int,
    announce: Announce,
) -> Results:
    """Backtest every method from `from_s` on, which must be a solar midnight."""
    site, readings, runs = history = folder.site, folder.readings, folder.runs
    schedule = Schedule(_EVERY_H * HOUR_S, from_s % DAY_S, _HORIZON_H * HOUR_S, HOUR_S, from_s)
    announce("days ahead: physics, and the gateway alone")
    gateway = backtest(*history, schedule, levels=LEVELS)
    methods = {
        "yesterday": scoring.yesterday(readings, gateway),
        "physics": replace(scoring.physics(site, readings, runs, schedule), quantiles_w={}),
        GATEWAY: gateway,
    }
    for name, options in bundles.items():
        announce(f"days ahead: {name}")
        methods[name] = backtest_retrained(*history, schedule, retrain_s, options, levels=LEVELS)
    measured_w = scoring.measured_w(readings, gateway.time_s, HOUR_S)
    sun_up = scoring.sun_is_up(site, gateway.time_s, HOUR_S)
    return Results(site.capacity_w, gateway, measured_w, sun_up, methods)


def overview(results: Results, retrain_s: int) -> Section:
    errors = results.errors_pu(results.daily)
    rmse = {name: rmse_pct(values) for name, values in errors.items()}
    counted = ~np.isnan(errors[GATEWAY])
    rows = []
    for name in sorted(rmse, key=rmse.__getitem__) if counted.any() else ():
        error, band = 100 * errors[name][counted], results.methods[name].quantiles_w
        inside = np.nan
        if band:
            within = (band[0.1] <= results.measured_w) & (results.measured_w <= band[0.9])
            inside = 100 * within[counted].mean()
        skill = 100 * (1 - rmse[name] / max(rmse["yesterday"], 1e-9))
        figures = map(number, (rmse[name], np.abs(error).mean(), error.mean()))
        rows.append([name, *figures, number(skill, 0, " %"), number(inside, 0, " %")])
    text = (
        f"Hourly forecasts for the day, issued at solar midnight from "
        f"{format_date(results.gateway.issue_s[0])} on, over the {counted.sum():,} daylight hours "
        "that every method covers. Skill is the reduction in RMSE against yesterday's power. "
        "Physics learns nothing, and the paper's models learn nothing after that date."
    )
    if BUNDLE in rmse:
        text += f" Bundles are fitted anew every {retrain_s / DAY_S:g} days, on earlier data only."
    header = ["Method", "RMSE", "MAE", "Bias", "Skill", "In P10–P90"]
    table = Table("Errors in % of kWp, best first", header, rows, frozenset({(0, 1)}))
    return Section("Day ahead", [text, table, _by_month(results), _by_lead(results)])


def months(results: Results) -> dict[str, Bools]:
    month = results.gateway.issue_s.astype("datetime64[s]").astype("datetime64[M]")
    return {str(each): results.daily & (month == each) for each in np.unique(month)}


def _by_month(results: Results) -> Picture:
    return _curves(results, "Error by month", months(results), "")


def _by_lead(results: Results) -> Picture:
    groups = {
        f"{first}–{first + _EVERY_H}": results.lead_h // _EVERY_H == first // _EVERY_H
        for first in range(0, _HORIZON_H, _EVERY_H)
    }
    caption = "Error by lead. It rises steeply where the folder's weather forecasts end."
    return _curves(results, caption, groups, "hours ahead")


def _curves(results: Results, caption: str, groups: Mapping[str, Bools], label: str) -> Picture:
    everywhere = np.ones(len(results.sun_up), dtype=bool)
    errors = results.errors_pu(everywhere, (GATEWAY, BUNDLE, "physics", "yesterday"))
    series = {n: [rmse_pct(e[rows]) for rows in groups.values()] for n, e in errors.items()}
    return plots.lines(caption, list(groups), series, label)
