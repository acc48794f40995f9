"""`own` and `auto`: a ridge regression for each lead, without neighbours and with them."""

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.group import Group, IndexModel
from edgepv.models.trained.neighbours.inputs import CLOCK_TERMS, UPWIND_MEMORIES_S
from edgepv.models.trained.neighbours.linear import LinearNowcast, features
from edgepv_training.fleet.data.fleet import Fleet, Singles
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

HISTORY_S = 365 * DAY_S
_CANDIDATES, _NEIGHBOURS = 48, 32
_EDGES = np.array([0, 1, 2, 3, 5, 8, 14, 36])
# Leads in steps that are fitted. The weights change slowly enough to be interpolated between.
_KNOTS = np.array([1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 72])
_FOLDS = 5
_OWN_PENALTY, _CLOCK_PENALTY = 0.1, 5.0
# The choices of ridge penalty on a single neighbour's weights, each with the power by which it
# grows for older windows. In a dense fleet only the last readings matter, and in a sparse one whole
# hours do.
_PENALTIES = ((1.0, 4.0), (3.0, 1.5), (30.0, 1.5))
_HALF_LIFE_S = 120 * DAY_S
_MIN_VALIDATED_S = 120 * HOUR_S


def fit_own(fleet: Fleet, task: Task) -> SiteModels:
    history = FleetHistory(fleet.between(fleet.end_s - HISTORY_S, fleet.end_s))
    names = [fleet.names[row] for row in target_rows(fleet, task)]
    return SiteModels({name: own_model(history, name, leads_of(fleet, task)) for name in names})


def fit_auto(fleet: Fleet, task: Task) -> SiteModels:
    fleet = fleet.between(fleet.end_s - HISTORY_S, fleet.end_s)
    history, leads, rows = FleetHistory(fleet), leads_of(fleet, task), target_rows(fleet, task)
    previous = previous_choices(task.previous)
    choices = choose_neighbours(fleet, rows, _edges(fleet), _CANDIDATES, _NEIGHBOURS, previous)
    models = {}
    for name in (fleet.names[row] for row in rows):
        models[name] = own_model(history, name, leads)
        if choices[name].weights:
            record = history.record(name, list(choices[name].weights))
            models[name] = (*_with_neighbours(record, _edges(fleet), leads), *models[name])
    return SiteModels(models, choices)


def own_model(history: FleetHistory, site: str, leads: int) -> tuple[IndexModel, ...]:
    """Fit the regression on the site's own history. With no history, it is only the prior."""
    record, edges = history.record(site), _edges(history.fleet)
    issues = record.issues()
    past = _features(record, issues, edges)
    penalty, prior = _own_penalty(len(edges)), _persistence(past.shape[1], len(edges))
    knots = _knots(leads)
    weights = []
    for lead in knots:
        inputs, target = _examples(record, past, issues, lead, len(edges))
        right = inputs.T @ target + penalty @ prior
        weights.append(np.linalg.solve(inputs.T @ inputs + penalty, right))
    return (LinearNowcast(record.group, edges, _between(knots, np.array(weights), leads)),)


def _with_neighbours(record: GroupHistory, edges: Ints, leads: int) -> tuple[IndexModel, ...]:
    issues = record.issues()
    if (record.clear_pu[issues - 1] > 0).sum() * record.group.step_s < _MIN_VALIDATED_S:
        return ()
    past = _features(record, issues, edges)
    penalties = _penalties(record.group, len(edges))
    knots = _knots(leads)
    fits = [
        _validate(*_examples(record, past, issues, k, len(edges)), penalties, len(edges))
        for k in knots
    ]
    weights = _between(knots, np.array([fit for fit, _ in fits]), leads)
    helps = np.interp(np.arange(1, leads + 1), knots, [gain for _, gain in fits]) > 0.5
    if not helps.any():
        return ()
    swing = (weights[:, helps] * past[::7].std(axis=0)[:, None])[: -len(UPWIND_MEMORIES_S)]
    strength = np.linalg.norm(swing[CLOCK_TERMS:].reshape(len(record.group.profiles), -1), axis=1)
    # At the other leads the weights are the site's own, and neighbours only fill its gaps.
    return (LinearNowcast(with_shares(record.group, strength[1:]), edges, weights, upwind=True),)


def _validate(
    inputs: Singles, target: Singles, penalties: Floats, per_site: int
) -> tuple[Floats, bool]:
    """Return the weights for one lead, and whether they beat those of the site alone.

    Each fifth of the period is forecast from the rest. The fifths are contiguous, so that a link
    between two sites that holds in only one season fails the test.
    """
    own = CLOCK_TERMS + per_site
    blocks = list(zip(np.array_split(inputs, _FOLDS), np.array_split(target, _FOLDS), strict=True))
    grams = np.array([x.T @ x for x, _ in blocks], dtype=float)
    rights = np.array([x.T @ y for x, y in blocks], dtype=float)
    # The sums without each fold in turn, and last the sums of all folds.
    gram = np.concatenate([grams.sum(axis=0) - grams, grams.sum(axis=0, keepdims=True)])
    right = np.concatenate([rights.sum(axis=0) - rights, rights.sum(axis=0, keepdims=True)])
    right = (right + _OWN_PENALTY * _persistence(inputs.shape[1], per_site))[:, :, None]
    alone = np.zeros(right.shape[:2])
    alone[:, :own] = np.linalg.solve(
        gram[:, :own, :own] + penalties[0, :own, :own], right[:, :own]
    )[..., 0]
    extra = (
        np.array([np.linalg.solve(gram + penalty, right)[..., 0] for penalty in penalties]) - alone
    )

    # Out of fold, the squared error falls by 2·a·agree − a²·size for a share `a` of the extra.
    left = rights - np.einsum("fij,fj->fi", grams, alone[:-1])
    agree = np.einsum("pfi,fi->pf", extra[:, :-1], left)
    size = ((extra[:, :-1, None] @ grams)[:, :, 0] * extra[:, :-1]).sum(axis=2)
    share = np.clip(agree.sum(axis=1) / (size.sum(axis=1) + 1e-12), 0, 1)[:, None]
    gains = 2 * share * agree - share**2 * size
    best = int(gains.sum(axis=1).argmax())
    # The less the folds agree, the smaller the neighbours' share. It is 0 unless their gain exceeds
    # its standard error.
    gain, doubt = gains[best].mean(), gains[best].var(ddof=1) / _FOLDS
    sureness = max(1 - doubt / gain**2, 0) if gain > 1e-9 else 0
    return alone[-1] + sureness * share[best] * extra[best, -1], bool(sureness)


def _penalties(group: Group, per_site: int) -> Floats:
    """Return a penalty matrix for each of `_PENALTIES`. The neighbours' mean is penalised least."""
    count = len(group.neighbours)
    alike = np.sqrt(group.likeness[0, 1:])
    pooled = np.stack([alike / (alike.sum() + 1e-9), np.full(count, 1 / count)])
    found = []
    for penalty, growth in _PENALTIES:
        sites = np.linalg.inv(pooled.T @ pooled + np.eye(count) / penalty)
        # A neighbour's last day tells mostly of its own soiling and faults.
        windows = np.diag([*np.arange(1, per_site) ** growth, 20.0])
        upwind = np.eye(len(UPWIND_MEMORIES_S))
        found.append(block_diag(_own_penalty(per_site), np.kron(sites, windows), upwind))
    return np.array(found)


def _own_penalty(per_site: int) -> Floats:
    return np.diag(
        [_OWN_PENALTY, *[_CLOCK_PENALTY] * (CLOCK_TERMS - 1), *[_OWN_PENALTY] * per_site]
    )


def _persistence(size: int, per_site: int) -> Floats:
    """Return the prior weights, which forecast the last day's clear-sky index."""
    unit: Floats = np.eye(1, size, CLOCK_TERMS + per_site - 1)[0]
    return unit


def _edges(fleet: Fleet) -> Ints:
    return np.unique(np.minimum(_EDGES, 12 * HOUR_S // fleet.step_s))


def _knots(leads: int) -> Ints:
    return np.unique(np.minimum(np.r_[_KNOTS, leads], leads))


def _features(record: GroupHistory, issues: Ints, edges: Ints) -> Singles:
    """Return the features in single precision, which halves the time of the Gram matrices."""
    upwind = bool(record.group.neighbours)
    found = features(record.skies, issues, record.time_s[issues], edges, upwind)
    return np.ascontiguousarray(found, dtype=np.float32)


def _examples(
    record: GroupHistory, past: Singles, issues: Ints, lead: int, per_site: int
) -> tuple[Singles, Singles]:
    """Return one lead's weighted inputs and targets, in power, since errors count in power.

    Recent days weigh more. Days with an erratic sky weigh less, because they are mostly noise.
    """
    later = issues[issues + lead <= len(record.power_pu)] + lead - 1
    rows = np.flatnonzero((record.clear_pu[later] > 0) & (np.abs(record.power_pu[later]) < 3))
    later = later[rows]
    clear, target = record.clear_pu[later], record.power_pu[later]
    own = past[rows, CLOCK_TERMS : CLOCK_TERMS + per_site]
    surprise = (target - clear * (own[:, 0] + own[:, -1])) ** 2
    unrest = uniform_filter1d(surprise, 30 * HOUR_S // record.group.step_s)
    weight = 0.5 ** ((record.time_s[-1:] - record.time_s[later]) / _HALF_LIFE_S)
    weight /= 0.3 + 0.7 * unrest * len(rows) / (surprise.sum() + 1e-9)
    scale = np.sqrt(weight * len(rows) / (weight.sum() + 1e-9))
    inputs = past.take(rows, axis=0)
    inputs *= (clear * scale).astype(np.float32)[:, None]
    return inputs, (target * scale).astype(np.float32)


def _between(knots: Ints, weights: Floats, leads: int) -> Floats:
    blend = [np.interp(np.arange(1, leads + 1), knots, unit) for unit in np.eye(len(knots))]
    return np.asarray(weights.T @ np.array(blend))
