"""Running a TFLite model. The runtime is imported only when a bundle holds one."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.errors import EdgepvError
from edgepv.core.series import Floats

# The second is the first's old name, and the only one with wheels for 32-bit ARM.
_RUNTIMES = ("ai_edge_litert", "tflite_runtime")


class Network:
    """A model with float32 inputs, one output and a batch size of 1. Not for two threads."""

    def __init__(self, content: bytes) -> None:
        if content[4:8] != b"TFL3":
            raise ValueError("its network is not a TFLite model")
        runtime = _runtime()
        self._interpreter = runtime.Interpreter(
            model_content=content,
            num_threads=1,
            # The default delegate costs memory and announces itself on stderr.
            experimental_op_resolver_type=runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
        )
        self._interpreter.allocate_tensors()
        inputs = self._interpreter.get_input_details()
        (output,) = self._interpreter.get_output_details()
        self._inputs = [item["index"] for item in inputs]
        self._output = output["index"]
        self.input_shapes = [tuple(map(int, item["shape"][1:])) for item in inputs]
        self.output_shape = tuple(map(int, output["shape"][1:]))

    def predict(self, *inputs: NDArray[Any]) -> Floats:
        """Return the output for each example. The first axis of every input counts the examples."""
        outputs = []
        for example in zip(*inputs, strict=True):
            for index, values in zip(self._inputs, example, strict=True):
                self._interpreter.set_tensor(index, np.ascontiguousarray(values[None], np.float32))
            self._interpreter.invoke()
            outputs.append(self._interpreter.get_tensor(self._output)[0])
        return np.array(outputs, dtype=float) if outputs else np.empty((0, *self.output_shape))


def _runtime() -> ModuleType:
    for name in _RUNTIMES:
        try:
            return importlib.import_module(f"{name}.interpreter")
        except ImportError:
            continue
    raise EdgepvError(
        "the bundle holds a network, and neither ai-edge-litert nor tflite-runtime is installed; "
        "install one, or train with `--gap xgboost`"
    )
