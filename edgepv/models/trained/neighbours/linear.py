"""A linear nowcast from a group's recent skies: what ST-AR and `auto` both come down to."""

from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs
from edgepv.models.trained.neighbours.group import Group, IndexModel, nowcast
from edgepv.models.trained.neighbours.inputs import (
    CLOCK_TERMS,
    UPWIND_MEMORIES_S,
    Skies,
    time_of_day,
)
from edgepv.models.trained.part import Part


@dataclass(frozen=True, eq=False)
class LinearNowcast:
    group: Group
    edges: Ints  # of the windows, in steps before the issue
    weights: Floats  # (features, leads)
    upwind: bool = False  # whether the features end with `Skies.upwind`

    def part(self) -> Part:
        weights = self.weights[:, :NEAR_SLOTS].astype(np.float32)
        return self.group.part("neighbours-linear", edges=self.edges, weights=weights)

    @property
    def leads(self) -> int:
        return int(self.weights.shape[1])

    def index(self, skies: Skies, issues: Ints, issue_s: Ints) -> Floats:
        return features(skies, issues, issue_s, self.edges, self.upwind) @ self.weights


@dataclass(frozen=True, eq=False)
class News:
    """Adds the neighbours' effect to the gateway's nowcast: a model with them minus one without.

    Neither model knows the weather forecast or the roof's shade, and those errors cancel in the
    difference.
    """

    informed: IndexModel
    alone: LinearNowcast

    @staticmethod
    def of(informed: IndexModel, part: Part) -> "News":
        group = informed.group
        site = Group((), np.empty(0), group.step_s, group.profiles[:1], group.likeness[:1, :1])
        return News(informed, _linear(site, part, "alone_"))

    def part(self) -> Part:
        part, alone = self.informed.part(), self.alone.part().arrays
        arrays = {f"alone_{name}": alone[name] for name in ("edges", "weights")}
        return replace(part, arrays={**part.arrays, **arrays})

    def predict(self, inputs: NowcastInputs) -> Floats:
        informed_pu = nowcast(self.informed, inputs)
        if np.isnan(informed_pu).all():
            return informed_pu
        return np.maximum(inputs.own_pu + informed_pu - nowcast(self.alone, inputs), 0)


def features(
    skies: Skies, issues: Ints, issue_s: Ints, edges: Ints, upwind: bool = False
) -> Floats:
    """Return (issues, features): the time of day, then each site's windows and last day."""
    columns = np.empty((CLOCK_TERMS + len(skies.index) * len(edges), len(issues)))
    columns[:CLOCK_TERMS] = time_of_day(issue_s).T
    sites = columns[CLOCK_TERMS:].reshape(len(skies.index), len(edges), len(issues))
    sites[:, :-1], sites[:, -1] = skies.windows(issues, edges), skies.day_index[:, issues]
    return (np.vstack([columns, skies.upwind(issues)]) if upwind else columns).T


def load(part: Part) -> News:
    return News.of(_linear(Group.of(part), part), part)


def _linear(group: Group, part: Part, prefix: str = "") -> LinearNowcast:
    edges = part.arrays[f"{prefix}edges"].astype(np.int64)
    weights = part.arrays[f"{prefix}weights"].astype(float)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] != 0 or (np.diff(edges) <= 0).any():
        raise ValueError("its windows do not run backwards from the issue")
    size = CLOCK_TERMS + len(group.profiles) * len(edges)
    sizes = (size, size + len(UPWIND_MEMORIES_S))
    if weights.ndim != 2 or len(weights) not in sizes or not 0 < weights.shape[1] <= NEAR_SLOTS:
        raise ValueError("its weights do not fit its neighbours")
    return LinearNowcast(group, edges, weights, upwind=len(weights) > size)
