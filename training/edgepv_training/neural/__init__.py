"""What every network shares: a seeded start, layers, the training loop and the export.

Importing this package imports TensorFlow, so do it only once a network is asked for.
"""

import os
from contextlib import suppress
from typing import Any

# Read when TensorFlow is imported. oneDNN's results vary with the processor.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ["KERAS_BACKEND"] = "tensorflow"

from edgepv_training.quiet import quiet

with quiet():
    import tensorflow as tf

    tf.get_logger().setLevel("ERROR")
    # With one thread, sums are added in the same order on every machine. The networks are too small
    # to gain from more threads. The setting fails if the caller has already used TensorFlow.
    with suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)

import keras


def start(seed: int) -> None:
    """Reset Keras before a network is built, so that the same seed gives the same weights."""
    keras.utils.clear_session()
    keras.utils.set_random_seed(seed)
    tf.config.experimental.enable_op_determinism()


def scaled(model: Any) -> Any:
    """Wrap the model with an extra input that scales its output, so that the loss is in power."""
    factor = keras.Input(model.output.shape[1:])
    return keras.Model([*model.inputs, factor], model.output * factor)
