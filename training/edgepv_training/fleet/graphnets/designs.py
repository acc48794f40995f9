"""The three graph networks of the SODA report, in Keras.

Each takes the two inputs of `Windows` and answers with the clear-sky index as (leads, sites).
"""

from typing import Any

from edgepv_training import neural  # noqa: F401  (it must set TensorFlow up first)

# isort: split
import keras
import numpy as np
from keras import layers, ops

from edgepv.core.series import Bools, Floats
from edgepv_training.fleet.graphnets.layers import (
    ORDER,
    GraphAttention,
    GraphConv,
    GraphLstm,
    Learned,
)
from edgepv_training.fleet.graphnets.windows import AHEAD_FEATURES, PAST_FEATURES, SWING, Shape

_UNITS, _HIDDEN, _HEADS = 16, 48, 2
_DROPOUT = 0.2
_WINDOWS = 15
_LAST_SLOTS = 4


def lstm(shape: Shape, joined: Bools, place: Floats) -> Any:
    """Build a graph-convolutional LSTM encoder, which hands its state to a similar decoder."""
    past, ahead = _inputs(shape)
    _, state = GraphLstm(joined, _UNITS)(_patches(past, shape.patch))
    decoded, _ = GraphLstm(joined, _UNITS)(_patches(ahead, shape.patch), state)
    return _model(past, ahead, joined, _unpatch(_mlp(decoded, shape.patch), shape))


def attention_st(shape: Shape, joined: Bools, place: Floats) -> Any:
    """Build attention over the sites in each window, and then over each site's windows."""
    past, ahead = _inputs(shape)
    x = _over_windows(_over_sites(_windows(past, place), joined))
    return _model(past, ahead, joined, _all_leads(x, ahead, shape))


def attention_ts(shape: Shape, joined: Bools, place: Floats) -> Any:
    """Build attention over windows, and then, with the windows merged, once over the sites."""
    past, ahead = _inputs(shape)
    x = _side_by_side(_over_windows(_windows(past, place)))
    x = GraphAttention(joined | np.eye(shape.sites, dtype=bool), 2 * _UNITS)(
        layers.Dense(2 * _UNITS)(x)
    )
    return _model(past, ahead, joined, _all_leads(ops.expand_dims(x, 1), ahead, shape))


def transformer(shape: Shape, joined: Bools, place: Floats) -> Any:
    """Build a transformer whose queries, keys and values come from convolutions in time.

    In the encoder, graph convolutions follow those in time.
    """
    past, ahead = _inputs(shape)
    seen, asked = (_embed(_patches(x, shape.patch), np.zeros((1, 0))) for x in (past, ahead))
    width = _UNITS // _HEADS
    heads = []
    for _ in range(_HEADS):  # each has a graph of its own
        mixed = GraphConv(joined, 3 * width)(_in_time(seen, 3 * width))
        heads.append(_attend(*ops.split(mixed, 3, axis=-1)))
    encoded = seen + layers.Dense(_UNITS)(ops.concatenate(heads, axis=-1))
    parts = (_in_time(asked, _UNITS), _in_time(encoded, _UNITS), layers.Dense(_UNITS)(encoded))
    by_head = zip(*(ops.split(part, _HEADS, axis=-1) for part in parts), strict=True)
    attended = ops.concatenate([_attend(*head) for head in by_head], axis=-1)
    decoded = ops.concatenate([attended * (1 + asked), asked], axis=-1)
    return _model(past, ahead, joined, _unpatch(_mlp(decoded, shape.patch), shape))


def _inputs(shape: Shape) -> tuple[Any, Any]:
    past = keras.Input((shape.past, shape.sites, PAST_FEATURES))
    return past, keras.Input((shape.leads, shape.sites, AHEAD_FEATURES))


def _model(past: Any, ahead: Any, joined: Bools, change: Any) -> Any:
    """Build the model as a linear graph filter on the last slots, plus the network's `change`.

    The filter starts as a persistence forecast that fades with the lead, which a short training
    would not find by itself.
    """
    leads = ahead.shape[1]
    fading = np.zeros(((ORDER + 1) * _LAST_SLOTS, leads))
    fading[_LAST_SLOTS - 1] = 0.8 / (1 + 4 * np.arange(leads) / leads) / SWING
    linear = GraphConv(joined, leads, keras.initializers.Constant(fading))
    held = ops.swapaxes(linear(ops.swapaxes(past[:, -_LAST_SLOTS:, :, 0], 1, 2)), 1, 2)
    return keras.Model([past, ahead], ahead[..., 0] + held + change)


def _mlp(x: Any, outputs: int) -> Any:
    small = keras.initializers.VarianceScaling(0.02)
    hidden = layers.Dense(_HIDDEN, "relu")(layers.Dropout(_DROPOUT)(x))
    return layers.Dense(outputs, kernel_initializer=small)(hidden) / SWING


def _patches(x: Any, patch: int) -> Any:
    """Merge each `patch` slots of (batch, slots, sites, features) into one step's features."""
    _, slots, sites, features = x.shape
    x = ops.swapaxes(ops.reshape(x, (-1, patch, sites, features)), 1, 2)
    return ops.reshape(x, (-1, slots // patch, sites, patch * features))


def _unpatch(x: Any, shape: Shape) -> Any:
    return ops.reshape(ops.swapaxes(x, 2, 3), (-1, shape.leads, shape.sites))


def _side_by_side(x: Any) -> Any:
    """Reshape (batch, steps, sites, features) to (batch, sites, steps * features)."""
    _, steps, sites, features = x.shape
    return ops.reshape(ops.swapaxes(x, 1, 2), (-1, sites, steps * features))


def _embed(x: Any, place: Floats) -> Any:
    """Project to `_UNITS` features, and add encodings of the step and of the site's position."""
    steps = x.shape[1]
    order = np.cos(np.outer(np.arange(steps) + 0.5, np.arange(_UNITS)) * np.pi / steps)
    x = Learned(0.3 * order[:, None])(layers.Dense(_UNITS)(x))
    return Learned(np.pad(place, ((0, 0), (0, _UNITS - place.shape[1]))))(x)


def _windows(past: Any, place: Floats) -> Any:
    """Cut the past day into 15 windows that overlap by half."""
    halves = _patches(past, past.shape[1] // (_WINDOWS + 1))
    return _embed(ops.concatenate([halves[:, :-1], halves[:, 1:]], axis=-1), place)


def _over_sites(x: Any, joined: Bools) -> Any:
    return GraphAttention(joined | np.eye(len(joined), dtype=bool), _UNITS)(x)


def _over_windows(x: Any) -> Any:
    attention = GraphAttention(np.ones((_WINDOWS, _WINDOWS), dtype=bool), _UNITS)
    return ops.swapaxes(attention(ops.swapaxes(x, 1, 2)), 1, 2)


def _all_leads(x: Any, ahead: Any, shape: Shape) -> Any:
    known = _side_by_side(ahead[:, :: shape.patch])
    x = ops.concatenate([_side_by_side(x), known], axis=-1)
    return ops.swapaxes(_mlp(x, shape.leads), 1, 2)


def _in_time(x: Any, filters: int) -> Any:
    """Apply a causal convolution over three steps, the same for every site."""
    return layers.Conv2D(filters, (3, 1))(layers.ZeroPadding2D(((2, 0), (0, 0)))(x))


def _attend(query: Any, key: Any, value: Any) -> Any:
    """Apply dot-product attention over the steps of each site."""
    query, value = ops.swapaxes(query, 1, 2), ops.swapaxes(value, 1, 2)
    score = ops.matmul(query, ops.transpose(key, (0, 2, 3, 1))) / query.shape[-1] ** 0.5
    return ops.swapaxes(ops.matmul(ops.softmax(score), value), 1, 2)
