"""A gateway's last health, as the office checks it and keeps it in the site's folder."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.times import format_time, parse_time
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_bytes
from edgepv.uplink.messages import from_json, to_json

FILE_NAME = "health.json"
FORMAT = 1
MAX_HEALTH_BYTES = 32 * 1024
# While a site's files cannot be written, this file in its folder says why, for `fleet status`.
PROBLEM_FILE = ".problem"

_LONGEST_TEXT = 600
_MOST_WARNINGS = 40


@dataclass(frozen=True)
class Health:
    """A gateway's health. Each text is one printable line, so a terminal can show it safely."""

    heard_s: int
    issued_s: int
    version: str
    bundle: str | None
    update_result: str | None
    warnings: tuple[Notice, ...]
    rmse_pct: float | None
    skill_pct: float | None
    lost_kwh: float | None  # to faults, in the last 30 days
    expected_kwh: float | None  # in the same days


def keep_health(folder: Path, payload: bytes, now_s: float, retained: bool) -> None:
    """Store a gateway's health message.

    A retained message may be weeks old, so it counts as heard at the time that it was issued.
    """
    if len(payload) > MAX_HEALTH_BYTES:
        raise InputError(f"its health is larger than {MAX_HEALTH_BYTES:,} bytes")
    fields = from_json(payload)
    health = _parse(fields, int(now_s))
    heard_s = min(health.issued_s, now_s) if retained else now_s
    if retained and (before := _read_if_whole(folder)):
        if before.issued_s == health.issued_s:
            return
        heard_s = max(heard_s, before.heard_s)
    try:
        data = to_json({"format": FORMAT, "heard": format_time(heard_s), "health": fields})
    except (ValueError, RecursionError):
        raise InputError("its health is not plain JSON") from None
    folder.mkdir(exist_ok=True)
    write_atomically(folder / FILE_NAME, data)


def read_health(folder: Path) -> Health | None:
    path = folder / FILE_NAME
    if not path.exists():
        return None
    # As ASCII, a text can take six times the bytes that it came in.
    data = read_bytes(path, 8 * MAX_HEALTH_BYTES)
    try:
        kept = from_json(data)
        if kept["format"] != FORMAT:
            raise InputError("a newer edgepv wrote it")
        return _parse(kept["health"], parse_time(kept["heard"]))
    except (AttributeError, KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _read_if_whole(folder: Path) -> Health | None:
    try:
        return read_health(folder)
    except InputError:
        return None


def _parse(fields: Any, heard_s: int) -> Health:
    try:
        accuracy, update = fields.get("accuracy") or {}, fields.get("update") or {}
        month = (fields.get("energy") or {}).get("last_30_days") or {}
        warnings = fields["warnings"][:_MOST_WARNINGS]
        return Health(
            heard_s=heard_s,
            issued_s=max(parse_time(fields["issued"]), 0),
            version=one_line(fields["version"])[:40],
            bundle=one_line(fields["model"])[:100] if fields.get("model") else None,
            update_result=one_line(update["result"])[:40] if update else None,
            warnings=tuple(
                Notice(one_line(n["code"])[:40], one_line(n["message"])) for n in warnings
            ),
            rmse_pct=_figure(accuracy.get("rmse_pct")),
            skill_pct=_figure(accuracy.get("skill_pct")),
            lost_kwh=_figure(month.get("fault_kwh")),
            expected_kwh=_figure(month.get("expected_kwh")),
        )
    except (AttributeError, LookupError, TypeError, OverflowError):
        raise InputError("it is not a gateway's health") from None


def one_line(text: Any) -> str:
    """Return the start of a text, without line breaks or a terminal's control codes."""
    if not isinstance(text, str):
        raise TypeError
    return "".join(each if each.isprintable() else " " for each in text[:_LONGEST_TEXT])


def _figure(value: Any) -> float | None:
    if value is not None and not (math.isfinite(value) and abs(value) < 1e15):
        raise TypeError
    return None if value is None else float(value)
