"""The backup file: a ZIP that is written and read piece by piece, and checked before it is used."""

import io
import json
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from edgepv.config import MAX_CONFIG_BYTES
from edgepv.core.errors import InputError
from edgepv.core.times import format_time
from edgepv.core.version import __version__
from edgepv.disk.files import replacing

FORMAT = 1
MAX_BACKUP_BYTES = 2 * 1024**3  # packed or not; ten years of history are under a tenth of this
MAX_MEMBER_BYTES = 16 * 1024**2  # for all but the history
MAX_LISTING_BYTES = 1024**2

CONFIG = "site.toml"
STATE = "state/"
HISTORY = "state/history.db"
FILES = "files/"  # the files that the config names, numbered as in the manifest's list

_MANIFEST = "manifest.json"
_KIND = "edgepv backup"
# The only names that a backup may hold. None of them can point outside the target folder.
MEMBER_NAME = re.compile(
    r"manifest\.json|site\.toml|files/[0-9]{1,4}|state/(history\.db|learner\.state|weather\.json"
    r"|models/\w[\w.-]*|update/(root_history/)?\w[\w.%-]*)"
)
_PIECE_BYTES = 2**18


def write_backup(
    path: Path, config_text: str, state: Mapping[str, Path | bytes], files: Mapping[Path, bytes]
) -> None:
    """Write a backup file.

    The keys of `state` are names in the state directory, and those of `files` are paths as the
    config gives them.
    """
    members: dict[str, Path | bytes] = {
        CONFIG: config_text.encode(),
        **{STATE + name: content for name, content in state.items()},
        **{f"{FILES}{number}": content for number, content in enumerate(files.values())},
    }
    manifest = {
        "kind": _KIND,
        "format": FORMAT,
        "edgepv": __version__,
        "made": format_time(time.time()),
        "members": list(members),
        "files": [each.as_posix() for each in files],
    }
    # Only its owner may read it: even without secrets, it tells where the house is.
    with replacing(path, 0o600) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in {_MANIFEST: json.dumps(manifest).encode(), **members}.items():
            entry = zipfile.ZipInfo(name)
            entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o600 << 16
            source = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
            with source, archive.open(entry, "w") as member:
                shutil.copyfileobj(source, member, _PIECE_BYTES)


class Backup:
    """An open backup whose list of contents is valid. Reading a member verifies its checksum."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        names = archive.namelist()
        if _MANIFEST not in names:
            raise _not_a_backup()
        _check_size(archive.getinfo(_MANIFEST))
        manifest = json.loads(self.read(_MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("kind") != _KIND:
            raise _not_a_backup()
        if manifest["format"] != FORMAT:
            raise InputError("its format is unknown; a newer edgepv wrote it, so upgrade")
        for entry in archive.infolist():
            if not MEMBER_NAME.fullmatch(entry.orig_filename):
                raise InputError(
                    f"it holds {entry.orig_filename[:80]!r}, which is not part of a backup"
                )
            _check_size(entry)
        if sorted(names) != sorted({_MANIFEST, CONFIG, HISTORY, *manifest["members"]}):
            raise ValueError("its files do not match its manifest")
        self.unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        if self.unpacked_bytes > MAX_BACKUP_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_BACKUP_BYTES:,} bytes")
        self.made = str(manifest["made"])[:10]
        self.files = {Path(name): f"{FILES}{at}" for at, name in enumerate(manifest["files"])}
        self.state_names = [name.removeprefix(STATE) for name in names if name.startswith(STATE)]

    def read(self, name: str) -> bytes:
        content = io.BytesIO()
        self._copy(name, content)
        return content.getvalue()

    def unpack_state(self, folder: Path) -> None:
        for name in self.state_names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as file:
                self._copy(STATE + name, file)

    def _copy(self, name: str, file: BinaryIO) -> None:
        with self._archive.open(name) as member:
            shutil.copyfileobj(member, file, _PIECE_BYTES)


@contextmanager
def open_backup(path: Path) -> Iterator[Backup]:
    """Open a backup. Damage raises an `InputError` that names the file, also while it is read."""
    try:
        if path.stat().st_size > MAX_BACKUP_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BACKUP_BYTES:,} bytes")
        with _CappedFile(path) as file:
            if file.read(2) != b"PK":
                raise _not_a_backup()
            with zipfile.ZipFile(file) as archive:
                yield Backup(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # `zipfile` raises a RuntimeError for encryption, and for features that it lacks.
    except (
        zipfile.BadZipFile, zlib.error, EOFError, RuntimeError,
        ValueError, LookupError, TypeError, OverflowError,
    ) as error:  # fmt: skip
        cause = "".join(filter(str.isprintable, str(error)[:100])) or "it ends too soon"
        if "not a zip file" in cause:
            cause = "its end is missing"
        raise InputError(
            f"{path} is damaged ({cause}); copy it again, or take an earlier backup"
        ) from None


def is_backup(path: Path) -> bool:
    try:
        with open_backup(path):
            return True
    except InputError:
        return False


class _CappedFile(io.FileIO):
    """A file that refuses large reads, since `zipfile` reads its list of contents at any size."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > MAX_LISTING_BYTES:
            raise InputError(
                f"its list of contents is over the limit of {MAX_LISTING_BYTES:,} bytes"
            )
        return super().read(size)

    def seek(self, offset: int, whence: int = 0, /) -> int:
        if whence == 0 and not 0 <= offset <= MAX_BACKUP_BYTES:
            raise ValueError("it points outside of itself")
        return super().seek(offset, whence)


def _check_size(entry: zipfile.ZipInfo) -> None:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it has an unknown compression")
    limits = {HISTORY: MAX_BACKUP_BYTES, CONFIG: MAX_CONFIG_BYTES, _MANIFEST: MAX_LISTING_BYTES}
    if entry.file_size > (limit := limits.get(entry.filename, MAX_MEMBER_BYTES)):
        raise InputError(f"its {entry.filename} is larger than the limit of {limit:,} bytes")


def _not_a_backup() -> InputError:
    return InputError("this is not a backup; `edgepv backup` makes one")
