"""Names in the form that other programs take for an id."""

import re
import unicodedata
import zlib
from collections.abc import Sequence


def plain_id(given: str) -> str:
    """Return a name as a lower-case ASCII id. A name that loses letters gets a checksum."""
    name = unicodedata.normalize("NFKD", given.casefold())
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    plain = re.sub(r"[^a-z0-9]+", "_", name).strip("_")
    if name.isascii() and plain:
        return plain
    return f"{plain}_{zlib.crc32(given.encode()):08x}".lstrip("_")


def plain_ids(names: Sequence[str]) -> list[str]:
    """Gives each name an id of its own: "East" and "east" become `east_1` and `east_2`."""
    ids = [plain_id(name) for name in names]
    if len(set(ids)) == len(ids):
        return ids
    return [f"{each}_{number}" for number, each in enumerate(ids, start=1)]
