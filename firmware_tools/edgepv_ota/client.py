"""The gateway's verified view of a repository. This module returns only what is signed."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tuf.api import exceptions as tuf
from tuf.api.metadata import Metadata, Root, TargetFile, Timestamp
from tuf.ngclient import FetcherInterface, Updater, UpdaterConfig
from urllib3.exceptions import HTTPError

from edgepv.bundles import MAX_BUNDLE_BYTES
from edgepv.bundles.trial import Refusal
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.times import DAY_S, format_date
from edgepv.disk.text import read_exactly
from edgepv_ota.channels import Channel
from edgepv_ota.fetching import describe_source
from edgepv_ota.repository import MAX_METADATA_BYTES, PUBLISHED_FIELD

_REFUSALS: tuple[tuple[type[Exception], str], ...] = (
    (tuf.UnsignedMetadataError, "it is not signed by a key that this gateway trusts"),
    (tuf.BadVersionNumberError, "it is older than what this gateway has already seen"),
    (tuf.LengthOrHashMismatchError, "a file was changed, or belongs to another release"),
    (tuf.DownloadLengthMismatchError, "a file is longer than it may be"),
    (tuf.RepositoryError, "its metadata is damaged"),
)


class Client:
    """A TUF client, to be used inside `explained`. `cache` keeps the newest metadata seen."""

    def __init__(
        self, base: str, fetcher: FetcherInterface, trusted_root: Path, cache: Path, now_s: float
    ) -> None:
        for leftover in cache.glob("tmp*"):  # python-tuf's drafts, after a kill
            leftover.unlink()
        before = _versions(cache)
        try:
            self._updater = Updater(
                str(cache),
                f"{base}/metadata/",
                target_base_url=f"{base}/targets/",
                fetcher=fetcher,
                config=UpdaterConfig(targets_max_length=MAX_METADATA_BYTES),
                bootstrap=read_exactly(trusted_root, MAX_METADATA_BYTES).encode(),
            )
        except tuf.RepositoryError:
            raise InputError(
                f"{trusted_root}: not a signed root; copy the repository's metadata/1.root.json"
            ) from None
        self._updater.refresh()
        # python-tuf does not sync its files. After a power cut, an old release could pass as new.
        for path, _ in _versions(cache) - before:
            with path.open("rb") as file:
                os.fsync(file.fileno())
        timestamp = Metadata[Timestamp].from_file(str(cache / "timestamp.json")).signed
        root = Metadata[Root].from_file(str(cache / "root.json")).signed
        self.expires_s = int(min(timestamp.expires, root.expires).timestamp())
        # A clock that is behind would take expired metadata for fresh.
        published_s = timestamp.unrecognized_fields.get(PUBLISHED_FIELD, 0)
        if now_s < published_s - DAY_S:
            raise Refusal(
                f"this gateway's clock says {format_date(now_s)}, but the repository was signed "
                f"on {format_date(published_s)}; set the clock"
            )

    def channel(self, path: str) -> Channel:
        target = self._updater.get_targetinfo(path)
        try:
            return Channel.from_bytes(self.download(target)) if target else Channel()
        except InputError as error:
            raise Refusal(str(error)) from None

    def download(self, target: TargetFile) -> bytes:
        if target.length > MAX_BUNDLE_BYTES:
            raise Refusal(f"a file is larger than the limit of {MAX_BUNDLE_BYTES:,} bytes")
        with tempfile.TemporaryDirectory() as folder:
            return Path(self._updater.download_target(target, f"{folder}/target")).read_bytes()


def _versions(cache: Path) -> set[tuple[Path, bytes]]:
    return {(path, path.read_bytes()) for path in cache.rglob("*.json") if not path.is_symlink()}


@contextmanager
def explained(base: str, now_s: float) -> Iterator[None]:
    """Turn python-tuf's errors into a `Refusal` for bad content, or else an `EdgepvError`."""
    source = describe_source(base)
    try:
        yield
    except tuf.ExpiredMetadataError as error:
        command = "rotate" if "root" in str(error) else "refresh"
        raise Refusal(
            f"the repository has expired, by this gateway's date of {format_date(now_s)}; "
            f"if that is right, its publisher must run `edgepv-ota {command}`"
        ) from None
    except (tuf.RepositoryError, tuf.DownloadLengthMismatchError) as error:
        reason = next(text for kind, text in _REFUSALS if isinstance(error, kind))
        raise Refusal(f"the update from {source} is refused: {reason}") from None
    except tuf.DownloadHTTPError as error:
        raise EdgepvError(
            f"{source} lacks a file of the repository or withholds it ({error.status_code}); "
            "check the url, and that the whole folder was copied"
        ) from None
    except (tuf.DownloadError, HTTPError) as error:
        cause = _first_cause(error)
        words = getattr(cause, "strerror", None)
        # python-tuf calls a refused connection and an unknown host slow, too.
        if isinstance(error, tuf.SlowRetrievalError) and not words:
            raise EdgepvError(f"the download from {source} stalled or took too long") from None
        raise EdgepvError(f"cannot read from {source}: {words or type(cause).__name__}") from None


def _first_cause(error: BaseException) -> BaseException:
    """Return the innermost error. It has the system's words, while outer ones quote the URL."""
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    return error
