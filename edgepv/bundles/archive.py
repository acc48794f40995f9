"""The container: a ZIP file that is read in memory, within limits, and never unpacked to disk."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping

from edgepv.core.errors import InputError

MAX_BUNDLE_BYTES = 4 * 1024 * 1024
MAX_UNPACKED_BYTES = 8 * 1024 * 1024
MAX_MEMBERS = 512

_MEMBER_NAME = re.compile(r"\w[\w.-]{0,63}(/\w[\w.-]{0,63}){0,2}", re.ASCII)
_DIRECTORY_ENTRY = b"PK\x01\x02"


def damaged(cause: object) -> InputError:
    # A runtime's message may have several lines, and may quote the damaged bytes.
    line = "".join(c if c.isprintable() else " " for c in str(cause)[:160]).strip()
    return InputError(f"the bundle is damaged ({line}); copy or train it again")


def pack(members: Mapping[str, bytes]) -> bytes:
    """Pack the members into a ZIP. It holds no time or local file mode, so it is reproducible."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, 9)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, bytes]:
    if len(data) > MAX_BUNDLE_BYTES:
        raise InputError(f"the bundle is larger than the limit of {MAX_BUNDLE_BYTES:,} bytes")
    if not data.startswith(b"PK"):
        raise InputError("this is not a bundle; `edgepv-train fit` makes one")
    # The entries are counted first, because `zipfile` makes an object for each one.
    if data.count(_DIRECTORY_ENTRY) > MAX_MEMBERS:
        raise InputError(f"the bundle holds more than the limit of {MAX_MEMBERS} files")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check(archive.infolist())
            return {entry.filename: _read(archive, entry) for entry in archive.infolist()}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError) as error:
        raise damaged(str(error) or "it is cut short") from None
    except RuntimeError:  # how `zipfile` reports encryption and features that it lacks
        raise damaged("it uses a ZIP feature that bundles do not") from None


def _check(entries: list[zipfile.ZipInfo]) -> None:
    for entry in entries:
        if not _MEMBER_NAME.fullmatch(entry.orig_filename):
            raise InputError(
                f"the bundle holds the path {entry.orig_filename[:80]!r}, "
                "which escapes the bundle or is not a plain name"
            )
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(f"{entry.filename} has an unknown compression")
    if len({entry.filename for entry in entries}) < len(entries):
        raise damaged("two files have the same name")
    if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the bundle unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
        )


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as file:
        # The size limit keeps a member that understates its size from unpacking without end.
        return file.read(entry.file_size + 1)
