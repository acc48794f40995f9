"""The report's sections on the uncertainty bands: their reliability, and sample days."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes

from edgepv.core.series import Bools
from edgepv.core.times import HOUR_S
from edgepv_training.compare.day_ahead import BUNDLE, LEVELS, Results, months
from edgepv_training.report import plots
from edgepv_training.report.page import Picture, Section
from edgepv_training.site.held_out import GATEWAY, rmse_pct


def sample_days(results: Results, timezone: str) -> Section:
    name = BUNDLE if BUNDLE in results.methods else GATEWAY
    errors = results.errors_pu(results.daily, (name,))[name][results.daily].reshape(-1, 24)
    lit = results.sun_up[results.daily].reshape(-1, 24).sum(axis=1)
    days = np.flatnonzero(np.isfinite(errors).sum(axis=1) >= np.maximum(0.8 * lit, 1))
    ranked = sorted(days, key=lambda day: rmse_pct(errors[day]))
    issues_s = np.unique(results.gateway.issue_s[results.daily])
    places = {"A good day": 0.1, "The median day": 0.5, "A poor day": 0.9, "The worst day": 1.0}
    pictures = []
    for title, place in places.items() if ranked else ():
        day = ranked[round(place * (len(ranked) - 1))]
        rows = results.daily & (results.gateway.issue_s == issues_s[day])
        pictures.append(_day(results, name, rows, title, ZoneInfo(timezone)))
    whose = BUNDLE if name == BUNDLE else f"of the {GATEWAY}"
    text = f"The forecast {whose}, on the days at 10, 50, 90 and 100 % when ranked by error."
    return Section("Sample days", [text, *pictures])


def _day(results: Results, name: str, rows: Bools, title: str, zone: ZoneInfo) -> Picture:
    forecast = results.methods[name]
    noon = datetime.fromtimestamp(forecast.time_s[rows][0] + 12 * HOUR_S, zone)
    hours = noon.hour + noon.minute / 60 + np.arange(24) - 11.5
    unit, per_w = ("MW", 1e-6) if results.capacity_w >= 2e6 else ("kW", 1e-3)

    def draw(axes: Axes) -> None:
        low, high = (forecast.quantiles_w[level][rows] * per_w for level in (0.1, 0.9))
        axes.fill_between(hours, low, high, alpha=0.2, linewidth=0, label="P10 to P90")
        axes.plot(hours, forecast.power_w[rows] * per_w, label="forecast")
        axes.plot(hours, results.measured_w[rows] * per_w, "k.-", linewidth=1, label="measured")
        axes.set(xlabel="local time, h", ylabel=unit, xlim=hours[[0, -1]])
        axes.set_xticks(np.arange(3, 22, 3))
        axes.set_ylim(0, per_w * max(results.capacity_w, np.nanmax(results.measured_w[rows])))

    return plots.picture(f"{title}: {noon:%Y-%m-%d}", draw, 2.9)


def reliability(results: Results) -> Section:
    counted = results.daily & results.sun_up & ~np.isnan(results.measured_w)
    banded = {n: results.methods[n].quantiles_w for n in (GATEWAY, BUNDLE) if n in results.methods}

    def share_pct(hits: Bools, rows: Bools = counted) -> float:
        return 100 * float(hits[rows & counted].mean()) if (rows & counted).any() else np.nan

    def draw(axes: Axes) -> None:
        axes.plot([0, 100], [0, 100], "--", color="#777777", linewidth=1, label="ideal")
        for name, band in banded.items():
            below = [share_pct(results.measured_w < band[level]) for level in LEVELS]
            axes.plot(100 * np.array(LEVELS), below, "o-", markersize=3, label=name)
        axes.set(xlabel="forecast quantile, %", ylabel="hours measured below it, %")

    by_month = months(results)
    coverage = {
        name: [
            share_pct((band[0.1] <= results.measured_w) & (results.measured_w <= band[0.9]), rows)
            for rows in by_month.values()
        ]
        for name, band in banded.items()
    }
    caption = "Hours between P10 and P90, by month. The aim is 80 %."
    return Section(
        "Reliability",
        [
            plots.picture("A quantile is right if that share of the hours falls below it.", draw),
            plots.lines(caption, list(by_month), coverage, "", "% of daylight hours"),
        ],
    )
