"""The report for programs and spreadsheets: JSON and CSV."""

import csv
import io
import json
from typing import Any

from edgepv.account.day_json import figures_to_json, rounded, totals_to_json
from edgepv.account.days import KeptDay
from edgepv.account.degradation import CONFIDENCE_PCT, Degradation
from edgepv.account.summary import Fault, Spell, Totals
from edgepv.outputs.report.statement import Statement

SCHEMA = 1


def as_json(report: Statement) -> str:
    body = {
        "schema": SCHEMA,
        "site": report.site.name,
        "total": _totals(report.total),
        "years": [{"year": each.first.year, **_totals(each)} for each in report.years],
        "months": [{"month": f"{each.first:%Y-%m}", **_totals(each)} for each in report.months],
        "faults": [_fault(fault) for fault in report.faults],
        "degradation": report.degradation and _degradation(report.degradation),
        "days": map(figures_to_json, report.days),
        "notices": [_spell(spell) for spell in report.spells],
    }
    return "{" + ",\n".join(f'"{key}": {_lines(value)}' for key, value in body.items()) + "}\n"


def _lines(value: object) -> str:
    """Write a list with each item on a line of its own, which suits both `less` and `grep`."""
    if isinstance(value, list | map):
        return "[" + ",".join(f"\n  {json.dumps(each, allow_nan=False)}" for each in value) + "]"
    return json.dumps(value, allow_nan=False)


def as_csv(report: Statement) -> str:
    """Write a row for each day. A figure that is not known is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(_row(report.days[0])), lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(_row, report.days))
    return text.getvalue()


def _row(day: KeptDay) -> dict[str, Any]:
    row = figures_to_json(day)
    row |= {f"lost_{cause}_kwh": kwh for cause, kwh in row.pop("lost_kwh").items()}
    row["replayed"] = int(day.replayed)
    return row | {"notices": " ".join(sorted({notice.code for notice in day.notices}))}


def _totals(totals: Totals) -> dict[str, Any]:
    return {
        **totals_to_json(totals),
        "replayed_days": totals.replayed_days,
        "unmeasured_kwh": rounded(totals.unmeasured_kwh),
        "accuracy": {
            "days": totals.scored_days,
            "daily_error_pct": rounded(totals.daily_error_pct, 1),
            "bias_pct": rounded(totals.bias_pct, 1),
        },
    }


def _fault(fault: Fault) -> dict[str, Any]:
    return {
        "cause": fault.cause,
        "first": fault.first.isoformat(),
        "last": fault.last.isoformat(),
        "lost_kwh": rounded(fault.lost_kwh),
        "ongoing": fault.ongoing,
    }


def _degradation(rate: Degradation) -> dict[str, Any]:
    return {
        "pct_per_year": rounded(rate.pct_per_year, 2),
        "low_pct_per_year": rounded(rate.low_pct_per_year, 2),
        "high_pct_per_year": rounded(rate.high_pct_per_year, 2),
        "confidence_pct": CONFIDENCE_PCT,
        "pairs": rate.pairs,
    }


def _spell(spell: Spell) -> dict[str, Any]:
    return {
        "kind": spell.kind,
        "code": spell.code,
        "first_shown": spell.first_shown.isoformat(),
        "last_shown": spell.last_shown.isoformat(),
        "message": spell.message,
    }
