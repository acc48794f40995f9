"""Quantiles for a fleet's forecasts, from their own earlier errors."""

from collections.abc import Sequence

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.data.fleet import Singles
from edgepv_training.fleet.evaluation.backtest import Plan

_LEAD_EDGES_S = (900, 2700, 2 * HOUR_S, 6 * HOUR_S, DAY_S, 2 * DAY_S)
_INDEX_EDGES = (0.35, 0.6, 0.8)
_SKIES = len(_INDEX_EDGES) + 1
_CLASSES = _SKIES * (len(_LEAD_EDGES_S) + 1)
_UNKNOWN_SPREAD = 0.7
_ENOUGH = 30
_RENEW_S, _MEMORY_S = 7 * DAY_S, 42 * DAY_S


def running_quantiles(
    plan: Plan, levels: Sequence[float], forecast_w: Singles, measured_w: Singles, clear_w: Singles
) -> Singles:
    """Return one output's quantiles as (issues, steps, levels), from its earlier errors."""
    classes = _classes(forecast_w, clear_w, plan.step_s)
    errors = (measured_w - forecast_w) / np.where(clear_w > 0, clear_w, np.nan)
    quantiles_w = np.empty((*forecast_w.shape, len(levels)), dtype=np.float32)
    for start_s in range(plan.issue_s[0], plan.issue_s[-1] + 1, _RENEW_S):
        over_s = start_s - plan.steps * plan.step_s + 1
        past = slice(*np.searchsorted(plan.issue_s, [over_s - _MEMORY_S, over_s]))
        now = slice(*np.searchsorted(plan.issue_s, [start_s, start_s + _RENEW_S]))
        offsets = _offsets(errors[past], classes[past], levels)[classes[now]]
        quantiles_w[now] = forecast_w[now, :, None] + offsets * clear_w[now, :, None]
    return np.maximum(quantiles_w, 0)


def _offsets(errors: Singles, classes: Ints, levels: Sequence[float]) -> Floats:
    """Return the error's quantiles as (classes, levels), in shares of the clear-sky power."""
    known = np.isfinite(errors)
    errors, classes = errors[known], classes[known]
    offsets = np.tile(_UNKNOWN_SPREAD * (np.array(levels) - 0.5), (_CLASSES, 1))
    for number in range(_CLASSES):
        # A class with few errors uses the errors of all skies at its lead time.
        for inside in (classes == number, classes // _SKIES == number // _SKIES):
            if inside.sum() >= _ENOUGH:
                offsets[number] = np.quantile(errors[inside], levels)
                break
    return offsets


def _classes(forecast_w: Singles, clear_w: Singles, step_s: int) -> Ints:
    lead = np.searchsorted(_LEAD_EDGES_S, step_s * np.arange(1, forecast_w.shape[1] + 1))
    return _SKIES * lead + np.searchsorted(_INDEX_EDGES, forecast_w / np.maximum(clear_w, 1e-6))
