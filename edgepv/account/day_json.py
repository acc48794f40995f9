"""A kept day as JSON. The store and the JSON report both use this form."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any, get_args

from edgepv.account.days import KeptDay
from edgepv.account.summary import Totals
from edgepv.core.account import LOSS_CAUSES, DayHours, SkySource
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice

_CURVES = ("forecast_w", "measured_w", "expected_w")
_LARGEST = 1e13  # far beyond any plant's watts, and any time in seconds
_SKIES = get_args(SkySource)


def rounded(value: float | None, decimals: int = 3) -> float | None:
    """Round a figure for JSON. An unknown figure becomes None."""
    return None if value is None or not math.isfinite(value) else round(float(value), decimals)


def rounded_losses(lost_kwh: Mapping[str, float | None]) -> dict[str, float | None]:
    return {cause: rounded(lost_kwh.get(cause)) for cause in LOSS_CAUSES}


def totals_to_json(totals: Totals) -> dict[str, Any]:
    """Return the totals of a period in the form that every output uses."""
    return {
        "first": totals.first.isoformat(),
        "last": totals.last.isoformat(),
        "days": totals.days,
        "gap_days": totals.gap_days,
        "measured_kwh": rounded(totals.measured_kwh),
        "forecast_kwh": rounded(totals.forecast_kwh),
        "expected_kwh": rounded(totals.expected_kwh),
        "lost_kwh": rounded_losses(totals.lost_kwh),
    }


def figures_to_json(day: KeptDay) -> dict[str, Any]:
    """Return the day without its hours and notices."""
    return {
        "date": day.date.isoformat(),
        "measured_kwh": rounded(day.measured_kwh),
        "coverage": rounded(day.coverage) or 0.0,
        "forecast_kwh": rounded(day.forecast_kwh),
        "expected_kwh": rounded(day.expected_kwh),
        "sky": day.sky,
        "lost_kwh": rounded_losses(day.lost_kwh),
        "level": rounded(day.level),
        "performance_index": rounded(day.performance_index, 5),
        "replayed": day.replayed,
    }


def day_to_json(day: KeptDay) -> dict[str, Any]:
    curves = {name: [rounded(each, 1) for each in getattr(day.hours, name)] for name in _CURVES}
    return {
        **figures_to_json(day),
        "hours": {"start_s": int(day.hours.start_s), **curves},
        "notices": [{"code": each.code, "message": each.message} for each in day.notices],
    }


def day_from_json(body: Any) -> KeptDay:
    """Read what `day_to_json` wrote. It may come from another machine, so all of it is checked."""
    try:
        if body["sky"] not in _SKIES:
            raise ValueError("the sky is unknown")
        hours = body["hours"]
        return KeptDay(
            date=date.fromisoformat(body["date"]),
            measured_kwh=_figure(body["measured_kwh"]),
            coverage=_number(body["coverage"]),
            forecast_kwh=_figure(body["forecast_kwh"]),
            expected_kwh=_figure(body["expected_kwh"]),
            sky=body["sky"],
            lost_kwh={cause: _figure(body["lost_kwh"][cause]) for cause in LOSS_CAUSES},
            level=_figure(body["level"]),
            performance_index=_figure(body["performance_index"]),
            hours=DayHours(int(_number(hours["start_s"])), *(_curve(hours[n]) for n in _CURVES)),
            notices=tuple(_notice(each["code"], each["message"]) for each in body["notices"]),
            replayed=bool(body["replayed"]),
        )
    except KeyError as error:
        raise InputError(f"a day of the account lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"a day of the account is not valid: {str(error)[:80]}") from None


def _number(value: Any) -> float:
    if not -_LARGEST < value < _LARGEST:
        raise ValueError("a number is out of range")
    return float(value)


def _figure(value: Any) -> float | None:
    return None if value is None else _number(value)


def _curve(values: Any) -> tuple[float, ...]:
    if len(values) != 24:
        raise ValueError("a curve must have 24 hours")
    return tuple([math.nan if value is None else _number(value) for value in values])


def _notice(code: Any, message: Any) -> Notice:
    if not (isinstance(code, str) and code.isidentifier() and isinstance(message, str)):
        raise TypeError("a notice must have a word as its code, and text as its message")
    return Notice(code, message)
