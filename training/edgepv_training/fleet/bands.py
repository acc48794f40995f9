"""P10, P50 and P90 for a fleet's forecasts, from their own earlier errors."""

import numpy as np

from edgepv.backtest import BAND
from edgepv.series import Floats, Ints
from edgepv.times import DAY_S, HOUR_S
from edgepv_training.fleet.backtest import Plan
from edgepv_training.fleet.data import Singles

_LEAD_EDGES_S = (900, 2700, 2 * HOUR_S, 6 * HOUR_S, DAY_S, 2 * DAY_S)
_INDEX_EDGES = (0.35, 0.6, 0.8)
_SKIES = len(_INDEX_EDGES) + 1
_UNKNOWN = np.array([-0.3, 0.0, 0.3])
_ENOUGH = 30
_RENEW_S, _MEMORY_S = 7 * DAY_S, 42 * DAY_S


def learn_band(forecast_w: Singles, measured_w: Singles, clear_w: Singles, step_s: int) -> Floats:
    """(classes, 3): one output's errors as shares of clear sky. The inputs are (issues, steps)."""
    known = np.isfinite(forecast_w + measured_w) & (clear_w > 0)
    classes = _classes(forecast_w, clear_w, step_s)[known]
    errors = (measured_w - forecast_w)[known] / clear_w[known]
    band = np.tile(_UNKNOWN, (_SKIES * (len(_LEAD_EDGES_S) + 1), 1))
    for number in range(len(band)):
        # A class with few errors borrows those of its leads, and then all.
        for inside in (classes == number, classes // _SKIES == number // _SKIES, classes >= 0):
            if inside.sum() >= _ENOUGH:
                band[number] = np.quantile(errors[inside], BAND)
                break
    return band


def apply_band(band: Floats, forecast_w: Singles, clear_w: Singles, step_s: int) -> Singles:
    """(issues, steps, 3)."""
    offset_w = band[_classes(forecast_w, clear_w, step_s)] * clear_w[..., None]
    return np.maximum(forecast_w[..., None] + offset_w, 0).astype(np.float32)


def running_band(plan: Plan, forecast_w: Singles, measured_w: Singles, clear_w: Singles) -> Singles:
    """One output's band through a backtest, renewed weekly from the forecasts that were over."""
    quantiles_w = np.empty((*forecast_w.shape, len(BAND)), dtype=np.float32)
    for start_s in range(plan.issue_s[0], plan.issue_s[-1] + 1, _RENEW_S):
        over_s = start_s - plan.steps * plan.step_s + 1
        past = slice(*np.searchsorted(plan.issue_s, [over_s - _MEMORY_S, over_s]))
        week = slice(*np.searchsorted(plan.issue_s, [start_s, start_s + _RENEW_S]))
        band = learn_band(forecast_w[past], measured_w[past], clear_w[past], plan.step_s)
        quantiles_w[week] = apply_band(band, forecast_w[week], clear_w[week], plan.step_s)
    return quantiles_w


def _classes(forecast_w: Singles, clear_w: Singles, step_s: int) -> Ints:
    lead = np.searchsorted(_LEAD_EDGES_S, step_s * np.arange(1, forecast_w.shape[1] + 1))
    return _SKIES * lead + np.searchsorted(_INDEX_EDGES, forecast_w / np.maximum(clear_w, 1e-6))
