"""ST-AR: each site on the last 12 readings of the sites that a group lasso keeps, iterated.

To iterate, a gateway needs forecasts of its neighbours too. So the autoregression is closed over
the site's own group, and its iterations are multiplied out into one weight matrix.
"""

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.group import IndexModel
from edgepv.models.trained.neighbours.inputs import CLOCK_TERMS
from edgepv.models.trained.neighbours.linear import LinearNowcast, features
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.neighbours.lasso import choose_neighbours
from edgepv_training.fleet.neighbours.neighbourhood import (
    FleetHistory,
    GroupHistory,
    SiteModels,
    leads_of,
    previous_choices,
    target_rows,
    with_shares,
)
from edgepv_training.fleet.neighbours.regression import own_model

_HISTORY_S = 60 * DAY_S
_LAGS = 12
_CANDIDATES, _NEIGHBOURS = 24, 10
_MIN_SUNLIT_S = 24 * HOUR_S
_OWN_PENALTY, _PENALTY = 0.03, 4.0


def fit(fleet: Fleet, task: Task) -> SiteModels:
    fleet = fleet.between(fleet.end_s - _HISTORY_S, fleet.end_s)
    history, leads, rows = FleetHistory(fleet), leads_of(fleet, task), target_rows(fleet, task)
    previous = previous_choices(task.previous)
    choices = choose_neighbours(
        fleet, rows, np.arange(_LAGS + 1), _CANDIDATES, _NEIGHBOURS, previous
    )
    models = {}
    for name in (fleet.names[row] for row in rows):
        neighbours = list(choices[name].weights)
        models[name] = _iterated(history.record(name), leads)
        if models[name] and neighbours:
            models[name] = (*_iterated(history.record(name, neighbours), leads), *models[name])
        models[name] = models[name] or own_model(history, name, leads)
    return SiteModels(models, choices)


def _iterated(record: GroupHistory, leads: int) -> tuple[IndexModel, ...]:
    skies, edges = record.skies, np.arange(_LAGS + 1)
    issues = np.flatnonzero(skies.heard[0] & (record.clear_pu > 0))
    if len(issues) * record.group.step_s < _MIN_SUNLIT_S:
        return ()
    sites = len(skies.index)
    weight = record.clear_pu[issues, None]
    past = features(skies, issues, record.time_s[issues], edges) * weight
    # The targets are the next step: first the site's own output, then each site's as the next lag.
    change = (skies.index - skies.day_index[:, :-1])[:, issues]
    following = np.vstack([change[:1], change * skies.reliability[:, issues]]).T * weight
    # A one-step rule must hold at every time of day, so only the constant of the clock terms stays.
    past[:, 1:CLOCK_TERMS] = 0
    gram = past.T @ past
    penalty = np.full(len(gram), _PENALTY)
    penalty[: CLOCK_TERMS + _LAGS + 1] = _OWN_PENALTY
    step = np.asarray(np.linalg.solve(gram + np.diag(penalty), past.T @ following), np.float64)
    weights = _multiply_out(step[:, 0], step[:, 1:], leads)
    swing = weights * np.sqrt(np.diag(gram))[:, None]
    strength = np.linalg.norm(swing[CLOCK_TERMS:].reshape(sites, -1, leads)[1:, :-1], axis=(1, 2))
    return (LinearNowcast(with_shares(record.group, strength), edges, weights),)


def _multiply_out(current: Floats, step: Floats, leads: int) -> Floats:
    """Iterate one step of all sites (features, sites) into the first site's (features, leads)."""
    size, sites = step.shape
    weights = np.empty((size, leads))
    for lead in range(leads):
        weights[:, lead] = current
        # One step further: each lag moves up, and the newest is itself a forecast.
        current = current.copy()
        lags = current[CLOCK_TERMS:].reshape(sites, _LAGS + 1)[:, :_LAGS]
        newest = lags[:, 0].copy()
        lags[:, :-1], lags[:, -1] = lags[:, 1:].copy(), 0
        current += step @ newest
    weights[CLOCK_TERMS + _LAGS] += 1  # add back the last day's index, which was subtracted
    return weights
