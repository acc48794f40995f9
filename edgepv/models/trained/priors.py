"""What a group of roofs has learned, as the starting point of a gateway's own learning."""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.day_ahead.regression import SIZE
from edgepv.models.quantiles import ErrorHistograms
from edgepv.models.trained.inputs import RegressionPrior
from edgepv.models.trained.part import Part

# Beyond these the regression would be singular, or never learn its own roof.
PENALTY_RANGE = (0.1, 100.0)
MAX_WEIGHT = 100.0
MAX_COUNT = 1000.0


def regression_prior(part: Part) -> RegressionPrior:
    weights, penalty = part.arrays["weights"].astype(float), float(part.settings["penalty"])
    if weights.shape != (len(part.sources), SIZE) or not (np.abs(weights) <= MAX_WEIGHT).all():
        raise ValueError("its weights are not those of a site regression")
    if not PENALTY_RANGE[0] <= penalty <= PENALTY_RANGE[1]:
        raise ValueError("its penalty is out of range")
    return RegressionPrior(dict(zip(part.sources, weights, strict=True)), penalty)


def band_prior(part: Part) -> Floats:
    """Return counts to add to the gateway's `ErrorHistograms`. Their square roots are stored."""
    counts = (part.arrays["roots"].astype(np.uint8) * float(part.settings["unit"])) ** 2
    if counts.shape != ErrorHistograms().counts.shape or not (counts <= MAX_COUNT).all():
        raise ValueError("its counts are not those of the bands")
    return counts
