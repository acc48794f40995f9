"""Every method side by side on one site's history, as a report."""

import numpy as np

from edgepv.core.series import forecast_runs
from edgepv.core.times import format_date
from edgepv.forecaster import replay
from edgepv.history.folder import SiteFolder
from edgepv_training.compare import bands, day_ahead, gap_paper, gap_section, near
from edgepv_training.progress import Announce, silent
from edgepv_training.report.page import render
from edgepv_training.site.dataset import day_start_s, has_forecast
from edgepv_training.site.fit import LEAST_DAYS, Options, TooLittleHistory, has_tensorflow

# The gap paper trains on three months, which were a quarter of its data.
TRAINING_DAYS = 90
LEAST_COMPARED_DAYS = 35


def compare(
    folder: SiteFolder, retrain_s: int, networks: bool, seed: int, announce: Announce = silent
) -> str:
    """Compare every method on the folder, and return the report as HTML."""
    site, readings = folder.site, folder.readings
    announce("replaying the history as the gateway saw it")
    end_s = int(readings.time_s.max(initial=0)) + readings.step_s
    examples = [
        each for each in replay.training_examples(site, readings, folder.runs, end_s) if each.near
    ]
    if len(examples) < LEAST_COMPARED_DAYS:
        raise TooLittleHistory(
            f"a comparison needs {LEAST_COMPARED_DAYS} days of usable readings, and there are "
            f"{len(examples)}; add history"
        )
    summary = (
        f"{site.capacity_w / 1000:,g} kWp, with {len(examples):,} days of usable readings from "
        f"{format_date(readings.time_s[0])} to {format_date(end_s - 1)}. Each forecast used only "
        "earlier data. Errors are in % of kWp, over the time that the sun is up."
    )
    if networks and not has_tensorflow():
        summary += " The networks are left out: they need the extra 'neural'."
        networks = False
    from_s = day_start_s(examples[int(np.clip(len(examples) // 3, LEAST_DAYS + 1, TRAINING_DAYS))])
    bundles = _bundles(folder, sum(map(has_forecast, examples)), networks, seed)
    results = day_ahead.hold_contest(folder, from_s, bundles, retrain_s, announce)
    hours = gap_paper.Hours.of(site, readings, examples)
    variants = gap_paper.forecast_variants(hours, from_s, networks, seed, announce)
    for variant in (gap_paper.BEST_LSTM, gap_paper.BEST_TREES):
        if variant in variants:
            name = f"the paper's {variant.learner}"
            results = results.joined_by(name, int(hours.time_s[0]), variants[variant])
    nowcasts = near.measure_near(folder, examples, networks, seed, announce)
    announce("drawing the report")
    sections = [
        day_ahead.overview(results, retrain_s),
        bands.sample_days(results, site.timezone),
        bands.reliability(results),
        near.near_section(nowcasts, bool(forecast_runs(folder.runs))),
        gap_section.gap_section(hours, variants),
    ]
    return render(f"Forecasts for {site.name}, compared", summary, sections)


def _bundles(
    folder: SiteFolder, weather_days: int, networks: bool, seed: int
) -> dict[str, Options]:
    if weather_days < LEAST_COMPARED_DAYS:
        return {}
    bundles = {day_ahead.BUNDLE: Options("xgboost", seed=seed)}
    if networks:
        bundles["with an LSTM bundle"] = Options("lstm", seed=seed)
        if len({run.source for run in forecast_runs(folder.runs)}) > 1:
            bundles["with the blending TCN"] = Options("none", blend=True, seed=seed)
    return bundles
