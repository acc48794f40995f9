"""From Keras to quantized TFLite that both LiteRT and tflite-runtime 2.14 can run."""

from typing import Any

import keras
import tensorflow as tf
from tensorflow.lite.tools import flatbuffer_utils

from edgepv_training.quiet import quiet


def export(model: Any, quantize: bool = True) -> bytes:
    """Convert a model for `edgepv.models.trained.network.Network`, keeping its inputs' order.

    Weights are int8 and activations are float. With int8 activations the error is several times
    larger.
    """
    # A recurrent layer converts only with a fixed batch size.
    inputs = [
        keras.Input(x.shape[1:], batch_size=1, name=f"input_{number:02}")
        for number, x in enumerate(model.inputs)
    ]
    given = keras.tree.pack_sequence_as(model.input, inputs)
    with quiet():
        converter = tf.lite.TFLiteConverter.from_keras_model(keras.Model(given, model(given)))
        if quantize:
            converter.optimizations = [tf.lite.Optimize.DEFAULT]
            # Otherwise dense layers get a version of their operator that tflite-runtime refuses.
            converter._experimental_disable_per_channel_quantization_for_dense_layers = True
        return _canonical(converter.convert())


def _canonical(content: bytes) -> bytes:
    """Sort the inputs and strip all names, whose counters would make equal networks differ."""
    model = flatbuffer_utils.read_model_from_bytearray(bytearray(content))
    main = model.subgraphs[0]
    main.inputs = sorted(main.inputs, key=lambda index: main.tensors[index].name)
    flatbuffer_utils.strip_strings(model)
    return bytes(flatbuffer_utils.convert_object_to_bytearray(model))
