"""Ridge regression that learns a day at a time, forgets, and never grows."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats


@dataclass(eq=False)
class Ridge:
    """Sums of products. Leading axes, if any, hold independent regressions."""

    xx: Floats
    xy: Floats

    @staticmethod
    def empty(*shape: int) -> "Ridge":
        return Ridge(np.zeros((*shape, shape[-1])), np.zeros(shape))

    @property
    def upper(self) -> Floats:
        """The upper triangle of `xx`, which is all that needs storing."""
        rows, columns = np.triu_indices(self.xx.shape[-1])
        return self.xx[..., rows, columns]

    @upper.setter
    def upper(self, values: Floats) -> None:
        rows, columns = np.triu_indices(self.xx.shape[-1])
        self.xx[..., rows, columns] = self.xx[..., columns, rows] = values

    def update(self, x: Floats, y: Floats, weight: Floats, keep: float) -> None:
        """Fade the past to `keep`, then add the rows of `x`. A row whose `y` is NaN is skipped."""
        skipped = np.isnan(y)
        root = np.sqrt(np.where(skipped, 0, weight))
        rows = x * root[..., None]
        columns = rows.swapaxes(-1, -2)
        self.fade(keep)
        self.xy += (columns @ np.where(skipped, 0, root * y)[..., None])[..., 0]
        self.xx += columns @ rows  # numpy makes such a product symmetric to the last bit

    def fade(self, keep: float) -> None:
        self.xx *= keep
        self.xy *= keep

    def solve(self, penalty: Floats | float, prior: Floats | float = 0.0) -> Floats:
        """Return the weights, with a ridge penalty that pulls them toward `prior`."""
        xx = self.xx.copy()
        xx.reshape(*xx.shape[:-2], -1)[..., :: xx.shape[-1] + 1] += penalty  # the diagonal
        weights = np.linalg.solve(xx, (self.xy + penalty * prior)[..., None])
        return np.asarray(weights[..., 0], np.float64)


def nonnegative(xx: Floats, xy: Floats) -> Floats:
    """Solve least squares with no negative weight, by dropping the most negative one in turn."""
    weights = np.zeros(len(xy))
    active = np.arange(len(xy))
    while len(active):
        solved = np.linalg.solve(xx[active[:, None], active], xy[active])
        if solved.min() >= 0:
            weights[active] = solved
            break
        active = np.delete(active, solved.argmin())
    return weights
