"""Fitting a bundle for each site folder whose history has changed since its last bundle."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.version import __version__
from edgepv.disk.files import write_atomically
from edgepv.history.folder import require_file
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.data.site_folders import FolderCopy
from edgepv_training.fleet.region.model import bundle_path
from edgepv_training.site.fit import Options, TooLittleHistory, fit_bundle


@dataclass(eq=False)
class Refit:
    fitted: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    too_young: dict[str, str] = field(default_factory=dict)  # the reason, by site
    failed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Job:
    folder: FolderCopy
    options: Options


def refit(paths: Sequence[Path], options: Options, out: Path, cluster: Cluster) -> Refit:
    """Fit the bundles that are due. Each is written at once, so an interrupted run can resume."""
    result, due = Refit(), dict[str, Path]()
    for path in paths:
        try:
            name = load_config(require_file(path, "site.toml")).site.name
            if name in due or name in result.unchanged:
                raise InputError(f"another folder holds the site {name!r} too")
            if _is_current(out, name, _fingerprint(_Job(FolderCopy.of(path), options))):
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
            job = _Job(FolderCopy.of(path), options)
        except OSError:
            job = _Job(FolderCopy(path, {}), options)  # only this job then fails
        fingerprints[path] = _fingerprint(job)
        yield job


def _fingerprint(job: _Job) -> str:
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in job.folder.files.items()}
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
    names = [name.lower() for name in job.folder.files]
    if names and not any(name.startswith("power.csv") for name in names):
        return "it has no readings yet"
    folder = job.folder.read()
    try:
        return fit_bundle(folder.site, folder.readings, folder.runs, job.options).data
    except TooLittleHistory as error:
        return str(error)
