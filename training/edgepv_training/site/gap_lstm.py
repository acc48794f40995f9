"""Fitting the gap model as an LSTM."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import layers

from edgepv.core.series import Floats, Ints
from edgepv.models.trained import gap
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training import neural
from edgepv_training.neural.export import export
from edgepv_training.neural.loop import Examples, Recipe, train
from edgepv_training.site.dataset import Timeline

UNITS = 32
RECIPE = Recipe(epochs=8, epoch_examples=3000, learning_rate=3e-3, validation_share=0)


def fit_gap_lstm(examples: Sequence[TrainingExample], seed: int) -> Part:
    model, part = train_gap_lstm(examples, seed)
    return Part(part.kind, arrays=part.arrays, network=export(model), features=part.features)


def train_gap_lstm(examples: Sequence[TrainingExample], seed: int) -> tuple[Any, Part]:
    """Return the trained Keras network, and its `Part` without the exported network."""
    timeline = Timeline.of(examples)
    inputs, features, windows = timeline.inputs, timeline.features(), timeline.windows()
    columns = gap.hour_columns(inputs, features)
    known = columns[timeline.known]
    scaling = np.array([np.nanmean(known, axis=0), np.nanstd(known, axis=0) + 1e-3], np.float32)
    columns = gap.standardised(columns, *scaling)
    past_gap = inputs.measured_pu - inputs.own_pu
    scale = np.nan_to_num(gap.gap_scale(inputs.clear_pu))
    random = np.random.default_rng(seed)

    def batch(chosen: Ints) -> tuple[list[Floats], Floats]:
        rows = windows[chosen]
        # The second and third day of a forecast have only older gaps to go by.
        age = random.choice(gap.MAX_AGE_DAYS + 1, len(rows), p=(0.55, 0.2, 0.15, 0.1))
        history = past_gap[np.maximum(rows - 24 * (1 + age[:, None]), 0)]
        channels = gap.lstm_inputs(columns[rows], history, age.astype(float))
        return [channels, scale[rows]], timeline.target_pu[rows] - inputs.own_pu[rows]

    neural.start(seed)
    hours = keras.Input((24, columns.shape[1] + gap.HISTORY_COLUMNS))
    state = layers.LSTM(UNITS, return_sequences=True)(layers.Dropout(0.2)(hours))
    output = layers.Dense(1, kernel_initializer="zeros")(layers.Dropout(0.2)(state))
    model = keras.Model(hours, 0.1 * layers.Flatten()(output))
    train(neural.scaled(model), Examples(len(windows), batch), RECIPE, seed)
    return model, Part("gap-lstm", arrays={"scaling": scaling}, features=features)
