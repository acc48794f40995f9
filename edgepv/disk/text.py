"""Reading a user's text file, however it was saved."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgepv.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def decode(data: bytes, legacy: str = "cp1252") -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else a legacy code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace")
        # One stray byte does not make UTF-8 a code page.
        foreign = len(text) - len(text.encode("ascii", "ignore"))
        if encoding == "utf-8" and text.count("\ufffd") > foreign / 4:
            text = data.decode(legacy, "replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes))
