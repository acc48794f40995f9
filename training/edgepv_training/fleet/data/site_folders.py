"""A folder of site folders, as `edgepv-train collect` keeps one, read as a fleet."""

import logging
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.series import Readings
from edgepv.core.times import HOUR_S, floor_to, format_date
from edgepv.history.folder import SiteFolder, read_folder, read_power, require_file
from edgepv.history.intervals import resample
from edgepv.history.observed import read_folder_to_replay
from edgepv.history.table import find_file
from edgepv_training.fleet.data.fleet import MAX_READINGS, RESERVED_NAMES, Fleet, Member
from edgepv_training.site.dataset import meter_step

log = logging.getLogger(__name__)


# The files of a site folder that a replay reads, by the start of their names.
_INPUTS = ("site.toml", "power.csv", "weather.csv", "observed.csv")


@dataclass(frozen=True, eq=False)
class FolderCopy:
    """A site folder's files as they are, for a job to carry. Workers share no disk."""

    path: Path
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, path: Path) -> Self:
        inputs = sorted(each for each in path.iterdir() if each.name.lower().startswith(_INPUTS))
        return cls(path, {each.name: each.read_bytes() for each in inputs})

    def read(self) -> SiteFolder:
        with tempfile.TemporaryDirectory() as copy:
            for name, data in self.files.items():
                Path(copy, name).write_bytes(data)
            try:
                return read_folder_to_replay(Path(copy))
            except InputError as error:
                raise InputError(str(error).replace(copy, str(self.path))) from None


def site_paths(path: Path) -> list[Path]:
    """Return the site folders in `path`, by name. A site folder itself counts as the only one."""
    if find_file(path, "site.toml"):
        return [path]
    folders = (each for each in path.iterdir() if each.is_dir() and not each.name.startswith("."))
    return sorted(each for each in folders if any(each.glob("[sS][iI][tT][eE].[tT][oO][mM][lL]*")))


def paths_by_name(paths: Sequence[Path]) -> dict[str, Path]:
    """Return the first folder of each site whose config can be read."""
    found: dict[str, Path] = {}
    for path in paths:
        with suppress(InputError):
            found.setdefault(load_config(require_file(path, "site.toml")).site.name, path)
    return found


def read_sites(paths: Sequence[Path], weather: bool = True) -> Iterator[SiteFolder]:
    """Read each folder in turn. One that cannot be used is named in a warning and left out."""
    names: set[str] = set()
    for path in paths:
        try:
            folder = read_folder(path) if weather else _without_weather(path)
            name = folder.site.name
            if name.lower() in RESERVED_NAMES and len(paths) > 1:
                raise InputError(f"{path}: no site of a fleet can be named {name!r}")
            if name.lower() in names:
                raise InputError(f"{path}: another folder holds the site {name!r} too")
        except (InputError, OSError) as error:
            if len(paths) == 1:
                raise
            log.warning("a site is left out: %s", error)
        else:
            names.add(name.lower())
            yield folder
    if not names:
        raise InputError(f"{paths[0].parent}: none of the site folders can be used")


def fleet_of(folders: Sequence[SiteFolder]) -> Fleet:
    """Put the sites on one grid, with gaps where a site was throttled.

    The grid has the step of the coarsest site. Repeating an hour's mean over shorter slots would
    show a backtest the rest of that hour before it has passed.
    """
    steps_s = {
        each.site.name: math.gcd(meter_step(each.readings).step_s, HOUR_S) for each in folders
    }
    step_s = math.lcm(*steps_s.values())
    if step_s > np.median(list(steps_s.values())):
        coarsest = max(steps_s, key=steps_s.__getitem__)
        log.warning("all sites are averaged over %d minutes, because of %s", step_s // 60, coarsest)
    start_s = floor_to(min(int(each.readings.time_s[0]) for each in folders), step_s)
    end_s = max(int(each.readings.time_s[-1]) + each.readings.step_s for each in folders)
    slots = math.ceil((end_s - start_s) / step_s)
    if slots * len(folders) > MAX_READINGS:
        raise InputError(
            f"{len(folders):,} sites from {format_date(start_s)} to {format_date(end_s)} are over "
            f"{MAX_READINGS:,} readings; divide the site folders among several folders"
        )
    power_w = np.full((len(folders), slots), np.nan, dtype=np.float32)
    for row, folder in zip(power_w, folders, strict=True):
        free = _without_throttled(folder.readings)
        length_s = np.full(len(free.time_s), free.step_s)
        time_s, means_w = resample(free.time_s, length_s, free.power_w, step_s, origin_s=0)
        row[(time_s - start_s) // step_s] = means_w
    return Fleet(
        tuple(_member(each) for each in folders),
        start_s,
        step_s,
        power_w,
        runs={each.site.name: each.runs for each in folders if each.runs},
        described={each.site.name: each.site for each in folders},
    )


def _without_weather(path: Path) -> SiteFolder:
    config = load_config(require_file(path, "site.toml"))
    return SiteFolder(config, config.site, read_power(require_file(path, "power.csv")), ())


def _without_throttled(readings: Readings) -> Readings:
    """Drop throttled readings, which follow the household's use and say nothing of the sky."""
    if readings.curtailed is None:
        return readings
    return replace(readings, power_w=np.where(readings.curtailed, np.nan, readings.power_w))


def _member(folder: SiteFolder) -> Member:
    site = folder.site
    plane = (site.arrays[0].tilt, site.arrays[0].azimuth) if len(site.arrays) == 1 else (None, None)
    return Member(site.name, site.latitude, site.longitude, site.capacity_w, *plane, site.timezone)
