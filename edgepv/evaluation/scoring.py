"""Scoring forecasts against readings, and the baselines to score them beside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import known_mean, on_grid
from edgepv.core.series import Bools, Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.physics.ephemeris import above_the_horizon


@dataclass(frozen=True)
class Score:
    """Errors in % of kWp, over the measured slots that have the sun up at their middle."""

    slots: int
    rmse_pct: float
    mae_pct: float
    bias_pct: float
    coverage_pct: float | None  # of the band from P10 to P90


def measured_w(readings: Readings, time_s: Ints, step_s: int) -> Floats:
    """Return the mean reading in each of these intervals, or NaN if it has none."""
    start_s = int(time_s.min())
    first = (time_s - start_s) // SLOT_S
    width = step_s // SLOT_S
    grid = on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, first.max() + width)
    return known_mean(grid[first[:, None] + np.arange(width)])


def sun_is_up(site: Site, time_s: Ints, step_s: int) -> Bools:
    return above_the_horizon(site, time_s + step_s // 2)


def score(site: Site, readings: Readings, forecasts: Forecasts, rows: Bools | None = None) -> Score:
    """Score the forecasts against the readings. `rows` selects some, such as one lead time."""
    measured = measured_w(readings, forecasts.time_s, forecasts.step_s)
    chosen = sun_is_up(site, forecasts.time_s, forecasts.step_s) & (True if rows is None else rows)
    chosen &= ~np.isnan(measured - forecasts.power_w)
    if not chosen.any():
        return Score(0, np.nan, np.nan, np.nan, None)
    error = 100 * (forecasts.power_w - measured)[chosen] / site.capacity_w
    coverage = None
    if {0.1, 0.9} <= set(forecasts.quantiles_w):
        inside = (forecasts.quantiles_w[0.1] <= measured) & (measured <= forecasts.quantiles_w[0.9])
        coverage = 100 * float(inside[chosen].mean())
    means = np.sqrt(np.mean(error**2)), np.abs(error).mean(), error.mean()
    return Score(len(error), float(means[0]), float(means[1]), float(means[2]), coverage)


def yesterday(readings: Readings, like: Forecasts) -> Forecasts:
    """Return the persistence baseline: the power at the same time of day, as last measured."""
    back_s = -(-(like.time_s + like.step_s - like.issue_s) // DAY_S) * DAY_S
    power_w = measured_w(readings, like.time_s - back_s, like.step_s)
    return Forecasts(like.issue_s, like.time_s, like.step_s, power_w)


def physics(
    site: Site, readings: Readings, runs: Sequence[WeatherRun], schedule: Schedule
) -> Forecasts:
    """Return the physics baseline: a backtest without readings, in which nothing is learned."""
    silent = Readings(readings.time_s, readings.step_s, np.full(len(readings.time_s), np.nan))
    return backtest(site, silent, runs, schedule)
