"""The whole distribution, as GEFCom2014 scored it. See docs/results/methods-compared.md.

example:
  python -m benchmarks.pinball
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.cases import EIGHT, print_table, run_parts, site_folder
from edgepv.bundles import load_bundle
from edgepv.core.series import WeatherRun
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation import scoring
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.history.folder import SiteFolder
from edgepv.models.trained.inputs import TrainingExample
from edgepv.physics.ephemeris import sun_source
from edgepv_training.site.fit import Options, fit_examples

LEVELS = np.arange(1, 100) / 100
MONTHS_S = np.arange("2013-07", "2014-07", dtype="datetime64[M]").astype("datetime64[s]")


def joined_with_next(runs: Sequence[WeatherRun]) -> list[WeatherRun]:
    """A run ends at 10:00 local time. Entrants had the next day's too, as no gateway could."""
    return [
        replace(
            run,
            time_s=np.append(run.time_s, after.time_s),
            fields={name: np.append(v, after.fields[name]) for name, v in run.fields.items()},
        )
        for run, after in pairwise(runs)
    ] + [runs[-1]]


def month_loss(
    folder: SiteFolder, gateway: Forecaster, runs: Sequence[WeatherRun], start_s: int, end_s: int
) -> float:
    silent = folder.readings.between(0, 0)
    quantiles_w = np.hstack([
        gateway.forecast(t, end_s=t + DAY_S, live=False).quantiles_w([*LEVELS], HOUR_S)
        for t in replay(gateway, silent, runs, range(start_s, end_s, DAY_S))
    ])  # fmt: skip
    measured_w = scoring.measured_w(folder.readings, np.arange(start_s, end_s, HOUR_S), HOUR_S)
    miss = (measured_w - quantiles_w) / folder.site.capacity_w
    return float(np.nanmean(np.maximum(LEVELS[:, None] * miss, (LEVELS[:, None] - 1) * miss)))


def zone_losses(folder: SiteFolder) -> dict[tuple[str, str], float]:
    """Each month is forecast by a copy of the gateway whose meter has fallen silent."""
    site, sun, edges_s = folder.site, sun_source(folder.site), MONTHS_S.astype(np.int64).tolist()
    examples: list[TrainingExample] = []
    alone = Forecaster(site, sun)
    bundled = Forecaster(site, sun, on_example=examples.append)
    replays = [replay(each, folder.readings, folder.runs, edges_s) for each in (alone, bundled)]
    losses = defaultdict(list)
    for (start_s, end_s), *_ in zip(pairwise(edges_s), *replays, strict=False):
        options = Options("xgboost", nowcast=False)
        fitted = fit_examples(site, examples, HOUR_S, options, scored=False)
        bundled.use_models(bundle := load_bundle(fitted.data))
        runs = [run for run in folder.runs if start_s <= run.issue_s < end_s]
        for weather, known in (
            ("as issued", runs),
            ("with the next run", joined_with_next(runs)),
        ):
            for name, gateway, models in (
                ("alone", alone, None),
                ("with a bundle", bundled, bundle),
            ):
                copy = Forecaster(site, sun, models, gateway.save())
                losses[weather, name].append(month_loss(folder, copy, known, start_s, end_s))
    return {key: float(np.mean(months)) for key, months in losses.items()}


def pinball() -> None:
    zones = [zone_losses(site_folder(case.name)) for case in EIGHT[:3]]
    rows = [
        (*key, *(f"{loss:.5f}" for loss in (*losses, np.mean(losses))))
        for key in zones[0]
        for losses in [[zone[key] for zone in zones]]
    ]
    header = ["Weather", "Gateway", "Zone 1", "Zone 2", "Zone 3", "Mean"]
    print_table("GEFCom2014 pinball loss", header, rows)


if __name__ == "__main__":
    run_parts(pinball)
