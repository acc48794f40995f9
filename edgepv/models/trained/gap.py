"""The gap models: what is left between the gateway's own forecast and the meter, hour by hour."""

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.models.trained.inputs import HISTORY_HOURS, DayAheadInputs
from edgepv.models.trained.network import Network
from edgepv.models.trained.part import Part
from edgepv.models.trained.trees import Forest

POWER_COLUMNS = 6
HISTORY_COLUMNS = 3
MAX_AGE_DAYS = 3


def hour_columns(inputs: DayAheadInputs, features: tuple[str, ...]) -> Floats:
    """Return the models' inputs as (rows, POWER_COLUMNS + features), history included."""
    clear = inputs.clear_pu + 0.02
    power = [inputs.own_pu, inputs.clear_pu, inputs.physics_pu, inputs.own_pu - inputs.physics_pu]
    ratios = [inputs.own_pu / clear, inputs.physics_pu / clear]
    unknown = np.full(len(clear), np.nan)
    return np.stack([*power, *ratios, *(inputs.features.get(n, unknown) for n in features)], axis=1)


def gap_scale(clear_pu: Floats) -> Floats:
    """Return the unit in which gaps are learned, so that noon's gaps also fit the morning."""
    return np.sqrt(np.maximum(clear_pu, 0))


def corrected(inputs: DayAheadInputs, gap: Floats) -> Floats:
    """Add the gap to the gateway's forecast. Hours without a weather forecast get NaN."""
    ahead = slice(HISTORY_HOURS, None)
    power = np.maximum(inputs.own_pu[ahead] + gap * gap_scale(inputs.clear_pu[ahead]), 0)
    return np.where(has_weather(inputs)[ahead], power, np.nan)


def has_weather(inputs: DayAheadInputs) -> Bools:
    return inputs.features.get("has_weather", np.ones(len(inputs.own_pu))) > 0


def whole_days(rows: Floats) -> Floats:
    """Reshape hourly rows to (days, 24, columns), and pad the last day with zeros."""
    padded = np.zeros((-(-len(rows) // 24) * 24, rows.shape[1]))
    padded[: len(rows)] = rows
    return padded.reshape(-1, 24, rows.shape[1])


def standardised(columns: Floats, mean: Floats, spread: Floats) -> Floats:
    """Standardise the columns. NaN becomes the mean, and far outliers are clipped."""
    return np.clip(np.nan_to_num((columns - mean) / spread), -5, 5)


def lstm_inputs(days: Floats, past_gap: Floats, age_days: Floats) -> Floats:
    """Add to each hour's inputs the gap last measured at that time of day, and its age."""
    history = np.broadcast_arrays(
        5 * np.nan_to_num(past_gap),
        ~np.isnan(past_gap),
        np.minimum(age_days, MAX_AGE_DAYS)[:, None] / MAX_AGE_DAYS,
    )
    return np.concatenate([days, np.stack(history, axis=-1)], axis=-1)


class GapTrees:
    """Forecasts each hour by itself, in the same way for any issue time and lead."""

    def __init__(self, part: Part) -> None:
        self._features = part.features
        self._forest = Forest(part.arrays, POWER_COLUMNS + len(part.features))

    def predict(self, inputs: DayAheadInputs) -> Floats:
        rows = hour_columns(inputs, self._features)[HISTORY_HOURS:]
        lit = inputs.clear_pu[HISTORY_HOURS:] > 0
        gap = np.zeros(len(rows))
        gap[lit] = self._forest.predict(rows[lit])
        return corrected(inputs, gap)


class GapLstm:
    """Forecasts 24 hours at a time from the hour of issue, each from the same last 24 gaps."""

    def __init__(self, part: Part) -> None:
        self._features = part.features
        self._mean, self._spread = part.arrays["scaling"].astype(float)
        self._network = Network(part.network)

    def predict(self, inputs: DayAheadInputs) -> Floats:
        rows = hour_columns(inputs, self._features)[HISTORY_HOURS:]
        days = whole_days(standardised(rows, self._mean, self._spread))
        past_gap = (inputs.measured_pu - inputs.own_pu)[:HISTORY_HOURS]
        channels = lstm_inputs(days, past_gap, np.arange(len(days), dtype=float))
        return corrected(inputs, self._network.predict(channels).ravel()[: len(rows)])
