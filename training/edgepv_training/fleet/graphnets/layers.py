"""The layers of the graph networks. Tensors are (..., sites, features) unless said otherwise."""

from typing import Any

from edgepv_training import neural  # noqa: F401  (it must set TensorFlow up first)

# isort: split
import keras
import numpy as np
from keras import layers, ops

from edgepv.core.series import Bools

ORDER = 2  # of the Chebyshev polynomials: two hops
_BARRED = -1e4


class Edges(layers.Layer):  # type: ignore[misc]
    """A learned weight for each direction of each edge, since clouds go one way."""

    def __init__(self, joined: Bools) -> None:
        super().__init__()
        self._share = (joined / np.maximum(joined.sum(axis=1, keepdims=True), 1)).astype(np.float32)
        self.weight = self.add_weight(joined.shape, "zeros")
        self.built = True

    def laplacian(self) -> Any:
        """Return the Laplacian scaled to [-1, 1], which is minus the normalised adjacency."""
        # Adam moves a weight by little in a short training, so each move is magnified.
        return -self._share * (1 + 10 * self.weight)


def chebyshev(x: Any, laplacian: Any) -> Any:
    """Concatenate the Chebyshev terms. A dense layer on them is a graph convolution."""
    terms = [x, _along_sites(laplacian, x)]
    for _ in range(ORDER - 1):
        terms.append(2 * _along_sites(laplacian, terms[-1]) - terms[-2])
    return ops.concatenate(terms, axis=-1)


def _along_sites(matrix: Any, x: Any) -> Any:
    """Multiply along the sites' axis in one large product, which is faster than many small ones."""
    sites, features = x.shape[-2:]
    rows = ops.reshape(ops.swapaxes(ops.reshape(x, (-1, sites, features)), 1, 2), (-1, sites))
    mixed = ops.reshape(ops.matmul(rows, ops.transpose(matrix)), (-1, features, sites))
    return ops.reshape(ops.swapaxes(mixed, 1, 2), (-1, *x.shape[1:]))


class GraphConv(layers.Layer):  # type: ignore[misc]
    def __init__(self, joined: Bools, units: int, start: Any = "glorot_uniform") -> None:
        super().__init__()
        self.edges, self.dense = Edges(joined), layers.Dense(units, kernel_initializer=start)

    def build(self, shape: tuple[int, ...]) -> None:
        self.dense.build((None, (ORDER + 1) * shape[-1]))

    def call(self, x: Any) -> Any:
        return self.dense(chebyshev(x, self.edges.laplacian()))


class GraphLstm(layers.Layer):  # type: ignore[misc]
    """An LSTM whose products are graph convolutions, over (batch, steps, sites, features).

    Gives the output of every step, and the last state as (output, cell).
    """

    def __init__(self, joined: Bools, units: int) -> None:
        super().__init__()
        self._units = units
        self.edges = Edges(joined)
        self.from_input = layers.Dense(4 * units)
        self.from_state = layers.Dense(4 * units, use_bias=False, kernel_initializer="orthogonal")

    def build(self, x_shape: tuple[int, ...]) -> None:
        self.from_input.build((None, (ORDER + 1) * x_shape[-1]))
        self.from_state.build((None, (ORDER + 1) * self._units))

    def call(self, x: Any, state: Any = None) -> tuple[Any, list[Any]]:
        laplacian, sites = self.edges.laplacian(), x.shape[2]
        steps = ops.unstack(self.from_input(chebyshev(x, laplacian)), axis=1)
        output, cell = state or (None, 0.0)
        outputs = []
        for gates in steps:
            if output is not None:
                flat = ops.reshape(chebyshev(output, laplacian), (-1, (ORDER + 1) * self._units))
                gates = gates + ops.reshape(self.from_state(flat), (-1, sites, 4 * self._units))
            forget, admit, fresh, emit = ops.split(gates, 4, axis=-1)
            cell = ops.sigmoid(forget + 1) * cell + ops.sigmoid(admit) * ops.tanh(fresh)
            output = ops.sigmoid(emit) * ops.tanh(cell)
            outputs.append(output)
        return ops.stack(outputs, axis=1), [output, cell]


class GraphAttention(layers.Layer):  # type: ignore[misc]
    """Attention along the last axis but one, among the pairs that are `joined`.

    The paper's score has one term for each member of a pair. We add a term for the pair itself,
    because otherwise every site would rank the others alike. Each site also keeps its own features.
    """

    def __init__(self, joined: Bools, units: int) -> None:
        super().__init__()
        self._bar = np.where(joined, 0, _BARRED).astype(np.float32)
        self.pair = self.add_weight(joined.shape, "zeros")
        self.scores = layers.Dense(2, use_bias=False)
        self.value, self.own = layers.Dense(units, use_bias=False), layers.Dense(units)

    def build(self, shape: tuple[int, ...]) -> None:
        for dense in (self.scores, self.value, self.own):
            dense.build(shape)

    def call(self, x: Any) -> Any:
        asking, asked = ops.split(self.scores(x), 2, axis=-1)
        score = ops.leaky_relu(asking + ops.swapaxes(asked, -1, -2))
        weights = ops.softmax(score + (10 * self.pair + self._bar))
        return ops.elu(ops.matmul(weights, self.value(x)) + self.own(x))


class Learned(layers.Layer):  # type: ignore[misc]
    """Adds a learned vector that tells steps or sites apart, starting from `start`."""

    def __init__(self, start: Any) -> None:
        super().__init__()
        self.vectors = self.add_weight(start.shape, keras.initializers.Constant(start))

    def call(self, x: Any) -> Any:
        return x + self.vectors
