"""The graph reconstruction of CSEM's SODA project: nearby sites' output changes alike.

It minimises tr[(XG)ᵀ L XG], with L the graph's Laplacian and G the difference in time. Known
values are held exactly, which is the paper's problem with ε = 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from edgepv.core.series import Floats, Ints
from edgepv_training.fleet.data.fleet import Singles

# This small extra weight fills a gap that all sites share with a straight line.
_ALONE = 0.01


def laplacian(near: Ints, position_km: Floats) -> sparse.csr_array:
    """Return the graph's Laplacian, with Gaussian weights on distance, or on rank if unknown."""
    sites, count = near.shape
    distance = np.linalg.norm(position_km[near] - position_km[:, None], axis=2)
    known = np.isfinite(distance) & (near >= 0)
    width = (np.where(known, distance, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None]
    relative = np.where(known, distance / (0.5 * width + 0.1), 4 * np.arange(count) / max(count, 1))
    weights = (np.exp(-(relative**2)) + 1e-3) * (near >= 0)
    cells = (np.repeat(np.arange(sites), count), np.maximum(near, 0).ravel())
    graph = sparse.csr_array((weights.ravel(), cells), shape=(sites, sites))
    graph = (graph + graph.T) / 2
    return (sparse.diags_array(graph.sum(axis=1) + _ALONE) - graph).tocsr().astype(np.float32)


def reconstruct(index: Singles, graph: sparse.csr_array, initial: Singles) -> Singles:
    """Fill the NaN in `index` (sites, slots) by conjugate gradients, starting from `initial`."""
    gaps = np.flatnonzero(np.isnan(index))
    filled = np.where(np.isnan(index), initial, index)
    if not len(gaps) or index.shape[1] < 2:
        return filled

    def slope(values: Singles) -> Singles:
        pull = graph @ np.diff(values, axis=1)
        return -np.diff(np.pad(pull, ((0, 0), (1, 1))), axis=1).ravel()[gaps]

    def of_gaps(change: Singles) -> Singles:
        values = np.zeros_like(filled)
        values.ravel()[gaps] = change
        return slope(values)

    operator = LinearOperator((len(gaps), len(gaps)), of_gaps, dtype=np.float32)
    scale = sparse.diags_array(1 / graph.diagonal()[gaps // index.shape[1]])
    filled.ravel()[gaps] += cg(operator, -slope(filled), rtol=1e-3, maxiter=200, M=scale)[0]
    return filled
