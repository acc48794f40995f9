"""The hierarchical TCNs of Perera et al. and their two TCN baselines, in Keras.

Each answers with a clear-sky index for the 24 hours of one day.
"""

from functools import partial
from typing import Any

from edgepv_training import neural  # noqa: F401  (it must set TensorFlow up first)

# isort: split
import keras
from keras import layers, ops

from edgepv_training.fleet.region.days import HISTORY_DAYS, USUAL_INDEX
from edgepv_training.neural.tcn import tcn, tcn_block

_FILTERS, _KERNEL, _DILATIONS = 8, 3, (1, 2)
_HOURS = 24
_GAIN = 0.2  # the dense layers have the most weights, so they learn more slowly than the rest
_DROPOUT = 0.3


def a1(members: int, features: int) -> Any:
    """Build HTCNN A1: a branch for the members and one for their total, joined at the end."""
    each, total = _inputs(members, features)
    branches = [
        layers.Dense(_HOURS)(_flat(tcn(x, _FILTERS, _KERNEL, _DILATIONS)))
        for x in (_joined(each), total)
    ]
    return keras.Model([each, total], _answer(layers.Concatenate()(branches)) + _linear(each))


def a2(members: int, features: int) -> Any:
    """Build HTCNN A2: the members' features join the total's input, and again after each block."""
    each, total = _inputs(members, features)
    learned = tcn(_joined(each), _FILTERS, _KERNEL, _DILATIONS)
    x = layers.Concatenate()([total, learned])
    for dilation in _DILATIONS:
        x = layers.Concatenate()([tcn_block(x, _FILTERS, _KERNEL, dilation), learned])
    return keras.Model([each, total], _answer(_flat(x)) + _linear(each))


def on_total() -> Any:
    total = keras.Input((_HOURS, HISTORY_DAYS))
    x = tcn(total, _FILTERS, _KERNEL, _DILATIONS)
    return keras.Model([total], _answer(_flat(x)))


def per_member(members: int, features: int) -> Any:
    """Build a separate TCN for each member, trained side by side.

    Its output is (hours, members).
    """
    each = keras.Input((_HOURS, members, features))
    own = ops.transpose(each, (2, 0, 1, 3))
    x = tcn(own, _FILTERS, _KERNEL, _DILATIONS, conv=partial(_MemberConv, members))
    x = layers.Dropout(_DROPOUT)(ops.reshape(x, (members, -1, 1, _HOURS * _FILTERS)))
    dense = ops.reshape(_MemberConv(members, _HOURS, 1, gain=0.01)(x), (members, -1, _HOURS))
    short_cut = ops.reshape(_MemberConv(members, 1, 1, gain=0)(own), (members, -1, _HOURS))
    return keras.Model([each], ops.transpose(_GAIN * dense + short_cut, (1, 2, 0)) + USUAL_INDEX)


def _inputs(members: int, features: int) -> tuple[Any, Any]:
    return keras.Input((_HOURS, members, features)), keras.Input((_HOURS, HISTORY_DAYS))


def _joined(each: Any) -> Any:
    """Join the members' features, with dropout of whole members so that none is essential."""
    each = layers.Dropout(_DROPOUT, noise_shape=(None, 1, each.shape[2], 1))(each)
    return layers.Reshape((_HOURS, each.shape[2] * each.shape[3]))(each)


def _flat(x: Any) -> Any:
    return layers.Dropout(_DROPOUT)(layers.Flatten()(x))


def _linear(each: Any) -> Any:
    """Add a linear path from the members' mean, the same for every hour. It is not in the paper.

    Without it, the dense layers would have to learn for each hour separately that a bright forecast
    means power.
    """
    mean = ops.mean(each, axis=2)
    return ops.squeeze(layers.Conv1D(1, 3, padding="same", kernel_initializer="zeros")(mean), -1)


def _answer(x: Any) -> Any:
    # Starting from the usual day leaves less noise to unlearn from a few hundred examples.
    small = keras.initializers.VarianceScaling(0.01)
    return _GAIN * layers.Dense(_HOURS, kernel_initializer=small)(x) + USUAL_INDEX


class _MemberConv(layers.Layer):  # type: ignore[misc]
    """A causal convolution on (members, batch, time, channels), with weights for each member.

    Keras' grouped convolution would need XLA to run on a CPU.
    """

    def __init__(
        self,
        members: int,
        filters: int,
        kernel: int,
        dilation_rate: int = 1,
        padding: str = "causal",
        activation: str | None = None,
        gain: float = 1.0,
    ) -> None:
        super().__init__()
        self._shape, self._kernel, self._gain = (members, filters), kernel, gain
        self._dilation = dilation_rate
        self._activation = keras.activations.get(activation)

    def build(self, shape: tuple[int, ...]) -> None:
        (members, filters), width = self._shape, self._kernel * shape[-1]
        start = keras.initializers.RandomNormal(stddev=(self._gain / width) ** 0.5)
        self.weight = self.add_weight((members, width, filters), start)
        self.bias = self.add_weight((members, 1, filters), "zeros")

    def call(self, x: Any) -> Any:
        (members, filters), steps = self._shape, x.shape[2]
        reach = (self._kernel - 1) * self._dilation
        if reach:
            x = ops.pad(x, ((0, 0), (0, 0), (reach, 0), (0, 0)))
            taps = [x[:, :, tap : tap + steps] for tap in range(0, reach + 1, self._dilation)]
            x = ops.concatenate(taps, axis=-1)
        y = ops.matmul(ops.reshape(x, (members, -1, x.shape[-1])), self.weight) + self.bias
        return ops.reshape(self._activation(y), (members, -1, steps, filters))
