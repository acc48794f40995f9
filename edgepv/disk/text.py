"""Reading a user's text file, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from edgepv.core.errors import InputError

# A config has too few letters to tell similar code pages apart, and its names are part of MQTT's
# topics. This hint settles every doubt for Windows-1252, which is what the releases assumed.
WESTERN = {"tld": "fr"}
# Unicode, and the code pages in which Windows saves the languages that the importer knows.
ANY_COUNTRY = {
    "allowed": frozenset({
        "utf-8", "utf-8-sig", "utf-16le", "utf-16be", "windows-1250", "windows-1251",
        "windows-1252", "windows-1254", "shift_jis", "euc-kr", "gbk", "big5",
    })
}  # fmt: skip
# Zero bytes between letters are padding. The longer runs that a power cut leaves are kept.
_PADDING = re.compile(r"\0(?<!\0\0)\0{0,2}(?!\0)")
# The library sees a file up to its sixth line that is not plain ASCII. A byte that a power cut
# spoiled further down must not make it take a UTF-8 file for one in a code page.
_FIRST_LINES_WITH_ACCENTS = re.compile(rb"(?:[\0-\x7f]*+[\x80-\xff][^\n]*+\n?){1,6}")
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


def decode(data: bytes, candidates: Mapping[str, Any] = WESTERN) -> str:
    """Return the text of a user's file. The library finds its encoding by Firefox's method."""
    from turbohtml.detect import Detection, detect  # the daemon leaves it to a child

    start = _FIRST_LINES_WITH_ACCENTS.match(data)
    codec = detect(start[0] if start else data, Detection(**candidates)).codec
    return decode_as(data, codec) if codec else ""  # an empty file has no encoding


def decode_as(data: bytes, encoding: str) -> str:
    """Return the text with plain newlines, and with no byte order mark."""
    text = _PADDING.sub("", data.decode(encoding, "replace")).removeprefix("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes))


def read_exactly(path: Path, max_bytes: int) -> str:
    """Read a secret or a signed file as strict UTF-8, since one wrong letter would go unseen.

    The one exception is a file that declares UTF-16 by its byte order mark, as PowerShell's `>`
    writes it. Earlier releases accepted passwords, keys and trusted roots in that form.
    """
    data = read_bytes(path, max_bytes)
    declares_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := data.decode("utf-16" if declares_utf_16 else "utf-8-sig")):
            return text
    raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8")
