"""The tables within JSON: lists of records, of rows or of columns, and objects keyed by time."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from edgepv.core.errors import InputError
from edgepv.history.stamps import is_stamp
from edgepv.importer.choices import quoted

MAX_JSON_DEPTH = 12
MAX_RECORD_KEYS = 500

_NAMING = re.compile(
    r"(channel_?)?name|type|label|target|entity_id|measurement|title|variable|"
    r"(device|inverter)_?(id|name|sn)|serial_?(no|number)?|sn",
    re.I,
)
_UNIT = re.compile(r"units?|uom|unit_of_measurement", re.I)
_CLOCK = re.compile(r"\d\d?:\d\d")
_COMMENT = r"//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)"
_STRING_OR_COMMENT = re.compile(rf'("(?:[^"\\\n]|\\.)*+"?)|{_COMMENT}', re.DOTALL)
_MOST_TEXTS_BESIDE = 40
_LONGEST_INNER_LIST = 40  # a longer list within a record is a table of its own

# A table's path, the description of all its values, the texts beside it, and its header and rows.
_Table = tuple[str, str, str, Iterator[Sequence[object]]]


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*[\[\]{"])', _without_comments(text[:5000])))


def _without_comments(text: str) -> str:
    """Remove comments. JSON has none, but people note in a saved reply where it came from."""
    return _STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)


def json_tables(text: str) -> Iterator[_Table]:
    node = _parse(text)
    if isinstance(node, dict) and (error := node.get("error")) and len(text) < 1000:
        raise InputError(f"it is a server's error, {quoted(str(error))}; fetch it again")
    return _tables(node, (), "", ())


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if (bare := _without_comments(text)) != text:
                return _parse(bare)
            if error.msg != "Extra data":
                raise
        # A line for each record, and perhaps a log's messages between them.
        opening = text.lstrip()[0]
        return [json.loads(line) for line in text.split("\n") if line.lstrip()[:1] == opening]
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        cut = not text.rstrip().endswith(("}", "]"))
        cure = "is the file cut off?" if cut else "mend that place, or save the reply again"
        raise InputError(f"not valid JSON ({error}); {cure}") from None


def _tables(
    node: Any,
    path: tuple[str, ...],
    said: str,
    header: Sequence[Any],
    day: str = "",
    beside: str = "",
) -> Iterator[_Table]:
    """Yield the tables within a node.

    `said`, `header`, `day` and `beside` are what the objects around the node say about it.
    """
    if len(path) > MAX_JSON_DEPTH:
        raise InputError(f"the JSON is nested more than {MAX_JSON_DEPTH} deep")
    name = ".".join(filter(None, path))
    rows = _rows(node, header)
    if rows is not None:
        yield f"{name} {day}".strip() or "list", f"{name} {said}".strip(), beside, rows
    elif isinstance(node, list):
        for item in filter(_is_nested, node):
            yield from _tables(item, (*path, ""), said, header, day, beside)
    elif isinstance(node, dict):
        said = f"{said} {_description(node)}".strip()
        header = next((node[k] for k in ("columns", "fields") if isinstance(node.get(k), list)), ())
        day = next((node[k][:10] for k in ("date", "day") if isinstance(node.get(k), str)), day)
        texts = (f"{key} {text[:80]}" for key, text in node.items() if isinstance(text, str))
        beside = "\n".join(islice(texts, _MOST_TEXTS_BESIDE)) or beside
        for key, item in node.items():
            if _is_nested(item):
                yield from _tables(item, (*path, key), said, header, day, beside)


def _is_nested(node: object) -> bool:
    return isinstance(node, list | dict)


def _description(node: dict[str, Any]) -> str:
    texts = {key: value[:80] for key, value in node.items() if isinstance(value, str)}
    names = [value for key, value in texts.items() if _NAMING.fullmatch(key)][:1]
    for tags in (node.get("tags"), node.get("metric")):  # InfluxDB's and Prometheus's
        names += [str(tag)[:80] for tag in tags.values()][:5] if isinstance(tags, dict) else []
    return " ".join(names + [f"[{v}]" for key, v in texts.items() if _UNIT.fullmatch(key)])


def _rows(node: Any, header: Sequence[Any]) -> Iterator[Sequence[object]] | None:
    if isinstance(node, dict):
        if len(node) > 1 and all(map(is_stamp, list(node)[:5])):
            records = [{"time": key, **_flat(item, "")} for key, item in node.items()]
            return _of_records(records) if all(map(_is_record, node.values())) else None
        return _of_columns(node)
    if not isinstance(node, list) or len(node) < 2:
        return None
    if all(isinstance(row, list) and not any(map(_is_nested, row)) for row in node):
        return iter([header, *node])
    if all(isinstance(row, dict) and _is_record(row) for row in node):
        records = [_flat(row, "") for row in node]
        if not any(_holds_table(row) for row in node[:5]):
            return _of_records(records)
    return None


def _is_record(node: Any) -> bool:
    return not isinstance(node, list) or len(node) <= _LONGEST_INNER_LIST


def _holds_table(record: dict[str, Any]) -> bool:
    """Whether a list within the record has times of its own."""
    for value in record.values():
        if isinstance(value, list) and len(value) > 1 and _is_nested(first := value[0]):
            cells = first.values() if isinstance(first, dict) else first
            if any(
                _is_time(cell) or (isinstance(cell, str) and _CLOCK.match(cell)) for cell in cells
            ):
                return True
    return False


def _is_time(cell: object) -> bool:
    return (isinstance(cell, str) or (isinstance(cell, int | float) and cell > 1e9)) and is_stamp(
        str(cell)
    )


def _of_columns(node: dict[str, Any]) -> Iterator[Sequence[object]] | None:
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v and not _is_nested(v[0])}
    length = next((len(values) for values in lists.values() if _is_time(values[0])), 0)
    lists = {key: values for key, values in lists.items() if len(values) == length}
    return iter([list(lists), *zip(*lists.values(), strict=True)]) if len(lists) > 1 else None


def _of_records(records: Sequence[dict[str, object]]) -> Iterator[Sequence[object]]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_RECORD_KEYS:
        raise InputError(f"its records have more than the limit of {MAX_RECORD_KEYS} keys")
    yield keys
    for record in records:
        yield [record.get(key) for key in keys]


def _flat(node: Any, name: str, depth: int = 0) -> dict[str, object]:
    """Flatten a record, with dotted names for inner values.

    An item of a list goes by its own name if it has one, and else by its number.
    """
    if not _is_nested(node):
        return {name or "value": node}
    if depth > MAX_JSON_DEPTH:
        raise InputError(f"the JSON is nested more than {MAX_JSON_DEPTH} deep")
    if isinstance(node, list):
        items = enumerate(node[:_LONGEST_INNER_LIST], 1)
        node = {(isinstance(v, dict) and _description(v)) or str(i): v for i, v in items}
    flat: dict[str, object] = {}
    for key, value in node.items():
        flat |= _flat(value, f"{name}.{key}" if name else key, depth + 1)
    return flat
