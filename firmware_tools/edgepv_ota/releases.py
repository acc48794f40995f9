"""Which bundle goes to which gateways."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from edgepv.bundles import MAX_BUNDLE_BYTES, read_manifest
from edgepv.core.errors import InputError
from edgepv.disk.text import read_bytes
from edgepv_ota.channels import Channel, Release, group_channel, lot, site_channel


@dataclass(frozen=True)
class Candidate:
    path: Path
    site: str
    release: Release
    for_group: bool = False

    def read(self) -> bytes:
        """Read the bundle again, since a fleet's bundles may not fit in memory together."""
        data = read_bytes(self.path, MAX_BUNDLE_BYTES)
        if Release.of(self.release.name, data).sha256 != self.release.sha256:
            raise InputError(f"{self.path} changed while it was being published; try again")
        return data


def find_bundles(paths: Sequence[Path]) -> list[Candidate]:
    """Return the named bundles, and the `*.bundle` files in the named folders."""
    files = []
    for path in paths:
        found = sorted(path.glob("[!.]*.bundle")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: no *.bundle file is in this folder")
        files += found
    return [_candidate(path) for path in dict.fromkeys(files)]


def _candidate(path: Path) -> Candidate:
    data = read_bytes(path, MAX_BUNDLE_BYTES)
    try:
        manifest = read_manifest(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Candidate(path, manifest.site, Release.of(manifest.name, data), bool(manifest.members))


def address(
    candidates: Sequence[Candidate], group: str | None, share_pct: float
) -> dict[str, Candidate]:
    """Return the bundle for each channel. Sites outside the share are left out."""
    if group is not None:
        if len(candidates) > 1:
            raise InputError(f"a group takes one bundle, not {len(candidates)}")
        release = replace(candidates[0].release, share_pct=share_pct)
        return {group_channel(group): replace(candidates[0], release=release)}
    by_site: dict[str, Candidate] = {}
    for candidate in candidates:
        if candidate.for_group:
            raise InputError(
                f"{candidate.path} is a group's bundle; publish it alone, with --group"
            )
        other = by_site.setdefault(candidate.site, candidate)
        if other.release != candidate.release:
            raise InputError(
                f"{other.path} and {candidate.path} are both for {candidate.site}; give one"
            )
    # All sites are known here, so the share can be exact, and has at least one site.
    first = sorted(by_site, key=lot)[: math.ceil(len(by_site) * share_pct / 100)]
    return {site_channel(site): by_site[site] for site in sorted(first)}


def find_releases(
    channels: Mapping[str, Channel], wanted: Sequence[str]
) -> list[tuple[str, Release]]:
    """Find the published releases, with their channels, for these names, files or folders."""
    published = [(path, r) for path, channel in channels.items() for r in channel.releases]
    found = []
    for word in wanted:
        matches = [(path, release) for path, release in published if release.name == word]
        if not matches and Path(word).exists():
            hashes = {candidate.release.sha256 for candidate in find_bundles([Path(word)])}
            matches = [(path, release) for path, release in published if release.sha256 in hashes]
        if not matches:
            raise InputError(f"{word} is not published; `edgepv-ota list` shows what is")
        found += matches
    return list(dict.fromkeys(found))
