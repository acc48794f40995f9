"""Reading rows straight from the pages of an SQLite file, for a salvage.

SQLite reaches every row through the file's first page and a few inner pages, so it cannot read
past a damaged one of those. The pages that hold the rows can still be told by their first byte.
The layout is that of SQLite's "Database File Format", sections 1.5 to 2.1.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

from edgepv.history.store_file import PAGE_BYTES

Row = tuple[Any, ...]  # the rowid, then the columns

_TABLE_LEAF = 13
_FIRST_TRUNK_AT = 32
# A row of up to `_MOST_LOCAL` bytes lies wholly on its page. A longer row has at least
# `_LEAST_LOCAL` bytes there, and the rest on overflow pages.
_MOST_LOCAL = PAGE_BYTES - 35
_LEAST_LOCAL = (PAGE_BYTES - 12) * 32 // 255 - 23
_OVERFLOW_BYTES = PAGE_BYTES - 4
_LONGEST_ROW_BYTES = 2**20
# By serial type. Types from 12 on are blobs and text.
_NUMBER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_GARBLED = (IndexError, ValueError, struct.error)


def leaf_pages(file: BinaryIO) -> Iterator[list[Row]]:
    """Yield the rows of each leaf page that is in use, whatever table it belongs to."""
    free, number = _free_pages(file), 1
    while len(page := _page(file, number := number + 1)) == PAGE_BYTES:
        if page[0] == _TABLE_LEAF and number not in free:
            rows = []
            with suppress(*_GARBLED):
                for at in struct.unpack_from(f">{int.from_bytes(page[3:5])}H", page, 8):
                    rows.append(_row(file, page, at))
            yield rows


def _page(file: BinaryIO, number: int) -> bytes:
    file.seek(max(number - 1, 0) * PAGE_BYTES)
    return file.read(PAGE_BYTES)


def _free_pages(file: BinaryIO) -> set[int]:
    """Return the numbers of the free pages, which may still hold deleted rows."""
    free: set[int] = set()
    with suppress(*_GARBLED):
        (trunk,) = struct.unpack_from(">I", _page(file, 1), _FIRST_TRUNK_AT)
        while trunk and trunk not in free:
            free.add(trunk)
            trunk, count = struct.unpack_from(">II", page := _page(file, trunk))
            free.update(struct.unpack_from(f">{count}I", page, 8))
    return free


def _row(file: BinaryIO, page: bytes, at: int) -> Row:
    size, at = _varint(page, at)
    rowid, at = _varint(page, at)
    if size > _LONGEST_ROW_BYTES:
        raise ValueError
    local = size if size <= _MOST_LOCAL else _LEAST_LOCAL + (size - _LEAST_LOCAL) % _OVERFLOW_BYTES
    local = local if local <= _MOST_LOCAL else _LEAST_LOCAL
    record, link = page[at : at + local], page[at + local : at + local + 4]
    for _ in range(-(-(size - local) // _OVERFLOW_BYTES)):
        overflow = _page(file, int.from_bytes(link))
        record, link = record + overflow[4:], overflow[:4]
    return rowid, *_columns(record)


def _columns(record: bytes) -> Iterator[object]:
    header_bytes, at = _varint(record, 0)
    start = header_bytes
    while at < header_bytes:
        kind, at = _varint(record, at)
        end = start + ((kind - 12) // 2 if kind >= 12 else _NUMBER_BYTES[kind])
        data, start = record[start:end], end
        if kind >= 12:
            yield data.decode() if kind % 2 else data
        elif kind == 7:
            yield struct.unpack(">d", data)[0]
        else:
            yield {0: None, 9: 1}.get(kind, int.from_bytes(data, signed=True))


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Read a variable-length integer, and return it with the offset that follows it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError  # no number of ours is that large
