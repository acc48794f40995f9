"""Fitting the graph networks, and running them from TFLite."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.group import Group
from edgepv.models.trained.neighbours.inputs import MAX_INDEX
from edgepv.models.trained.network import Network
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.graph import nearby_groups, nearest
from edgepv_training.fleet.graphnets.windows import Shape, Windows
from edgepv_training.fleet.methods import NEAR_S, Task
from edgepv_training.fleet.neighbours.neighbourhood import FleetHistory

MIN_DAYS = 7
# The cost of a network grows with the square of its sites, so a larger fleet gets several.
MAX_SITES = 128
NEAREST_SHARE = 0.3
_HISTORY_S = 365 * DAY_S
_LOOK_BACK_S = 3 * DAY_S
_PATCH_S = 1800
_ISSUES_AT_ONCE = 256
# A batch is sized in sites times issues, because an example of a large fleet holds many sites.
_STEPS, _SITES_IN_BATCH, _MAX_EPOCHS = 1000, 400, 10


@dataclass(frozen=True, eq=False)
class Graph:
    sites: tuple[str, ...]
    shape: Shape
    group: Group
    network: bytes


@dataclass(frozen=True, eq=False)
class GraphNetworks:
    """Fitted graph networks. They need every site's readings, so they go into no bundle."""

    outputs: tuple[str, ...]
    graphs: tuple[Graph, ...]

    @property
    def informers(self) -> Mapping[str, Mapping[str, float]]:
        return {}

    def parts(self, site: str) -> Mapping[str, Any]:
        return {}

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        power_w = np.full((len(issues), len(self.outputs), slots), np.nan, dtype=np.float32)
        if not issues.any():
            return power_w
        first = max(int(issues.min()) - _LOOK_BACK_S // fleet.step_s, 0)
        for graph in self.graphs:
            rows = [fleet.row_of[name] for name in graph.sites]
            power_pu = fleet.power_w[rows, first : issues.max()] / fleet.capacity_w[rows, None]
            start_s = fleet.start_s + first * fleet.step_s
            windows = Windows.of(graph.shape, graph.group, power_pu, start_s)
            found_pu = _forecast_pu(Network(graph.network), windows, issues - first)[:, :, :slots]
            power_w[:, rows, : graph.shape.leads] = found_pu * fleet.capacity_w[rows, None]
        return power_w


def fit_lstm(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("lstm", NEAR_S, NEAREST_SHARE, fleet, task)


def fit_transformer(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("transformer", NEAR_S, NEAREST_SHARE, fleet, task)


def fit_st(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("attention_st", DAY_S, NEAREST_SHARE, fleet, task)


def fit_ts(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("attention_ts", DAY_S, NEAREST_SHARE, fleet, task)


def fit_st_all(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("attention_st", DAY_S, 1, fleet, task)


def fit_ts_all(fleet: Fleet, task: Task) -> GraphNetworks:
    return _fit("attention_ts", DAY_S, 1, fleet, task)


def nearest_graph(fleet: Fleet, share: float) -> Bools:
    """Tell, as (sites, sites), whether the site of a row uses the site of a column."""
    sites = len(fleet.members)
    near = nearest(fleet, max(round(share * sites), 1))
    joined = np.zeros((sites, sites + 1), dtype=bool)  # the last column takes the padding
    joined[np.arange(sites)[:, None], near] = True
    return joined[:, :-1] if share < 1 else ~np.eye(sites, dtype=bool)


def _fit(design: str, past_s: int, share: float, fleet: Fleet, task: Task) -> GraphNetworks:
    fleet = fleet.between(fleet.end_s - _HISTORY_S, fleet.end_s)
    if fleet.end_s - fleet.start_s < MIN_DAYS * DAY_S or fleet.step_s > HOUR_S:
        raise InputError(f"a graph network needs {MIN_DAYS} days of readings, hourly or finer")
    patch = max(_PATCH_S // fleet.step_s, 1)
    leads = patch * -(-task.horizon_s // (patch * fleet.step_s))
    whole = 16 if past_s == DAY_S else patch  # half-windows, or steps of the encoder
    past = whole * -(-past_s // (whole * fleet.step_s))
    graphs = []
    for rows in nearby_groups(fleet, np.arange(len(fleet.names)), MAX_SITES):
        names = [fleet.names[row] for row in rows]
        shape = Shape(len(names), past, leads, patch)
        graphs.append(_train(design, shape, share, fleet.select(names), task.seed))
    return GraphNetworks(fleet.names, tuple(graphs))


def _train(design: str, shape: Shape, share: float, fleet: Fleet, seed: int) -> Graph:
    from edgepv_training import neural
    from edgepv_training.fleet.graphnets import designs
    from edgepv_training.neural.export import export
    from edgepv_training.neural.loop import Examples, Recipe, train

    group = FleetHistory(fleet).record(fleet.names[0], fleet.names[1:]).group
    windows = Windows.of(shape, group, fleet.power_pu.astype(float), fleet.start_s)
    usable = windows.skies.heard & (windows.clear_pu[:, : fleet.slots] > 0)
    target_pu = np.where(usable, fleet.power_pu, np.nan).T
    target_pu = np.pad(target_pu, ((0, shape.leads), (0, 0)), constant_values=np.nan)
    told = np.convolve(usable.any(axis=0), np.ones(shape.leads))[shape.leads - 1 :]
    issues = np.flatnonzero(told > 0)

    # Errors grow with the lead. Without weights, the noise of far leads would dominate the loss.
    weight = (1 + np.arange(shape.leads)[:, None] * fleet.step_s / HOUR_S) ** -0.5

    def batch(rows: Ints) -> tuple[list[Any], Any]:
        ahead = issues[rows, None] + np.arange(shape.leads)
        factor = weight * windows.clear_pu.T[ahead]
        return [*windows.inputs(issues[rows]), factor], weight * target_pu[ahead]

    neural.start(seed)
    position = np.nan_to_num(fleet.position_km)
    place = 0.3 * position / max(position.std(), 1e-6)
    model = getattr(designs, design)(shape, nearest_graph(fleet, share), place)
    size = int(np.clip(_SITES_IN_BATCH // shape.sites, 8, 32))
    # No days are held out: a few would pick an epoch by chance, and the latest are the most useful.
    epochs = min(-(-_STEPS * size // max(len(issues), 1)), _MAX_EPOCHS)
    recipe = Recipe(
        epochs, size, learning_rate=4e-3, weight_decay=0.3, validation_share=0,
        epoch_examples=_STEPS * size // epochs,
    )  # fmt: skip
    if len(issues):
        train(neural.scaled(model), Examples(len(issues), batch), recipe, seed)
    return Graph(fleet.names, shape, group, export(model))


def _forecast_pu(network: Network, windows: Windows, issues: Ints) -> Floats:
    """Return the forecast power as (issues, sites, leads)."""
    power_pu = windows.clear_ahead(issues)
    lit = np.flatnonzero(power_pu.any(axis=(1, 2)))
    for first in range(0, len(lit), _ISSUES_AT_ONCE):
        rows = lit[first : first + _ISSUES_AT_ONCE]
        power_pu[rows] *= np.clip(network.predict(*windows.inputs(issues[rows])), 0, MAX_INDEX)
    return power_pu.transpose(0, 2, 1)
