"""Minutes to hours: the gateway beside the MAR paper's methods, on that paper's 70/30 split."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import forecast_runs
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv.history.folder import SiteFolder
from edgepv.models.trained.inputs import TrainingExample
from edgepv_training.compare.mar_paper import Series, forecast_rivals
from edgepv_training.progress import Announce, silent
from edgepv_training.report import plots
from edgepv_training.report.page import Section, Table
from edgepv_training.site.dataset import day_start_s
from edgepv_training.site.fit import Options
from edgepv_training.site.held_out import GATEWAY, rmse_pct
from edgepv_training.site.retrain import ONCE_S, backtest_retrained

TRAINING_SHARE = 0.7

_LEADS_S = (1800, HOUR_S, 3 * HOUR_S, 6 * HOUR_S)
_MOST_ISSUES = 4000


@dataclass(frozen=True)
class NearResults:
    from_s: int
    leads_s: tuple[int, ...]
    rmse_pct: Mapping[str, Sequence[float]]
    mar_order: int


def measure_near(
    folder: SiteFolder,
    examples: Sequence[TrainingExample],
    networks: bool,
    seed: int,
    announce: Announce = silent,
) -> NearResults:
    site, readings, step_s = folder.site, folder.readings, folder.readings.step_s
    taught = int(TRAINING_SHARE * len(examples))
    from_s = day_start_s(examples[taught])
    leads_s = tuple(sorted({step_s, *(lead for lead in _LEADS_S if lead % step_s == 0)}))
    leads = np.array(leads_s) // step_s - 1
    every_s = _stride(int(readings.time_s[-1] - from_s) // step_s, step_s) * step_s
    first_s = int(readings.time_s[readings.time_s >= from_s][0])
    schedule = Schedule(every_s, first_s % DAY_S, leads_s[-1], step_s, from_s)
    options = Options(networks=False, seed=seed)
    bundles: dict[str, Options | None] = {GATEWAY: None, "with a bundle": options}
    if networks and forecast_runs(folder.runs):
        bundles["with the reconciling TCN too"] = replace(options, reconcile=True)
    ours = {}
    for name, chosen in bundles.items():
        announce(f"nowcasts: {name}")
        if chosen is None:
            done = backtest(site, readings, folder.runs, schedule)
        else:
            done = backtest_retrained(site, readings, folder.runs, schedule, ONCE_S, chosen)
        ours[name] = done.power_w.reshape(-1, leads[-1] + 1)[:, leads] / site.capacity_w
    time_s = done.time_s.reshape(-1, leads[-1] + 1)[:, leads]
    series = Series.of(site, readings)
    issues = series.index(np.unique(done.issue_s))
    rivals, order = forecast_rivals(series, issues, leads, networks, seed, announce)
    errors = np.array([*rivals.values(), *ours.values()]) - series.measured_pu[series.index(time_s)]
    counted = scoring.sun_is_up(site, time_s.ravel(), step_s).reshape(time_s.shape)
    errors[:, ~counted | np.isnan(errors).any(axis=0)] = np.nan
    rmse = {n: [*map(rmse_pct, e.T)] for n, e in zip([*rivals, *ours], errors, strict=True)}
    return NearResults(from_s, leads_s, rmse, order)


def near_section(results: NearResults, has_weather: bool) -> Section:
    header = ["Method", *map(lead_name, results.leads_s)]
    hours = [lead_s / HOUR_S for lead_s in results.leads_s]
    shown = ("clear-sky persistence", "AR", "MAR", "CNN", "LSTM", GATEWAY, "with a bundle")
    series = {name: values for name, values in results.rmse_pct.items() if name in shown}
    text = (
        f"Scored from {format_date(results.from_s)} on; the models were fitted on the "
        f"{100 * TRAINING_SHARE:.0f} % of the days before. "
        f"AR, MAR (of order {results.mar_order}, from the "
        "partial autocorrelation), the CNN and the LSTM follow Marikkar et al. and see only the "
        f"readings. The gateway keeps learning{', and has the weather too' * has_weather}."
    )
    table = Table.of_errors("RMSE in % of kWp, by lead", header, results.rmse_pct)
    plot = plots.lines("Error by lead, to six hours", hours, series, "hours ahead")
    return Section("Minutes to hours", [text, table, plot])


def lead_name(lead_s: int) -> str:
    return f"{lead_s // 60} min" if lead_s % HOUR_S else f"{lead_s // HOUR_S} h"


def _stride(readings: int, step_s: int) -> int:
    """Return the number of readings between issues: few issues, but at every time of day."""
    stride = max(1, -(-readings // _MOST_ISSUES))
    while math.gcd(stride, DAY_S // step_s or 1) > 1:
        stride += 1
    return stride
