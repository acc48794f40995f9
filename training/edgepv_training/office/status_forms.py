"""The fleet's status as text, JSON, CSV and one HTML page."""

import csv
import io
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources
from typing import Any

import jinja2

from edgepv.core.times import format_time
from edgepv.core.version import __version__
from edgepv.history.cells import as_spreadsheet_text
from edgepv_training.office.status import STATES, SiteStatus

# So many sites fit a terminal of 24 lines, with the heading and the summary.
ON_ONE_SCREEN = 20

_HEADINGS = ("Site", "State", "Silent since (UTC)", "Lost kWh", "Error", "Version", "Bundle")
_RIGHT_ALIGNED = ("Lost kWh", "Error")
_STATE_WORDS = {
    "silent": "silent",
    "warning": "with a warning",
    "unknown": "never heard",
    "ok": "ok",
}


def as_json(statuses: Sequence[SiteStatus], now_s: float) -> str:
    sites = [_fields(each) for each in statuses]
    return json.dumps({"schema": 1, "time": format_time(now_s), "sites": sites}, indent=1) + "\n"


def as_csv(statuses: Sequence[SiteStatus], now_s: float) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(_fields(statuses[0])), lineterminator="\n")
    writer.writeheader()
    for each in statuses:
        row = _fields(each) | {"warnings": " ".join(notice.code for notice in each.warnings)}
        writer.writerow({key: _not_a_formula(value) for key, value in row.items()})
    return text.getvalue()


def as_text(statuses: Sequence[SiteStatus], now_s: float, most: int | None = ON_ONE_SCREEN) -> str:
    rows: list[tuple[str, ...]] = [(*_HEADINGS, "Warnings")]
    rows += [(*_cells(each), " ".join(n.code for n in each.warnings)) for each in statuses[:most]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if heading in _RIGHT_ALIGNED else cell.ljust(width)
            for cell, width, heading in zip(row, widths, rows[0], strict=True)
        ).rstrip()
        for row in rows
    ]
    if more := len(statuses) - len(statuses[:most]):
        lines.append(f"... and {more:,} more, which --all shows")
    return "\n".join([*lines, _summary(statuses)]) + "\n"


def as_html(statuses: Sequence[SiteStatus], now_s: float) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files(__package__).joinpath("status.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        time=_minute(now_s),
        summary=_summary(statuses),
        versions=Counter(each.health.version for each in statuses if each.health).most_common(5),
        headings=_HEADINGS,
        right_aligned=_RIGHT_ALIGNED,
        rows=[(each, _cells(each)) for each in statuses],
        version=__version__,
    )


def _fields(status: SiteStatus) -> dict[str, Any]:
    health = status.health
    heard = health and format_time(health.heard_s)
    known = ("lost_kwh", "expected_kwh", "rmse_pct", "skill_pct", "version", "bundle")
    return {
        "site": status.site,
        "state": status.state,
        "last_heard": heard,
        "silent_since": heard if status.state == "silent" else None,
        **{name: health and getattr(health, name) for name in known},
        "update": health and health.update_result,
        "warnings": [asdict(notice) for notice in status.warnings],
    }


def _cells(status: SiteStatus) -> tuple[str, ...]:
    health = status.health
    if health is None:
        return status.site, status.state, *["-"] * 5
    return (
        status.site,
        status.state,
        _minute(health.heard_s) if status.state == "silent" else "-",
        "-" if health.lost_kwh is None else f"{health.lost_kwh:,.0f}",
        "-" if health.rmse_pct is None else f"{health.rmse_pct:.1f} %",
        health.version,
        health.bundle or "-",
    )


def _summary(statuses: Sequence[SiteStatus]) -> str:
    counts = Counter(each.state for each in statuses)
    states = ", ".join(f"{counts[each]:,} {_STATE_WORDS[each]}" for each in STATES if counts[each])
    lost_kwh = sum(each.health.lost_kwh or 0 for each in statuses if each.health)
    sites = f"{len(statuses):,} site{'s' * (len(statuses) != 1)}"
    return f"{sites}: {states}. {lost_kwh:,.0f} kWh lost in 30 days."


def _minute(time_s: float) -> str:
    return format_time(time_s)[:16].replace("T", " ")


def _not_a_formula(value: object) -> object:
    return as_spreadsheet_text(value) if isinstance(value, str) else value
