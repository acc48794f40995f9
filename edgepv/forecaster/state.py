"""All that a forecaster has learned, and its stored form."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.forecaster.scorecard import Diary
from edgepv.models.day_ahead.model import DayAhead, Source
from edgepv.models.nowcast.model import Nowcast
from edgepv.models.quality.readings import Recent
from edgepv.models.quantiles import Bands
from edgepv.models.roof.capacity import Level
from edgepv.models.roof.orientation import Survey
from edgepv.models.trained.ensemble import Standing

# Raise this when a field below changes its name, shape or meaning, and migrate the old one.
FORMAT = 1
MAX_BYTES = 16 * 2**20


class OtherSiteError(InputError):
    """The state is sound, but was learned with another position or other arrays."""


@dataclass(eq=False)
class Memory:
    today_s: int = 0
    clock_s: int = 0
    days_learned: int = 0
    day_ahead: DayAhead = field(default_factory=DayAhead)
    # The readings deserve more weight when there is no weather forecast to weigh them against.
    nowcast: Nowcast = field(default_factory=Nowcast)
    blind_nowcast: Nowcast = field(default_factory=Nowcast)
    bands: Bands = field(default_factory=Bands)
    level: Level = field(default_factory=Level)
    survey: Survey = field(default_factory=Survey)
    recent: Recent = field(default_factory=Recent)
    diary: Diary = field(default_factory=Diary)
    standing: Standing = field(default_factory=Standing)


def save_memory(memory: Memory, site: Site) -> bytes:
    """A zip of a JSON header and raw little-endian arrays."""
    plain: dict[str, Any] = {}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def put(name: str, data: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)

        for path, owner, name in _leaves(memory, ""):
            value = getattr(owner, name)
            if isinstance(value, np.ndarray):
                put(path, value.astype(value.dtype.newbyteorder("<")).tobytes())
            else:
                plain[path] = value
        header = {"format": FORMAT, "site": _physical(site), "values": plain}
        put("header.json", json.dumps({**header, "sources": [*memory.day_ahead.sources]}).encode())
    return buffer.getvalue()


def load_memory(data: bytes, site: Site) -> Memory:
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


def _read(archive: zipfile.ZipFile, site: Site) -> Memory:
    header = json.loads(archive.read("header.json"))
    if header["format"] != FORMAT:
        raise InputError(f"the learned state has the unknown format {header['format']}")
    if header["site"] != _physical(site):
        raise OtherSiteError("the learned state is of another site, or of other arrays")
    memory = Memory()
    memory.day_ahead.sources = {name: Source() for name in header["sources"]}
    for path, owner, name in _leaves(memory, ""):
        blank = getattr(owner, name)
        if isinstance(blank, np.ndarray):
            stored = np.frombuffer(archive.read(path), blank.dtype.newbyteorder("<"))
            setattr(owner, name, stored.reshape(blank.shape).astype(blank.dtype))
        else:
            setattr(owner, name, type(blank)(header["values"][path]))
    return memory


def _leaves(owner: Any, prefix: str) -> Iterator[tuple[str, Any, str]]:
    for each in fields(owner):
        value, path = getattr(owner, each.name), prefix + each.name
        if isinstance(value, dict):
            for number, item in enumerate(value.values()):
                yield from _leaves(item, f"{path}/{number}/")
        elif is_dataclass(value):
            yield from _leaves(value, f"{path}/")
        else:
            yield path, owner, each.name


def _physical(site: Site) -> Any:
    """What the learning depends on. A site may change its name or zone and keep its state."""
    described = {k: v for k, v in asdict(site).items() if k not in ("name", "timezone")}
    return json.loads(json.dumps(described))
