"""The day-ahead benchmark of Gneiting, Lerch and Schulz (2023). See docs/results/accuracy.md.

example:
  python -m benchmarks.surfrad
"""

import numpy as np

from benchmarks.cases import Row, print_table, run_parts, site_folder
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.history.folder import SiteFolder
from edgepv.models.daylight import solar_day_start
from edgepv.physics.ephemeris import compute_sun
from edgepv_training.site.fit import Options
from edgepv_training.site.retrain import ONCE_S, backtest_retrained

STATIONS = "bon", "dra", "psu", "tbl"
LEVELS = np.arange(1, 100, 2) / 100
FROM_S, TO_S = parse_time("2020-01-01"), parse_time("2020-12-31")
LEAST_ELEVATION_DEG = 5


def crps_w_m2(folder: SiteFolder, forecasts: Forecasts) -> float:
    """Return twice the mean pinball loss. A station is a level 1 kWp array, so W are W/m²."""
    sun = compute_sun(folder.site, int(forecasts.time_s[0]), int(forecasts.time_s[-1]) + HOUR_S)
    # The middle of an hour lies between two of its five-minute slots.
    height = sun.cos_zenith.reshape(-1, 12)[:, 5:7].mean(axis=1)
    is_up = height > np.sin(np.radians(LEAST_ELEVATION_DEG))
    measured_w = scoring.measured_w(folder.readings, forecasts.time_s, HOUR_S)
    miss = (measured_w - np.array([forecasts.quantiles_w[level] for level in LEVELS]))[:, is_up]
    return float(2 * np.nanmean(np.maximum(LEVELS[:, None] * miss, (LEVELS[:, None] - 1) * miss)))


def alone_and_with_a_bundle(station: str) -> tuple[float, float]:
    folder = site_folder(f"surfrad-{station}")
    at_s = solar_day_start(DAY_S, folder.site.longitude) % DAY_S
    arguments = (
        folder.site,
        folder.readings,
        folder.runs,
        Schedule(DAY_S, at_s, DAY_S, HOUR_S, FROM_S, TO_S),
    )
    alone = backtest(*arguments, levels=LEVELS)
    bundled = backtest_retrained(*arguments, ONCE_S, Options("xgboost"), levels=LEVELS)
    return crps_w_m2(folder, alone), crps_w_m2(folder, bundled)


def surfrad() -> None:
    scores = np.transpose([alone_and_with_a_bundle(station) for station in STATIONS])
    names = "The gateway alone", "With a bundle fitted on 2017 to 2019"
    rows: list[Row] = [(name, *row, row.mean()) for name, row in zip(names, scores, strict=True)]
    print_table("SURFRAD: CRPS in W/m²", ["Forecast", *STATIONS, "Mean"], rows)


if __name__ == "__main__":
    run_parts(surfrad)
