"""The learned state as bytes and back: a ZIP of a JSON header and raw little-endian arrays."""

import io
import json
import zipfile
import zlib
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site, site_from_json, site_to_json
from edgepv.forecaster.migrations import MIGRATIONS, Stored
from edgepv.forecaster.schema import FORMAT, State, entries
from edgepv.models.day_ahead.model import Source
from edgepv.models.roof.earlier import EarlierRoof, earlier_from_json, earlier_to_json

MAX_BYTES = 16 * 2**20


class OtherSiteError(InputError):
    """The state is whole, but was learned with another position or other arrays."""

    def __init__(self, site: Site, earlier: tuple[EarlierRoof, ...]) -> None:
        super().__init__("the learned state is of another site, or of other arrays")
        self.site, self.earlier = site, earlier


def save_state(state: State, site: Site) -> bytes:
    values: dict[str, Any] = {}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def put(name: str, data: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)

        for key, owner, attribute, kind in entries(state):
            value = attrgetter(attribute)(owner)
            if isinstance(kind, np.dtype):
                put(key, np.asarray(value, kind.base).reshape(kind.shape).tobytes())
            else:
                values[key] = kind(value)
        header = {"format": FORMAT, "site": site_to_json(site), "values": values}
        header["earlier"] = earlier_to_json(state.earlier)
        put("header.json", json.dumps({**header, "sources": [*state.day_ahead.sources]}).encode())
    return buffer.getvalue()


def load_state(data: bytes, site: Site) -> State:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it is too large")
            return _read(archive, site)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, OSError,
        RuntimeError,
    ) as error:  # fmt: skip
        raise InputError(f"the learned state is damaged ({error})") from None


def _read(archive: zipfile.ZipFile, site: Site) -> State:
    header = json.loads(archive.read("header.json"))
    if header["format"] not in (*MIGRATIONS, FORMAT):
        raise InputError(f"the learned state has the unknown format {header['format']}")
    # Format 1 has neither of the first two keys.
    its_site = site_from_json({"name": site.name, "timezone": site.timezone} | header["site"])
    earlier = earlier_from_json(header.get("earlier", ()))
    if _physical(its_site) != _physical(site):
        raise OtherSiteError(its_site, earlier)
    stored: Stored = {name: archive.read(name) for name in archive.namelist()} | header["values"]
    for version in range(header["format"], FORMAT):
        stored = MIGRATIONS[version](stored)
    state = State(earlier=earlier, migrated=header["format"] < FORMAT)
    state.old_clear_sky = stored.get("clear_sky/ratio")
    state.day_ahead.sources = {name: Source() for name in header["sources"]}
    for key, owner, attribute, kind in entries(state):
        if (value := stored[key]) is None:
            continue
        if isinstance(kind, np.dtype):
            if not isinstance(value, np.ndarray):
                value = np.frombuffer(value, kind.base)
            in_memory = attrgetter(attribute)(owner).dtype
            value = value.astype(kind.base).reshape(kind.shape).astype(in_memory)
        else:
            value = kind(value)
        parent, _, name = attribute.rpartition(".")
        # Some stages are frozen, and are filled here before anything has read them.
        object.__setattr__(attrgetter(parent)(owner) if parent else owner, name, value)
    return state


def _physical(site: Site) -> Site:
    """Return the site without its names and time zone, which may change without a new state."""
    arrays = tuple(replace(array, name=None) for array in site.arrays)
    return replace(site, name="site", timezone="UTC", arrays=arrays)
