"""From the bytes of a message to a number."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from itertools import accumulate

from edgepv.core.errors import InputError

MAX_PAYLOAD_BYTES = 32 * 1024
MAX_DEPTH = 16

_NO_VALUE = {"", "null", "none", "nan", "unavailable", "unknown"}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_STRINGS = re.compile(r'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_STRING_OR_NAN = re.compile(rf"({_STRINGS.pattern})|-?\b(?:nan|inf)\b", re.DOTALL)


class AbsentError(InputError):
    """The message is about something else, as when a device sends only what changed."""


def decode(payload: bytes, most_bytes: int = MAX_PAYLOAD_BYTES) -> object:
    """Parse a JSON payload, with every number as a float. Return any other payload as text."""
    if len(payload) > most_bytes:
        raise InputError(f"a message is larger than the limit of {most_bytes} bytes")
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        if not re.match(rb'[\s\[]*\{\s*"', payload):
            raise InputError("a message is binary, not text") from None
        text = payload.decode("latin-1")  # as small devices write "°C"
    text = text.strip("\ufeff\0 \t\r\n")
    if not text.startswith(("{", "[", '"')):
        return text
    if text.count("{") + text.count("[") > MAX_DEPTH:
        brackets = re.findall(r"[][{}]", _STRINGS.sub("", text))
        if any(d > MAX_DEPTH for d in accumulate(1 if b in "[{" else -1 for b in brackets)):
            raise InputError(f"a message is nested deeper than the limit of {MAX_DEPTH}")
    try:
        return json.loads(_with_json_nan(text), parse_int=float, strict=False)
    except ValueError:
        raise InputError("a message is not valid JSON") from None


def _with_json_nan(text: str) -> str:
    """Turn the `nan` and `inf` of C's printf into NaN, so that the other fields can be read."""
    if "nan" not in text and "inf" not in text:
        return text
    return _STRING_OR_NAN.sub(lambda found: found[1] or "NaN", text)


def select(content: object, json_paths: Sequence[str]) -> object:
    """Return the value at the first path that exists. A bare value is returned as it is."""
    if not isinstance(content, dict | list) or (isinstance(content, list) and not json_paths):
        return content
    if not json_paths:
        raise InputError("the messages are JSON; set json_path to the field that holds the power")
    for path in json_paths:
        try:
            return _follow(content, path.replace("[", ".").replace("]", "").lstrip("$."))
        except LookupError:
            continue
    raise AbsentError(f"no message has the field {json_paths[0]!r}; correct json_path")


def field(content: object, path: str) -> object:
    """Return the value at a dotted path, or None if it is not there."""
    try:
        return _follow(content, path)
    except LookupError:
        return None


def objects(content: object) -> list[dict[str, object]]:
    """Return the JSON objects in a list, or among an object's values."""
    items = content.values() if isinstance(content, dict) else content
    return [i for i in items if isinstance(i, dict)] if isinstance(items, Iterable) else []


def _follow(content: object, path: str) -> object:
    if not path:
        return content
    if isinstance(content, dict):
        # A key may itself hold dots, as in OBIS codes.
        if path in content:
            return content[path]
        for key in content:
            if path.startswith(f"{key}."):
                return _follow(content[key], path[len(key) + 1 :])
    index, _, rest = path.partition(".")
    if isinstance(content, list) and re.fullmatch(r"[0-9]{1,5}", index):
        return _follow(content[int(index)], rest)
    raise LookupError(path)


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NO_VALUE)


def number(value: object) -> float:
    """Return a value as a number: NaN if the device has none, and a list of channels as its sum."""
    if isinstance(value, list):
        return sum(map(number, value)) if value else math.nan
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if is_missing(value):
        return math.nan
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value.strip())
    shown = "a JSON object" if isinstance(value, dict) else repr(str(value)[:30])
    raise InputError(f"{shown} is not a number")


def is_one_of(value: object, when: Sequence[str]) -> bool:
    """Whether a signal's value is one of the words, or meets a bound such as `<100`."""
    text = str(value).strip().lower()
    amount = float(text) if _NUMBER.fullmatch(text) else math.nan
    for word in when:
        if word.startswith(("<", ">")):
            met = amount < float(word[1:]) if word[0] == "<" else amount > float(word[1:])
        else:
            met = amount == float(word) if _NUMBER.fullmatch(word) else text == word.lower()
        if met:
            return True
    return False
