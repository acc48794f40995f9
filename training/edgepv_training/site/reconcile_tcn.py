"""Fitting the reconciling TCN."""

from collections.abc import Sequence

import keras
import numpy as np
from keras import layers

from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv.models.trained.reconcile_tcn import reconcile_inputs
from edgepv_training import neural
from edgepv_training.neural.export import export
from edgepv_training.neural.loop import Examples, Recipe, train
from edgepv_training.neural.tcn import tcn
from edgepv_training.site.dataset import near_examples

RECIPE = Recipe(epochs=8, epoch_examples=2500, learning_rate=1e-3, patience=3)
MOST_ISSUES = 20_000


def fit_reconcile_tcn(examples: Sequence[TrainingExample], seed: int) -> Part:
    days = near_examples(examples, MOST_ISSUES, seed)
    channels = np.concatenate([reconcile_inputs(inputs).astype(np.float32) for inputs, _ in days])
    miss = np.concatenate([target - inputs.own_pu for inputs, target in days])
    neural.start(seed)
    slots = keras.Input(channels.shape[1:])
    state = tcn(slots, filters=32, kernel=3, dilations=(1, 3, 9), dropout=0.1)
    output = layers.Dense(1, kernel_initializer="zeros")(state)
    model = keras.Model(slots, 0.1 * layers.Flatten()(output))
    train(neural.scaled(model), Examples.of([channels, channels[..., 0]], miss), RECIPE, seed)
    return Part("reconcile-tcn", network=export(model))
