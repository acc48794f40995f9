"""From a TOML table to a frozen dataclass, by its fields' names and types."""

import dataclasses
import difflib
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from edgepv.core.errors import InputError

T = TypeVar("T")

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
    date: "a day such as 2026-03-15",
}
_SECRETS = {
    "password_file": ("password", "pass", "passwd"),
    "key_file": ("key", "apikey", "appid", "token"),
    "token_file": ("token", "accesstoken"),
}


def known_keys(table: object, known: Collection[str]) -> dict[str, Any]:
    """Return the table with its keys in lower case. An unknown key is an error."""
    if not isinstance(table, dict):
        raise InputError("must be a table of keys and values")
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice, in different letter case")
    for key in lowered:
        holders = (each for each in known if re.sub("[-_]", "", key) in _SECRETS.get(each, ()))
        if key not in known and (holder := next(holders, None)):
            raise InputError(
                f"a secret goes into a file of its own; instead of {key}, give that file's name "
                f"as {holder}"
            )
        if key not in known:
            raise InputError(f"unknown key {key[:40]!r}; {suggest(key, known)}")
    return lowered


def suggest(word: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(word[:40], list(known), n=1, cutoff=0.5)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"


def one_of(key: str, value: str, known: Collection[str]) -> str:
    """Return the known word that matches `value`, ignoring case, hyphens and underscores."""
    for word in known:
        if re.sub(r"[-_ ]", "", word.lower()) == re.sub(r"[-_ ]", "", value.lower()):
            return word
    raise InputError(f"unknown {key} {value[:40]!r}; {suggest(value.lower(), known)}")


def build(kind: type[T], table: object, folder: Path, given: Mapping[str, Any] | None = None) -> T:
    """Make the dataclass `kind` from a table.

    Relative paths start from `folder`. The fields in `given` come from the caller, and are not
    accepted as keys.
    """
    given = given or {}
    hints = get_type_hints(kind)
    fields = [f for f in dataclasses.fields(kind) if f.name not in given]  # type: ignore[arg-type]
    values = known_keys(table, [field.name for field in fields])
    for field in fields:
        if field.name not in values and field.default is dataclasses.MISSING:
            raise InputError(f"{field.name} is missing")
    return kind(**given, **{k: _convert(k, v, hints[k], folder) for k, v in values.items()})


def _convert(key: str, value: object, hint: Any, folder: Path) -> object:
    if isinstance(hint, UnionType):
        (hint,) = (option for option in get_args(hint) if option is not NoneType)
    if get_origin(hint) is tuple:
        return _convert_list(key, value, get_args(hint), folder)
    if hint is float and type(value) in (int, float):
        assert isinstance(value, int | float)
        if abs(value) > 1e300 or math.isnan(value):
            raise InputError(f"{key} must be a finite number")
        return float(value)
    if hint is int and type(value) is int and abs(value) >= 2**63:
        raise InputError(f"{key} is too large")
    if hint is Path and isinstance(value, str) and "\0" not in value:
        return folder / value
    if hint is date and isinstance(value, str):
        with suppress(ValueError):
            return date.fromisoformat(value)
    if type(value) is hint:
        return value
    # The value is left out of the message: it may be a secret.
    quoted = isinstance(value, str) and hint is not Path
    raise InputError(f"{key} must be {_KINDS[hint]}{', without quotes' * quoted}")


def _convert_list(key: str, value: object, hints: tuple[Any, ...], folder: Path) -> object:
    if hints[-1] is Ellipsis:
        # One item may stand for a list of one.
        value = value if isinstance(value, list) else [value]
        hints = hints[:1] * len(value)
    if not isinstance(value, list) or len(value) != len(hints):
        raise InputError(f"{key} must hold lists of {len(hints)} values, such as [[240, 25], ...]")
    return tuple(_convert(key, item, hint, folder) for item, hint in zip(value, hints, strict=True))
