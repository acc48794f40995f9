"""Made-up days of the account."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

from edgepv.account.days import KeptDay
from edgepv.core.account import LOSS_CAUSES, DayHours

FIRST = date(2026, 5, 1)
_SHAPE = (0,) * 7 + (0.05, 0.05, 0.1, 0.15, 0.15, 0.15, 0.15, 0.1, 0.05, 0.05) + (0,) * 7


def kept_day(number, expected_kwh=20.0, forecast_kwh=21.0, lost=None, first=FIRST, **changes):
    """The day `number` days after `first`. It makes what is expected, less what is `lost`."""
    day, lost = first + timedelta(days=number), lost or {}
    measured_kwh = expected_kwh - sum(kwh for cause, kwh in lost.items() if cause != "shade")
    start_s = int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())
    curves = (
        tuple(round(1000.0 * kwh * share, 1) for share in _SHAPE)
        for kwh in (forecast_kwh, measured_kwh, expected_kwh)
    )
    made = KeptDay(
        date=day,
        measured_kwh=measured_kwh,
        coverage=1.0,
        forecast_kwh=forecast_kwh,
        expected_kwh=expected_kwh,
        sky="satellite",
        lost_kwh={**dict.fromkeys(LOSS_CAUSES, 0.0), **lost},
        hours=DayHours(start_s, *curves),
        replayed=False,
    )
    return replace(made, **changes)
