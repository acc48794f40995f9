"""The one training loop: Adam on squared error, with missing targets left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from edgepv.core.errors import InputError
from edgepv.core.series import Ints

Array = NDArray[Any]

_EXAMPLES_AT_ONCE = 256


@dataclass(frozen=True)
class Examples:
    """Examples in time order. `batch(rows)` returns their inputs and targets (NaN if unknown)."""

    count: int
    batch: Callable[[Ints], tuple[Sequence[Array], Array]]

    @staticmethod
    def of(inputs: Sequence[Array], target: Array) -> "Examples":
        return Examples(len(target), lambda rows: ([x[rows] for x in inputs], target[rows]))


@dataclass(frozen=True)
class Recipe:
    epochs: int = 20
    batch_size: int = 64
    learning_rate: float = 2e-3  # falls to a twentieth along a cosine
    weight_decay: float = 0.0
    # The share of the latest examples that is held out to choose the best epoch. At 0, the last
    # epoch is used.
    validation_share: float = 0.15
    patience: int = 5  # epochs without a better validation before it stops
    epoch_examples: int | None = None  # the most examples to draw for each epoch
    validation_examples: int = 2000  # the most examples to validate on


def train(model: Any, examples: Examples, recipe: Recipe, seed: int = 0) -> list[float]:
    """Fit `model` in place. Returns the validation error before training and after each epoch."""
    learned = examples.count - int(examples.count * recipe.validation_share)
    if learned < 1:
        raise InputError("there is too little history to train a network on")
    held_out = np.arange(learned, examples.count)
    held_out = held_out[:: 1 + len(held_out) // recipe.validation_examples]
    per_epoch = min(learned, recipe.epoch_examples or learned)
    batches = max(1, per_epoch // recipe.batch_size)
    step, forward = _step(model, recipe, recipe.epochs * batches), _forward(model)
    random = np.random.default_rng(seed)
    errors: list[float] = []
    best = None
    for epoch in range(recipe.epochs + 1):
        if epoch:
            for rows in np.array_split(random.permutation(learned)[:per_epoch], batches):
                inputs, target = examples.batch(rows)
                step(_single(inputs), np.asarray(target, np.float32))
        if len(held_out):
            errors.append(_error(forward, examples, held_out))
            if errors[-1] <= min(errors):
                best = model.get_weights()
            elif epoch - int(np.argmin(errors)) >= recipe.patience:
                break
    if best is not None:
        model.set_weights(best)
    return errors


def predict(model: Any, inputs: Sequence[Array]) -> Array:
    """Return the outputs of the network before it is quantized."""
    forward = _forward(model)
    parts = [slice(n, n + _EXAMPLES_AT_ONCE) for n in range(0, len(inputs[0]), _EXAMPLES_AT_ONCE)]
    return np.concatenate([forward(_single([x[rows] for x in inputs])).numpy() for rows in parts])


def _single(inputs: Sequence[Array]) -> list[Array]:
    return [np.asarray(x, np.float32) for x in inputs]


def _signature(model: Any) -> list[Any]:
    """Return the input specs with an open batch size, so that a function is traced only once."""
    return [tf.TensorSpec((None, *x.shape[1:])) for x in model.inputs]


def _call(model: Any, inputs: Sequence[Any], training: bool) -> Any:
    return model(keras.tree.pack_sequence_as(model.input, inputs), training=training)


def _forward(model: Any) -> Any:
    return tf.function(
        lambda inputs: _call(model, inputs, False), [_signature(model)], autograph=False
    )


def _step(model: Any, recipe: Recipe, steps: int) -> Any:
    rate = keras.optimizers.schedules.CosineDecay(recipe.learning_rate, steps, alpha=0.05)
    optimizer = keras.optimizers.Adam(
        rate, weight_decay=recipe.weight_decay or None, global_clipnorm=1.0
    )
    optimizer.build(model.trainable_variables)

    def step(inputs: Sequence[Any], target: Any) -> None:
        known = tf.math.is_finite(target)
        with tf.GradientTape() as tape:
            error = tf.where(known, _call(model, inputs, True) - tf.where(known, target, 0), 0)
            count = tf.maximum(tf.reduce_sum(tf.cast(known, tf.float32)), 1)
            loss = tf.reduce_sum(error**2) / count + sum(model.losses)
        variables = model.trainable_variables
        optimizer.apply(tape.gradient(loss, variables), variables)

    signature = [_signature(model), tf.TensorSpec((None, *model.outputs[0].shape[1:]))]
    return tf.function(step, signature, autograph=False)


def _error(forward: Any, examples: Examples, rows: Ints) -> float:
    total, count = 0.0, 0
    for first in range(0, len(rows), _EXAMPLES_AT_ONCE):
        inputs, target = examples.batch(rows[first : first + _EXAMPLES_AT_ONCE])
        error = (forward(_single(inputs)).numpy() - target)[np.isfinite(target)]
        total, count = total + float(np.sum(error**2)), count + error.size
    return float(np.nan_to_num(total / max(count, 1), nan=np.inf))
