"""Splitting a per-site method's work into jobs that each need few sites."""

from collections.abc import Sequence

import numpy as np

from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.graph import candidate_pools, nearby_groups
from edgepv_training.fleet.methods import NEAR_S, Method

_SITES_PER_JOB = 40


def batches(
    fleet: Fleet, method: Method, targets: Sequence[str] | None = None
) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
    """Return each job's targets and the sites that it needs, the same for any cluster."""
    rows = np.array([fleet.row_of[name] for name in targets or fleet.names])
    listens = method.max_horizon_s <= NEAR_S
    pools = dict(zip(rows, candidate_pools(fleet, rows), strict=True)) if listens else {}
    size = _SITES_PER_JOB if listens and not method.neural else 1
    found = []
    for some in nearby_groups(fleet, rows, size):
        needed = np.unique(np.concatenate([some, *(pools[row] for row in some if listens)]))
        found.append((tuple(fleet.names[r] for r in some), tuple(fleet.names[r] for r in needed)))
    return found
