"""Getting a repository's files from a server or a folder, in bounded time.

python-tuf bounds the size of each file, and the pause between two bytes.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote, urlsplit

from tuf.api.exceptions import DownloadHTTPError, SlowRetrievalError
from tuf.ngclient import FetcherInterface, Urllib3Fetcher

from edgepv.core.version import __version__


class FolderFetcher(FetcherInterface):
    def _fetch(self, url: str) -> Iterator[bytes]:
        try:
            return _chunks(Path(url).open("rb"))
        except FileNotFoundError:
            # This is how the updater learns that there is no newer root.
            raise DownloadHTTPError(f"{url} is missing", 404) from None


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while chunk := file.read(65536):
            yield chunk


def open_source(source: str, folder: Path) -> tuple[str, FetcherInterface]:
    """Return the base address of the files, and a fetcher. A relative path starts at `folder`."""
    if source.lower().startswith(("http://", "https://")):
        return source.rstrip("/"), Urllib3Fetcher(app_user_agent=f"edgepv/{__version__}")
    path = unquote(urlsplit(source).path) if source.lower().startswith("file://") else source
    return str(folder / path), FolderFetcher()


def describe_source(base: str) -> str:
    """Name the source for a message: only a URL's host, since its path may be a secret."""
    return base.partition("://")[2].partition("/")[0].rpartition("@")[2] or base


class _Overdue(BaseException):
    """Not an `Exception`, so that no library's retry loop can swallow it."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Stop a download that is too slow or hangs. This uses SIGALRM, so it needs the main thread."""

    def give_up(*_: object) -> None:
        raise _Overdue

    former = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _Overdue:
        raise SlowRetrievalError from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, former)
