"""Plain data as bytes and back, with no pickle: JSON that refers to arrays in a ZIP file."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

MAX_BYTES = 2**31
_INDEX = "index.json"
_DTYPES = {"|b1", "|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<i8", "<f2", "<f4", "<f8"}


def dump(value: object) -> bytes:
    """Serialize scalars, bytes, arrays, sequences, mappings with text keys, and dataclasses."""
    blobs: list[bytes] = []
    index = json.dumps(_flatten(value, blobs)).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in [(_INDEX, index), *enumerate(blobs)]:
            archive.writestr(zipfile.ZipInfo(str(name)), content, zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def load(data: bytes, classes: Iterable[type] = ()) -> Any:
    """Undo `dump`, with a tuple for each sequence.

    Raise `ValueError` if the data is damaged, or holds a dataclass that is not in `classes`.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            left = MAX_BYTES

            def blob(name: object) -> bytes:
                nonlocal left
                entry = archive.getinfo(str(name))
                left -= entry.file_size
                if left < 0:
                    raise ValueError(f"it unpacks to more than {MAX_BYTES:,} bytes")
                with archive.open(entry) as file:
                    return file.read(entry.file_size + 1)

            return _build(json.loads(blob(_INDEX)), blob, {c.__name__: c for c in classes})
    except (
        zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, AttributeError,
        RuntimeError, OverflowError,
    ) as error:  # fmt: skip
        raise ValueError(str(error)) from None


def _flatten(value: object, blobs: list[bytes]) -> object:
    if isinstance(value, bytes):
        blobs.append(value)
        return {"bytes": len(blobs) - 1}
    if isinstance(value, np.ndarray):
        blobs.append(value.astype(value.dtype.newbyteorder("<")).tobytes())
        dtype = value.dtype.newbyteorder("<").str
        return {"array": len(blobs) - 1, "dtype": dtype, "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if is_dataclass(value):
        given = {field.name: _flatten(getattr(value, field.name), blobs) for field in fields(value)}
        return {"class": type(value).__name__, "items": given}
    if isinstance(value, Mapping):
        return {"items": {key: _flatten(item, blobs) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_flatten(item, blobs) for item in value]
    return value


def _build(node: Any, blob: Any, classes: Mapping[str, type]) -> Any:
    if isinstance(node, list):
        return tuple(_build(item, blob, classes) for item in node)
    if not isinstance(node, dict):
        return node
    if "bytes" in node:
        return blob(node["bytes"])
    if "array" in node:
        if node["dtype"] not in _DTYPES:
            raise ValueError("an array has an unknown type")
        flat = np.frombuffer(blob(node["array"]), node["dtype"], math.prod(node["shape"]))
        return flat.reshape(node["shape"]).copy()
    items = {key: _build(item, blob, classes) for key, item in node["items"].items()}
    return classes[node["class"]](**items) if "class" in node else items
