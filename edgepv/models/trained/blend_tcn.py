"""The blending TCN (Li et al. 2023): 48 hours of each source in, one forecast out."""

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.series import Floats
from edgepv.models.trained.gap import gap_scale, whole_days
from edgepv.models.trained.inputs import HISTORY_HOURS, DayAheadInputs
from edgepv.models.trained.network import Network
from edgepv.models.trained.part import Part


def source_columns(inputs: DayAheadInputs, sources: tuple[str, ...]) -> Floats:
    """Return (rows, 1 + sources): the clear sky, then each source, with NaN for missing data."""
    silent = np.full(len(inputs.clear_pu), np.nan)
    return np.column_stack([inputs.clear_pu, *(inputs.sources_pu.get(s, silent) for s in sources)])


def blend_inputs(columns: Floats) -> tuple[Floats, Floats]:
    """Return the network's input, and the plain mean of the sources, which it corrects."""
    clear, sources = columns[..., :1], columns[..., 1:]
    mean = known_mean(sources)[..., None]
    parts = [clear, mean, 5 * (sources - mean), np.isnan(sources)]
    return np.nan_to_num(np.concatenate(parts, axis=-1)), mean[..., 0]


class BlendTcn:
    """Forecasts 24 hours at a time, each with the 24 before it. Any source may lack data."""

    def __init__(self, part: Part) -> None:
        self._sources = part.sources
        self._network = Network(part.network)

    def predict(self, inputs: DayAheadInputs) -> Floats:
        channels, mean = blend_inputs(source_columns(inputs, self._sources))
        days = whole_days(channels)
        gap = self._network.predict(np.concatenate([days[:-1], days[1:]], axis=1)).ravel()
        scale = gap_scale(inputs.clear_pu[HISTORY_HOURS:])
        return np.maximum(mean[HISTORY_HOURS:] + scale * gap[: len(scale)], 0)
