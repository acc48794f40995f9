"""Quantile trees: a forest for each level, on the error of the gateway's hourly forecast."""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.trained.gap import POWER_COLUMNS, has_weather, hour_columns
from edgepv.models.trained.inputs import HISTORY_HOURS, QUANTILE_LEVELS, DayAheadInputs
from edgepv.models.trained.part import Part
from edgepv.models.trained.trees import ARRAYS, Forest

# The trees learn from each day's newest weather, so they are not used further ahead than this.
REACH_HOURS = 48


def error_scale(clear_pu: Floats) -> Floats:
    """Return the unit in which errors are learned."""
    return clear_pu + 0.02


class QuantileTrees:
    """The arrays of a level's `Forest` have its number and a dot before their names."""

    def __init__(self, part: Part) -> None:
        self._features, self._stretch = part.features, float(part.settings["stretch"])
        inputs = POWER_COLUMNS + len(part.features)
        self._forests = [
            Forest({name: part.arrays[f"{number}.{name}"] for name in ARRAYS}, inputs)
            for number in range(len(QUANTILE_LEVELS))
        ]

    def predict(self, inputs: DayAheadInputs) -> Floats:
        served = has_weather(inputs) & (inputs.clear_pu > 0)
        served[:HISTORY_HOURS] = served[HISTORY_HOURS + REACH_HOURS :] = False
        rows = hour_columns(inputs, self._features)[served]
        errors = np.sort([forest.predict(rows) for forest in self._forests], axis=0)
        median = errors[QUANTILE_LEVELS.index(0.5)]
        errors = (median + self._stretch * (errors - median)) * error_scale(inputs.clear_pu[served])
        quantiles = np.full((len(self._forests), len(served)), np.nan)
        quantiles[:, served] = inputs.own_pu[served] + errors
        return quantiles[:, HISTORY_HOURS:].clip(0)
