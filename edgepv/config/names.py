"""A value that is one of a few names."""

import re
from collections.abc import Collection

from edgepv.config.tables import suggest
from edgepv.errors import InputError


def one_of(key: str, word: str, names: Collection[str]) -> str:
    """The name that `word` spells, in any letter case and with or without hyphens."""
    for name in names:
        if _letters(name) == _letters(word):
            return name
    raise InputError(f"{key} = {word[:40]!r} is unknown; {suggest(word.lower(), names)}")


def _letters(word: str) -> str:
    return re.sub(r"[-_ ]", "", word.lower())
