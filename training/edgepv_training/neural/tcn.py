"""The temporal convolutional network (Bai, Kolter and Koltun 2018), on (batch, time, channels)."""

from collections.abc import Sequence
from typing import Any

from keras import layers


def tcn_block(
    x: Any,
    filters: int,
    kernel: int,
    dilation: int,
    dropout: float = 0.0,
    conv: Any = layers.Conv1D,
) -> Any:
    """Add two causal convolutions and a residual connection."""
    inner = x
    for _ in range(2):
        inner = conv(filters, kernel, dilation_rate=dilation, padding="causal", activation="relu")(
            inner
        )
        if dropout:
            inner = layers.SpatialDropout1D(dropout)(inner)
    link = x if x.shape[-1] == filters else conv(filters, 1)(x)
    return layers.Add()([link, inner])


def tcn(
    x: Any,
    filters: int,
    kernel: int,
    dilations: Sequence[int],
    stacks: int = 1,
    dropout: float = 0,
    conv: Any = layers.Conv1D,
) -> Any:
    for dilation in list(dilations) * stacks:
        x = tcn_block(x, filters, kernel, dilation, dropout, conv)
    return x


def receptive_field(kernel: int, dilations: Sequence[int], stacks: int = 1) -> int:
    """Return how many time steps affect the last output."""
    return 1 + 2 * (kernel - 1) * stacks * sum(dilations)
