"""The measurements for a backtest's forecasts, and the errors between the two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Floats, Ints
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.totals import total_w
from edgepv_training.fleet.evaluation.backtest import Plan


@dataclass(frozen=True, eq=False)
class Truth:
    names: tuple[str, ...]
    capacity_w: Floats
    power_w: Singles  # (issues, names, steps); NaN at night and where nothing was measured

    def rmse_pct(self, forecast_w: Singles, also_w: Singles | None = None) -> Floats:
        """Return the RMSE in % of capacity as (names, steps), where `also_w` has values too."""
        return 100 * np.sqrt(known_mean(self._squares(forecast_w, also_w), axis=0))

    def overall_pct(self, forecast_w: Singles, also_w: Singles | None = None) -> Floats:
        """Return the same RMSE for each name, over all steps."""
        squares = self._squares(forecast_w, also_w).transpose(1, 0, 2)
        return 100 * np.sqrt(known_mean(squares.reshape(len(squares), -1)))

    def _squares(self, forecast_w: Singles, also_w: Singles | None) -> Floats:
        error_pu = (forecast_w - self.power_w) / self.capacity_w[:, None]
        if also_w is not None:
            error_pu[np.isnan(also_w)] = np.nan
        return np.square(error_pu)


def truth_of(fleet: Fleet, plan: Plan, outputs: Sequence[str]) -> Truth:
    """Return the measurements for those of the outputs that are sites or the total."""
    names = [name for name in outputs if name in fleet.row_of]
    rows = [fleet.row_of[name] for name in names]
    power_w, capacity_w = fleet.power_w[rows], fleet.capacity_w[rows]
    if TOTAL in outputs:
        names.append(TOTAL)
        power_w = np.vstack([power_w, total_w(fleet)], dtype=np.float32)
        capacity_w = np.r_[capacity_w, fleet.capacity_w.sum()]
    lit = clear_sky_w(fleet, plan, names) > 0
    return Truth(tuple(names), capacity_w, np.where(lit, windows_of(fleet, plan, power_w), np.nan))


def clear_sky_w(fleet: Fleet, plan: Plan, outputs: Sequence[str]) -> Singles:
    """Return the clear-sky power as (issues, outputs, steps), as known at the first issue.

    An output that is not a site gets the whole fleet's.
    """
    profiles = fit_profiles(fleet.until(plan.issue_s[0]))
    clear_w = clear_sky(fleet, profiles, plan.slots(fleet)) * fleet.capacity_w[:, None]
    with_total_w = np.vstack([clear_w, clear_w.sum(axis=0)], dtype=np.float32)
    return windows_of(fleet, plan, with_total_w[[fleet.row_of.get(name, -1) for name in outputs]])


def gain_pct(error: Floats, baseline: Floats) -> Floats:
    return 100 * (1 - error / np.where(baseline > 0, baseline, np.nan))


def windows_of(fleet: Fleet, plan: Plan, series: Singles) -> Singles:
    """Cut (series, the fleet's slots) into each forecast's slots: (issues, series, steps)."""

    def source(issues: Ints, slots: int) -> Singles:
        padded = np.pad(series, ((0, 0), (0, slots)), constant_values=np.nan)
        return padded[:, issues[:, None] + np.arange(slots)].transpose(1, 0, 2)

    return plan.gather(fleet, source)
