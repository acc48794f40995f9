"""Boosted trees in numpy, so that the gateway needs no XGBoost.

Each tree is padded to a complete one, so all rows walk all trees in step, a level at a time.
Thresholds stay exact float32, since a rounded one sends rows down the wrong branch. Leaves are
int16, so their sum is the same on every processor.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.series import Floats

ARRAYS = ("columns", "thresholds", "splits", "leaves", "scale")
MAX_DEPTH = 10
MAX_NODES = 2**18
_CELLS_AT_ONCE = 2**15  # rows times trees; what fits the processor's cache


class Forest:
    """From these arrays:

    - `columns`, `thresholds`: the table of distinct splits. A column of `inputs` or more means
      that column less `inputs`, with NaN going right instead of left.
    - `splits` (trees, 2**depth - 1): each node's row of that table, level by level.
    - `leaves` (trees, 2**depth), and `scale`: the base, and the worth of a leaf's unit.
    """

    def __init__(self, arrays: Mapping[str, NDArray[Any]], inputs: int) -> None:
        trees, width = arrays["leaves"].shape
        self._depth = width.bit_length() - 1
        splits = arrays["splits"]
        if width != 2**self._depth or splits.shape != (trees, width - 1) or not splits.size:
            raise ValueError("its trees are not complete")
        if self._depth > MAX_DEPTH or splits.size > MAX_NODES:
            raise ValueError(f"its trees exceed depth {MAX_DEPTH} or {MAX_NODES:,} nodes")
        columns = arrays["columns"].astype(np.intp)[splits]
        if columns.min() < 0 or columns.max() >= 2 * inputs:
            raise ValueError("a tree reads an input that there is not")
        thresholds = arrays["thresholds"].astype(np.float32)[splits]
        # With a level's nodes tree by tree, node n has the children 2n and 2n + 1 in the next.
        levels = [slice(2**level - 1, 2 ** (level + 1) - 1) for level in range(self._depth)]
        self._levels = [(columns[:, s].ravel(), thresholds[:, s].ravel()) for s in levels]
        self._leaves = arrays["leaves"].astype(np.int16).ravel()
        self._base, self._unit = map(float, arrays["scale"])
        self._roots = np.arange(trees)

    def predict(self, rows: Floats) -> Floats:
        """Return one value for each row of (rows, inputs)."""
        single = rows.astype(np.float32)
        both = np.concatenate([single, np.where(np.isnan(single), np.inf, single)], axis=1)
        step = max(1, _CELLS_AT_ONCE // len(self._roots))
        sums = np.empty(len(rows))
        for first in range(0, len(rows), step):
            sums[first : first + step] = self._walk(both[first : first + step])
        return self._base + self._unit * sums

    def _walk(self, rows: NDArray[np.float32]) -> NDArray[np.int64]:
        starts = np.arange(0, rows.size, rows.shape[1])[:, None]
        nodes = self._roots
        for columns, thresholds in self._levels:
            right = rows.take(starts + columns.take(nodes)) >= thresholds.take(nodes)
            nodes = 2 * nodes + right
        sums: NDArray[np.int64] = self._leaves.take(nodes).sum(axis=1, dtype=np.int64)
        return sums
