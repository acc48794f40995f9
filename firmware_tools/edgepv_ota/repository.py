"""The publisher's side: a TUF repository as a folder of static files.

Targets, snapshot and timestamp share one version number. New files get new names and
`timestamp.json` is replaced last, so an interrupted command leaves the former release whole.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from securesystemslib.signer import Signer
from tuf.api.exceptions import RepositoryError
from tuf.api.metadata import Metadata, MetaFile, Root, Snapshot, TargetFile, Targets, Timestamp

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_bytes, read_exactly
from edgepv_ota.channels import Channel
from edgepv_ota.keys import ANCHOR, ROLES_OF, create_key, load_key, require_apart

# A publisher who publishes monthly can then miss two months.
VALID_S = 90 * DAY_S
ROOT_VALID_S = 5 * 365 * DAY_S
MAX_METADATA_BYTES = 5_000_000  # about 30,000 sites
PUBLISHED_FIELD = "x-edgepv-published"


@dataclass(frozen=True)
class Term:
    """When something is signed, and for how long it counts."""

    now_s: int
    valid_s: int = VALID_S

    def expiry(self, at_least_s: int = 0) -> datetime:
        return datetime.fromtimestamp(self.now_s + max(self.valid_s, at_least_s), UTC)


@dataclass(frozen=True)
class Repository:
    """A repository's verified content."""

    folder: Path
    root: Root
    version: int
    expires_s: int
    channels: Mapping[str, Channel]


def create(folder: Path, keys: Path, root_keys: Path, term: Term) -> Repository:
    for place in (keys, root_keys):
        require_apart(place, folder)
    if (folder / "metadata" / "1.root.json").exists():
        raise InputError(f"{folder} is a repository already; `rotate` replaces its keys")
    if (keys / ANCHOR).exists():
        raise InputError(f"{keys} holds another repository's keys; give a new folder")
    root_key, signing_key = create_key(root_keys, "root"), create_key(keys, "signing")
    root = Root(expires=term.expiry(ROOT_VALID_S))
    _trust(root, "root", root_key)
    _trust(root, "signing", signing_key)
    anchor = _signed(root, root_key)
    created = commit(Repository(folder, root, 0, 0, {}), {}, signing_key, term, anchor)
    write_atomically(keys / ANCHOR, anchor)
    return created


def load(folder: Path, keys: Path | None) -> Repository:
    """Read and verify a repository from the first root in `keys`, so that no tampering is
    signed."""
    metadata = folder / "metadata"
    if not (metadata / "1.root.json").exists():
        raise InputError(f"{folder} is not a repository; `edgepv-ota init` makes one")
    if keys is not None:
        require_apart(keys, folder)
        if not (keys / ANCHOR).exists():
            raise InputError(f"{keys} has no {ANCHOR}; give the folder that `init` filled")
    try:
        root = _newest_root(metadata, keys / ANCHOR if keys else metadata / "1.root.json")
        targets = _newest_targets(metadata, root)
        channels = {}
        for path, target in targets.targets.items():
            data = read_bytes(_stored_at(folder, target), MAX_METADATA_BYTES)
            target.verify_length_and_hashes(data)
            channels[path] = Channel.from_bytes(data)
    except (RepositoryError, ValueError) as error:
        raise InputError(
            f"{folder} is damaged, or belongs to other keys ({error}); "
            "check --keys, or restore the folder from your backup"
        ) from None
    return Repository(folder, root, targets.version, int(targets.expires.timestamp()), channels)


def add_file(repository: Repository, target: TargetFile, data: bytes) -> None:
    """Store a target. Gateways know of it only once a commit names it."""
    path = _stored_at(repository.folder, target)
    if not path.exists() or path.read_bytes() != data:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)


def commit(
    repository: Repository,
    channels: Mapping[str, Channel],
    key: Signer,
    term: Term,
    new_root: bytes | None = None,
) -> Repository:
    version, expires = repository.version + 1, term.expiry()
    targets = Targets(version, expires=expires)
    for path, channel in sorted(channels.items()):
        data = channel.to_bytes()
        targets.targets[path] = TargetFile.from_data(path, data, ["sha256"])
        add_file(repository, targets.targets[path], data)
    targets_data = _signed(targets, key)
    if len(targets_data) > MAX_METADATA_BYTES:
        raise InputError(f"{len(channels):,} sites are too many for one repository; make a second")
    listed = {"targets.json": _describe(version, targets_data)}
    snapshot_data = _signed(Snapshot(version, expires=expires, meta=listed), key)
    timestamp = Timestamp(version, expires=expires, snapshot_meta=_describe(version, snapshot_data))
    timestamp.unrecognized_fields[PUBLISHED_FIELD] = term.now_s

    metadata = repository.folder / "metadata"
    metadata.mkdir(parents=True, exist_ok=True)
    write_atomically(metadata / f"{version}.targets.json", targets_data)
    write_atomically(metadata / f"{version}.snapshot.json", snapshot_data)
    if new_root is not None:
        write_atomically(metadata / f"{repository.root.version}.root.json", new_root)
    write_atomically(metadata / "timestamp.json", _signed(timestamp, key))
    committed = Repository(
        repository.folder, repository.root, version, int(expires.timestamp()), channels
    )
    _prune(repository, committed)
    return committed


def rotate(
    repository: Repository, keys: Path, root_keys: Path, with_root: bool, term: Term
) -> Repository:
    """Replace the signing key, and the root key too if asked. The old signing key may be lost."""
    require_apart(root_keys, repository.folder)
    # A gateway accepts a new root only if the old root key and the new one have both signed it.
    root_signers = [load_key(root_keys, "root", repository.root)]
    root = Root.from_dict(repository.root.to_dict())
    root.version += 1
    root.expires = term.expiry(ROOT_VALID_S)
    if with_root:
        root_signers.append(create_key(root_keys, "root"))
        _trust(root, "root", root_signers[-1])
    signing_key = create_key(keys, "signing")
    _trust(root, "signing", signing_key)
    rotated = Repository(repository.folder, root, repository.version, 0, repository.channels)
    return commit(rotated, repository.channels, signing_key, term, _signed(root, *root_signers))


def _trust(root: Root, kind: str, key: Signer) -> None:
    for role in ROLES_OF[kind]:
        for keyid in list(root.roles[role].keyids):
            root.revoke_key(keyid, role)
        root.add_key(key.public_key, role)


def _signed(content: Root | Targets | Snapshot | Timestamp, *keys: Signer) -> bytes:
    metadata: Metadata[Any] = Metadata(content)
    for key in keys:
        metadata.sign(key, append=True)
    return metadata.to_bytes()


def _describe(version: int, data: bytes) -> MetaFile:
    return MetaFile(version, len(data), {"sha256": hashlib.sha256(data).hexdigest()})


def _read(path: Path, role: str) -> Metadata[Any]:
    metadata: Metadata[Any] = Metadata.from_bytes(read_exactly(path, MAX_METADATA_BYTES).encode())
    if metadata.signed.type != role:
        raise RepositoryError(f"{path.name} holds no {role} metadata")
    return metadata


def _verified(path: Path, role: str, root: Root) -> Any:
    metadata = _read(path, role)
    root.verify_delegate(role, metadata.signed_bytes, metadata.signatures)
    if path.name != f"{metadata.signed.version}.{role}.json":
        raise RepositoryError(f"{path.name} holds version {metadata.signed.version}")
    return metadata.signed


def _newest_root(metadata: Path, anchor: Path) -> Root:
    root: Root = _read(anchor, "root").signed
    while (path := metadata / f"{root.version + 1}.root.json").exists():
        root = _verified(path, "root", root)
    return root


def _newest_targets(metadata: Path, root: Root) -> Targets:
    version = _read(metadata / "timestamp.json", "timestamp").signed.version
    try:
        targets: Targets = _verified(metadata / f"{version}.targets.json", "targets", root)
    except RepositoryError:
        # A rotation may have been cut off between its root and its timestamp.
        if not (metadata / f"{version + 1}.targets.json").exists():
            raise
        targets = _verified(metadata / f"{version + 1}.targets.json", "targets", root)
    return targets


def _stored_at(folder: Path, target: TargetFile) -> Path:
    return folder / "targets" / target.get_prefixed_paths()[0]


def _prune(former: Repository, latest: Repository) -> None:
    """Delete the files that neither release needs. A gateway may still be fetching the former."""
    folder = latest.folder
    needed = set()
    for repository in (former, latest):
        needed |= {
            folder / "metadata" / f"{repository.version}.{role}.json"
            for role in ("targets", "snapshot")
        }
        for path, channel in repository.channels.items():
            targets = [TargetFile.from_data(path, channel.to_bytes(), ["sha256"])]
            targets += [release.target for release in channel.releases]
            needed |= {_stored_at(folder, target) for target in targets}
    for pattern in (
        "metadata/*.targets.json", "metadata/*.snapshot.json",
        "targets/sites/*.json", "targets/groups/*.json", "targets/bundles/*.bundle",
    ):  # fmt: skip
        for stale in set(folder.glob(pattern)) - needed:
            stale.unlink()
