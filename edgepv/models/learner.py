"""The site learner: what is left of the physics forecast's error, by on-line ridge regression."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.models import terms
from edgepv.models.ridge import Ridge
from edgepv.series import Floats

KEEP_PER_DAY = 0.985
PENALTY = 0.15


@dataclass(eq=False)
class Learner:
    """One for each source, since each is wrong in its own way. The first term is the physics."""

    ridge: Ridge = field(default_factory=lambda: Ridge.empty(terms.SIZE))
    weights: Floats = field(default_factory=lambda: np.eye(terms.SIZE)[0])

    def predict(self, x: Floats) -> Floats:
        return np.maximum(x @ self.weights, 0)

    def learn(self, x: Floats, target_pu: Floats) -> None:
        self.ridge.learn(x, target_pu, np.ones(len(x)), KEEP_PER_DAY)
        self.weights = self.ridge.solve(PENALTY, np.eye(terms.SIZE)[0])

    def fade(self, keep: float) -> None:
        self.ridge.fade(keep)
