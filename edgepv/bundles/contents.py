"""Parts as members of the archive: raw little-endian arrays, whose shapes the manifest lists."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.models.trained.part import Part

MAX_PARTS = 16
MAX_NAMES = 256

Arrays = Mapping[str, NDArray[Any]]

_TYPES = ("|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<f2", "<f4", "<f8")
_NAME_LISTS = ("features", "sources", "neighbours")


@dataclass(frozen=True, eq=False)
class Entry:
    part: Part
    test: Arrays  # the inputs of `vectors`, and `answer`


def encode(entries: Mapping[str, Entry]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the listing for the manifest, and the files for the archive."""
    listing: dict[str, Any] = {}
    members: dict[str, bytes] = {}
    for name, entry in entries.items():
        part = entry.part
        listing[name] = {"kind": part.kind, "settings": dict(part.settings)}
        listing[name] |= {key: list(getattr(part, key)) for key in _NAME_LISTS}
        for folder, arrays in (("arrays", part.arrays), ("test", entry.test)):
            listing[name][folder] = {}
            for key, array in arrays.items():
                stored = array.astype(array.dtype.newbyteorder("<"))
                listing[name][folder][key] = [stored.dtype.str, stored.shape]
                members[f"{name}/{folder}/{key}"] = stored.tobytes()
        if part.network:
            members[f"{name}/network.tflite"] = part.network
    return listing, members


def decode(listing: Any, members: Mapping[str, bytes]) -> dict[str, Entry]:
    if not 1 <= len(listing) <= MAX_PARTS:
        raise ValueError(f"it must hold 1 to {MAX_PARTS} models")
    entries = {}
    for name, item in listing.items():
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise ValueError("a model's name is not up to 64 letters, digits, '-', '_' or '.'")
        part = Part(
            item["kind"],
            dict(item["settings"]),
            _arrays(item["arrays"], f"{name}/arrays", members),
            members.get(f"{name}/network.tflite", b""),
            *(_names(item[key]) for key in _NAME_LISTS),
        )
        entries[name] = Entry(part, _arrays(item["test"], f"{name}/test", members))
    return entries


def _arrays(listing: Any, folder: str, members: Mapping[str, bytes]) -> Arrays:
    arrays = {}
    for key, (kind, shape) in listing.items():
        if kind not in _TYPES:
            raise ValueError(f"{folder}/{key} is not an array of numbers")
        arrays[key] = np.frombuffer(members[f"{folder}/{key}"], kind).reshape(shape)
    return arrays


def _names(names: Any) -> tuple[str, ...]:
    if type(names) is not list or len(names) > MAX_NAMES or {*map(type, names)} - {str}:
        raise ValueError(f"a model must name its inputs in a list of up to {MAX_NAMES}")
    return tuple(names)
