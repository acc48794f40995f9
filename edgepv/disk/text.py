"""Reading a user's text file, however it was saved."""

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgepv.core.errors import InputError

# What a config or a site folder may be saved in. With more code pages, names would be garbled.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_CHUNK_BYTES = 2**18


@contextmanager
def unpacked(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open a file to read its bytes, which are unpacked if the file is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            yield io.BufferedReader(gzip.GzipFile(fileobj=file), _CHUNK_BYTES) if packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file's content, unpacked if it is gzipped. The limit applies after unpacking."""
    with unpacked(path) as file:
        data = _read_up_to(file, max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return data


def _read_up_to(file: io.BufferedIOBase, size: int) -> bytes:
    """`file.read(size)` would first allocate all of `size`, which a small gateway may not have."""
    data = io.BytesIO()
    while chunk := file.read(min(_CHUNK_BYTES, size - data.tell())):
        data.write(chunk)
    return data.getvalue()


def to_text(data: bytes, encoding: str) -> str:
    """Returns the text with plain newlines, and with no byte order mark."""
    text = data.decode(encoding, "replace").removeprefix("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes) -> str:
    """Returns the text of a file in one of edgepv's own formats, which a user may have edited."""
    if data.isascii() and b"\0" not in data:  # the library would add 2 MiB to the daemon
        return to_text(data, "ascii")
    from charset_normalizer import from_bytes

    match = from_bytes(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    return to_text(data, match.encoding if match else "utf_8")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes))


def read_exactly(path: Path, max_bytes: int) -> str:
    """Reads a secret or a signed file, in which one wrong letter would go unseen.

    The file must be UTF-8, as JSON must. Like JSON, it may be the UTF-16 that PowerShell writes.
    """
    data = read_bytes(path, max_bytes)
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None
