"""Fitting a bundle for each site folder whose history has changed since its last bundle."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.version import __version__
from edgepv.disk.files import write_atomically
from edgepv.history.folder import require_file
from edgepv.history.observed import read_folder_to_replay
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.region.model import bundle_path
from edgepv_training.site.fit import Options, TooLittleHistory, fit_bundle

# The files of a site folder that training reads, by the start of their names.
_INPUTS = ("site.toml", "power.csv", "weather.csv", "observed.csv")


@dataclass(eq=False)
class Refit:
    fitted: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    too_young: dict[str, str] = field(default_factory=dict)  # the reason, by site
    failed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Job:
    """It carries the folder's files as they are, so that a worker needs no shared disk."""

    path: Path
    files: Mapping[str, bytes]
    options: Options


def refit(paths: Sequence[Path], options: Options, out: Path, cluster: Cluster) -> Refit:
    """Each bundle is written as it arrives, so an interrupted run goes on where it stopped."""
    result, due = Refit(), dict[str, Path]()
    for path in paths:
        try:
            name = load_config(require_file(path, "site.toml")).site.name
            if name in due or name in result.unchanged:
                raise InputError(f"another folder holds the site {name!r} too")
            if _is_current(out, name, _fingerprint(_read_job(path, options))):
                result.unchanged.append(name)
            else:
                due[name] = path
        except (InputError, OSError) as error:
            result.failed[path.name] = str(error)
    fingerprints: dict[Path, str] = {}
    jobs = _jobs(due.values(), options, fingerprints)
    for name, bundle in zip(due, cluster.map(_fit, jobs, len(due), "sites"), strict=True):
        if isinstance(bundle, Failed):
            result.failed[name] = bundle.reason
        elif isinstance(bundle, str):
            result.too_young[name] = bundle
        else:
            _mark_path(out, name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(bundle_path(out, name), bundle)
            write_atomically(_mark_path(out, name), fingerprints[due[name]].encode())
            result.fitted.append(name)
    return result


def _jobs(paths: Iterable[Path], options: Options, fingerprints: dict[Path, str]) -> Iterator[_Job]:
    """Read each folder only when its turn comes. `collect` may have added to it by then."""
    for path in paths:
        try:
            job = _read_job(path, options)
        except OSError:
            job = _Job(path, {}, options)  # it fails alone, for lack of a site.toml
        fingerprints[path] = _fingerprint(job)
        yield job


def _read_job(path: Path, options: Options) -> _Job:
    inputs = sorted(each for each in path.iterdir() if each.name.lower().startswith(_INPUTS))
    return _Job(path, {each.name: each.read_bytes() for each in inputs}, options)


def _fingerprint(job: _Job) -> str:
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in job.files.items()}
    return hashlib.sha256(repr((__version__, job.options, hashes)).encode()).hexdigest()


def _mark_path(out: Path, site: str) -> Path:
    """The file that holds the fingerprint of what the site's bundle was fitted on."""
    return out / ".fitted" / site


def _is_current(out: Path, site: str, fingerprint: str) -> bool:
    mark = _mark_path(out, site)
    has_both = bundle_path(out, site).is_file() and mark.is_file()
    return has_both and mark.read_bytes() == fingerprint.encode()


def _fit(job: _Job) -> bytes | str:
    """Return the bundle, or the reason why it is too early for one."""
    if not any(name.lower().startswith("power.csv") for name in job.files) and job.files:
        return "it has no readings yet"
    with tempfile.TemporaryDirectory() as copy:
        for name, data in job.files.items():
            Path(copy, name).write_bytes(data)
        try:
            folder = read_folder_to_replay(Path(copy))
        except InputError as error:
            raise InputError(str(error).replace(copy, str(job.path))) from None
    try:
        return fit_bundle(folder.site, folder.readings, folder.runs, job.options).data
    except TooLittleHistory as error:
        return str(error)
