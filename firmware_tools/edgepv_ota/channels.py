"""What a repository offers to one site or one group. Publisher and gateway both read this form.

A channel is a small signed target that names bundles by hash, so the signed list of targets has
one entry per site however many releases there have been.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, replace

from tuf.api.metadata import TargetFile

from edgepv.core.errors import InputError

FORMAT = 1
KEPT_RELEASES = 3  # so that there is one to go back to after a withdrawal


def site_channel(site: str) -> str:
    return f"sites/{site}.json"


def group_channel(group: str) -> str:
    return f"groups/{group}.json"


def lot(site: str) -> float:
    """Return a site's fixed place in every rollout, from 0 to 100. Low numbers go first."""
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:4]) / 2**32 * 100


@dataclass(frozen=True)
class Release:
    name: str
    sha256: str
    length: int
    share_pct: float = 100

    @staticmethod
    def of(name: str, data: bytes) -> "Release":
        return Release(name, hashlib.sha256(data).hexdigest(), len(data))

    @property
    def target(self) -> TargetFile:
        """The TUF target, which consistent snapshots store at `bundles/SHA256.bundle`."""
        return TargetFile(self.length, {"sha256": self.sha256}, "bundles/bundle")


@dataclass(frozen=True)
class Channel:
    releases: tuple[Release, ...] = ()  # oldest first
    withdrawn: tuple[Release, ...] = ()

    def offer(self, site: str) -> Release | None:
        return next((r for r in reversed(self.releases) if lot(site) < r.share_pct), None)

    def with_release(self, release: Release) -> "Channel":
        if any(old.sha256 == release.sha256 for old in self.withdrawn):
            raise InputError(f"{release.name} was withdrawn and gateways bar it; fit a new one")
        releases = [*(old for old in self.releases if old.sha256 != release.sha256), release]
        # The last full release is always kept, for the sites that no partial rollout has reached.
        for_all = [old for old in releases if old.share_pct == 100][-1:]
        kept = releases[-KEPT_RELEASES:] + for_all
        return replace(self, releases=tuple(old for old in releases if old in kept))

    def without(self, release: Release) -> "Channel":
        releases = tuple(old for old in self.releases if old.sha256 != release.sha256)
        return Channel(releases, (*self.withdrawn, release))

    def to_bytes(self) -> bytes:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=1).encode()

    @staticmethod
    def from_bytes(data: bytes) -> "Channel":
        try:
            fields = json.loads(data)
            if fields["format"] == FORMAT:
                return Channel(_releases(fields["releases"]), _releases(fields["withdrawn"]))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise InputError("the list of releases was not written by edgepv-ota") from None
        raise InputError(
            f"the list of releases has format {str(fields['format'])[:20]}, "
            f"and this edgepv reads {FORMAT}; upgrade edgepv"
        )


def _releases(rows: list[dict[str, str]]) -> tuple[Release, ...]:
    return tuple(
        Release(
            str(row["name"]),
            bytes.fromhex(row["sha256"]).hex(),
            int(row["length"]),
            float(row["share_pct"]),
        )
        for row in rows
    )
