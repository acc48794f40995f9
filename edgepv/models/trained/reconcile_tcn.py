"""The reconciling TCN (Li et al. 2023): the day's trend and the nowcast in, one series out."""

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Floats
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs
from edgepv.models.trained.network import Network
from edgepv.models.trained.part import Part

_LEADS = np.arange(NEAR_SLOTS)
_WINDOWS = (2, 12, 36)


def reconcile_inputs(inputs: NowcastInputs) -> Floats:
    """Return the inputs as (issues, NEAR_SLOTS, channels). The first channel is the clear sky."""
    issues = inputs.issues[:, None]
    clear = inputs.clear_pu[issues + _LEADS]
    own = inputs.own_pu / (clear + 0.02)
    trend = inputs.day_ahead_pu[issues + _LEADS] / (clear + 0.02)
    past = issues - 1 - np.arange(max(_WINDOWS))
    shares = inputs.measured_pu[past] / (inputs.clear_pu[past] + 0.02)
    shares[inputs.clear_pu[past] <= 0] = np.nan
    # What a forecast from the readings alone would say: the sky stays as it was.
    persisting = [known_mean(shares[:, :slots])[:, None] - own for slots in _WINDOWS]
    variability = 10 * known_mean(np.abs(np.diff(shares[:, :13])))[:, None]
    channels = [clear, own - 0.6, trend - own, *persisting, variability, np.exp(-_LEADS / 12)]
    clipped: Floats = np.clip(
        np.nan_to_num(np.stack(np.broadcast_arrays(*channels), axis=-1)), -3, 3
    )
    return clipped


class ReconcileTcn:
    """The network gives a share of the clear sky to add to the gateway's nowcast."""

    def __init__(self, part: Part) -> None:
        self._network = Network(part.network)

    def predict(self, inputs: NowcastInputs) -> Floats:
        channels = reconcile_inputs(inputs)
        return np.maximum(inputs.own_pu + channels[..., 0] * self._network.predict(channels), 0)
