"""The cloud-event TCN: the last six hours of a site and its detectors, to its next hours."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S
from edgepv.models.trained.neighbours.group import IndexModel
from edgepv.models.trained.neighbours.inputs import CLOCK_TERMS
from edgepv.models.trained.neighbours.network import NetworkNowcast, network_inputs
from edgepv_training import neural
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.graph import candidate_pools
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.neighbours.detectors import choose_detectors
from edgepv_training.fleet.neighbours.neighbourhood import (
    FleetHistory,
    GroupHistory,
    SiteModels,
    leads_of,
    target_rows,
)
from edgepv_training.fleet.neighbours.regression import HISTORY_S, own_model
from edgepv_training.neural.export import export
from edgepv_training.neural.loop import Examples, Recipe, train
from edgepv_training.neural.tcn import receptive_field, tcn

_WINDOW_S = 6 * HOUR_S
_KERNEL, _FILTERS, _DILATIONS = 2, 64, (1, 3, 9, 27)  # the last only if the window needs it
_DETECTORS, _ALL = 12, 32
_WARNING_S = HOUR_S  # a longer lead between two sites' drops is mostly chance
_MIN_EXAMPLES = 500
_RECIPE = Recipe(epochs=8, batch_size=64, learning_rate=3e-3, weight_decay=0.3, epoch_examples=4096)

# Given the fleet, a site's row and its pool of candidates, a picker returns the neighbours' rows.
Picker = Callable[[Fleet, int, Ints, Task], Ints]


def fit_chosen(fleet: Fleet, task: Task) -> SiteModels:
    return _fit(fleet, task, _chosen)


def fit_random(fleet: Fleet, task: Task) -> SiteModels:
    return _fit(fleet, task, _random)


def fit_all(fleet: Fleet, task: Task) -> SiteModels:
    return _fit(fleet, task, _all)


def fit_none(fleet: Fleet, task: Task) -> SiteModels:
    return _fit(fleet, task, lambda _fleet, _row, pool, _task: pool[:0])


def _chosen(fleet: Fleet, row: int, pool: Ints, task: Task) -> Ints:
    return choose_detectors(fleet, row, pool, min(task.horizon_s, _WARNING_S), _DETECTORS)


def _random(fleet: Fleet, row: int, pool: Ints, task: Task) -> Ints:
    rng = np.random.default_rng([task.seed, zlib.crc32(fleet.names[row].encode())])
    return rng.choice(pool, len(_chosen(fleet, row, pool, task)), replace=False)


def _all(fleet: Fleet, row: int, pool: Ints, _task: Task) -> Ints:
    distance_km = np.hypot(*(fleet.position_km[pool] - fleet.position_km[row]).T)
    return pool[np.argsort(distance_km, kind="stable")[:_ALL]]


def _fit(fleet: Fleet, task: Task, pick: Picker) -> SiteModels:
    fleet = fleet.between(fleet.end_s - HISTORY_S, fleet.end_s)
    history, leads, rows = FleetHistory(fleet), leads_of(fleet, task), target_rows(fleet, task)
    models = {}
    for row, pool in zip(rows.tolist(), candidate_pools(fleet, rows), strict=True):
        name = fleet.names[row]
        record = history.record(name, [fleet.names[at] for at in pick(fleet, row, pool, task)])
        models[name] = (*_network(record, leads, task.seed), *own_model(history, name, leads))
    return SiteModels(models)


def _network(record: GroupHistory, leads: int, seed: int) -> tuple[IndexModel, ...]:
    steps = _WINDOW_S // record.group.step_s
    issues = record.issues()
    issues = issues[issues + leads <= len(record.power_pu)]
    ahead = issues[:, None] + np.arange(leads)
    useful = ((record.clear_pu[ahead] > 0.1) & np.isfinite(record.power_pu[ahead])).any(axis=1)
    issues, ahead = issues[useful], ahead[useful]
    if len(issues) < _MIN_EXAMPLES:
        return ()
    # The errors count in power, and the near leads, where neighbours can help, count most.
    emphasis = 2 / np.sqrt(1 + np.arange(leads) * record.group.step_s / 1800)

    def batch(rows: Ints) -> tuple[list[Floats], Floats]:
        now, clear = issues[rows], record.clear_pu[ahead[rows]]
        inputs = network_inputs(record.skies, now, record.time_s[now], steps)
        miss = record.power_pu[ahead[rows]] - record.skies.day_index[0, now, None] * clear
        return [*inputs, clear * emphasis], np.where(clear > 0, miss.clip(-2, 2) * emphasis, np.nan)

    neural.start(seed)
    network = _build(steps, len(record.group.profiles), leads)
    train(neural.scaled(network), Examples(len(issues), batch), _RECIPE, seed)
    return (NetworkNowcast(record.group, export(network)),)


def _build(steps: int, sites: int, leads: int) -> Any:
    import keras
    from keras import layers

    series, context = keras.Input((steps, sites + 1)), keras.Input((CLOCK_TERMS + sites,))
    depth = next((n for n in (1, 2, 3) if receptive_field(_KERNEL, _DILATIONS[:n]) >= steps), 4)
    hidden = tcn(series, _FILTERS, _KERNEL, _DILATIONS[:depth], dropout=0.1)
    last = layers.Flatten()(layers.Cropping1D((steps - 1, 0))(hidden))
    index = layers.Dense(leads, kernel_initializer="zeros")(layers.Concatenate()([last, context]))
    return keras.Model([series, context], index)
