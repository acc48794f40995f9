"""Unpacking a backup or a site folder into a new state directory."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from edgepv.backup import archive
from edgepv.backup.contents import Contents, contents_of
from edgepv.config import MAX_CONFIG_BYTES, load_config, parse_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.disk.text import read_text
from edgepv.history.cells import batches
from edgepv.history.days_file import read_days
from edgepv.history.folder import require_file, stream_power, stream_weather
from edgepv.history.observed import folder_observed
from edgepv.history.store import DamagedStoreError, Store
from edgepv.history.table import find_file

_CELLS_OF_A_RUN = 2000


@dataclass(frozen=True)
class Setup:
    """The config's text, and the contents of the files that came with it."""

    config_text: str
    files: Mapping[Path, bytes] = field(default_factory=dict)


def read_setup(source: Path) -> Setup:
    if source.is_dir():
        load_config(path := require_file(source, "site.toml"))
        return Setup(read_text(path, MAX_CONFIG_BYTES))
    with archive.open_backup(source) as backup:
        text = backup.read(archive.CONFIG).decode()
        parse_config(text, Path())
        return Setup(text, {path: backup.read(name) for path, name in backup.files.items()})


def unpack_state(source: Path, folder: Path) -> Contents:
    """Fill the empty `folder` as a state directory, and check what is in it."""
    return (_from_site_folder if source.is_dir() else _from_backup)(source, folder)


def _from_backup(path: Path, folder: Path) -> Contents:
    with archive.open_backup(path) as backup:
        if (lacking := backup.unpacked_bytes - shutil.disk_usage(folder).free) > 0:
            raise EdgepvError(
                f"{folder.parent}: the disk lacks {lacking / 1e6:.1f} MB for {path}; "
                "free some space and try again"
            )
        backup.unpack_state(folder)
        try:
            with Store(folder, write=True) as store:
                store.verify()
                store.checkpoint()
            return contents_of(folder, backup.state_names)
        except DamagedStoreError:
            raise InputError("its history is damaged; take an earlier backup") from None


def _from_site_folder(source: Path, folder: Path) -> Contents:
    site = load_config(require_file(source, "site.toml")).site
    weather = find_file(source, "weather.csv")
    with Store(folder, write=True) as store:
        for part in stream_power(require_file(source, "power.csv")):
            store.record([part])
        if store.span_s() is None:
            raise InputError(f"{source}: its power.csv has no readings")
        for runs in batches(stream_weather(weather) if weather else (), _CELLS_OF_A_RUN):
            store.record(runs=runs)
        store.record(runs=folder_observed(source, site.longitude))
        store.restore_days(read_days(source))
        store.checkpoint()
    return contents_of(folder, ())
