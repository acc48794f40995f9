"""The papers' own networks, which `compare` measures. No gateway runs them."""

from typing import Any

import keras
import numpy as np
from keras import layers

from edgepv.core.series import Floats
from edgepv_training import neural
from edgepv_training.neural.loop import Examples, Recipe, predict, train

_GAP_RECIPE = Recipe(
    epochs=25, batch_size=32, learning_rate=5e-3, validation_share=0, epoch_examples=800
)
_NEAR_RECIPE = Recipe(epochs=12, batch_size=128, learning_rate=5e-3, epoch_examples=12_000)


def gap_paper_lstm(inputs: Floats, target: Floats, asked: Floats, seed: int) -> Floats:
    """Train an LSTM of 128 units and a dense layer from 24 hours to the next 24, and predict."""
    neural.start(seed)
    hours = keras.Input(inputs.shape[1:])
    model = keras.Model(hours, layers.Dense(24)(layers.LSTM(128)(hours)))
    return _answer(model, inputs, target, asked, _GAP_RECIPE, seed)


def mar_paper_cnn(inputs: Floats, target: Floats, asked: Floats, seed: int) -> Floats:
    """Train a CNN of one convolution, average pooling and two dense layers, and predict."""
    neural.start(seed)
    steps = keras.Input(inputs.shape[1:])
    state = layers.AveragePooling1D(2)(layers.Conv1D(16, 3, activation="relu")(steps))
    state = layers.Flatten()(state)
    for units in (16, 8):
        state = layers.Dense(units, activation="relu")(state)
    model = keras.Model(steps, layers.Dense(target.shape[1])(state))
    return _answer(model, inputs, target, asked, _NEAR_RECIPE, seed)


def mar_paper_lstm(inputs: Floats, target: Floats, asked: Floats, seed: int) -> Floats:
    neural.start(seed)
    steps = keras.Input(inputs.shape[1:])
    state = layers.Dense(32, activation="relu")(layers.LSTM(32)(steps))
    model = keras.Model(steps, layers.Dense(target.shape[1])(state))
    return _answer(model, inputs, target, asked, _NEAR_RECIPE, seed)


def _answer(
    model: Any, inputs: Floats, target: Floats, asked: Floats, recipe: Recipe, seed: int
) -> Floats:
    train(model, Examples.of([inputs], target), recipe, seed)
    return predict(model, [asked]).astype(np.float64)
