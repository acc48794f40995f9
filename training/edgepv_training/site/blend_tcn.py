"""Fitting the blending TCN."""

from collections.abc import Sequence

import keras
import numpy as np
from keras import layers

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.models.trained.blend_tcn import blend_inputs, source_columns
from edgepv.models.trained.gap import gap_scale
from edgepv.models.trained.inputs import TrainingExample
from edgepv.models.trained.part import Part
from edgepv_training import neural
from edgepv_training.neural.export import export
from edgepv_training.neural.loop import Examples, Recipe, train
from edgepv_training.neural.tcn import tcn
from edgepv_training.site.dataset import Timeline

RECIPE = Recipe(epochs=8, epoch_examples=1500, learning_rate=1e-3, patience=3)
SILENT_SHARE = 0.1  # the share of sources hidden in each example, so that none is essential


def fit_blend_tcn(examples: Sequence[TrainingExample], seed: int) -> Part:
    timeline = Timeline.of(examples)
    inputs, windows = timeline.inputs, timeline.windows()
    sources = tuple(n for n, v in inputs.sources_pu.items() if np.isfinite(v[timeline.known]).any())
    if len(sources) < 2:
        raise InputError(
            f"--blend needs two sources or more in weather.csv, which has {len(sources)}; "
            "leave it out, or add a source"
        )
    columns = source_columns(inputs, sources)
    scale = np.nan_to_num(gap_scale(inputs.clear_pu))
    silent = np.random.default_rng(seed).random((len(windows), 1, 1 + len(sources))) < SILENT_SHARE
    silent[..., 0] = False

    def batch(chosen: Ints) -> tuple[list[Floats], Floats]:
        rows = windows[chosen]
        both_days = columns[np.hstack([rows - 24, rows])]
        channels, mean = blend_inputs(np.where(silent[chosen], np.nan, both_days))
        return [channels, scale[rows]], timeline.target_pu[rows] - mean[:, 24:]

    neural.start(seed)
    hours = keras.Input((48, 2 + 2 * len(sources)))
    state = tcn(hours, filters=32, kernel=3, dilations=(1, 2), stacks=3, dropout=0.1)
    output = layers.Dense(1, kernel_initializer="zeros")(layers.Cropping1D((24, 0))(state))
    model = keras.Model(hours, 0.1 * layers.Flatten()(output))
    train(neural.scaled(model), Examples(len(windows), batch), RECIPE, seed)
    return Part("blend-tcn", network=export(model), sources=sources)
