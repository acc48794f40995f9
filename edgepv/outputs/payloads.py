"""The payloads of edgepv's own topics. `schema.json` beside this file describes them."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from edgepv.config.meter_kinds import pv_entities
from edgepv.core.notice import Notice
from edgepv.core.series import Bools
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, ceil_to, floor_to, format_time
from edgepv.core.version import __version__
from edgepv.forecaster.forecast import Basis, Energy, Slots
from edgepv.outputs import recent_energy
from edgepv.outputs.days import LocalDay, array_names, by_array_kwh
from edgepv.outputs.ids import plain_ids
from edgepv.outputs.rivals import PastRival
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import Throttled, today_and_before
from edgepv.outputs.windows import best_window

SCHEMA = 1
FORECAST_STEP_S = 900
NOWCAST_SPAN_S = 6 * HOUR_S
WINDOW_HOURS = (1, 2, 3, 4, 6)

Payload = dict[str, Any]


def encode(payload: object) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


def own_messages(snapshot: Snapshot) -> list[tuple[str, bytes]]:
    root = snapshot.root_topic
    return [(f"{root}/{name}", encode(make(snapshot))) for name, make in OWN.items()]


def series(
    site_name: str, issued_s: int, basis: Basis, slots: Slots, past_weather: Bools | None = None
) -> Payload:
    """Return slots in the shape that the `forecast` and `nowcast` topics share."""
    starts = np.datetime_as_string(slots.time_s.astype("datetime64[s]"), timezone="UTC").tolist()
    table = np.array([slots.power_w, slots.p10_w, slots.p50_w, slots.p90_w, slots.clear_sky_w])
    if not np.isfinite(table).all():
        raise ValueError("the forecast holds a value that is not finite")
    keys = ("start", "power_w", "p10_w", "p50_w", "p90_w", "clear_sky_w")
    rows = zip(starts, *np.rint(table).astype(np.int64).tolist(), strict=True)
    listed = [dict(zip(keys, row, strict=True)) for row in rows]
    if past_weather is not None:
        for index in np.flatnonzero(past_weather).tolist():
            listed[index]["past_weather"] = True
    return {
        **_head(site_name, issued_s),
        "step_s": slots.step_s,
        "basis": asdict(basis),
        "slots": listed,
    }


def forecast(snapshot: Snapshot) -> Payload:
    return _series(snapshot, FORECAST_STEP_S, snapshot.midnight_s(), _forecast_end_s(snapshot))


def outlook(snapshot: Snapshot) -> Payload:
    """Return the slots after those of `forecast`, to the end of the week. There may be none."""
    end_s = snapshot.week[-1].end_s
    return _series(snapshot, FORECAST_STEP_S, min(_forecast_end_s(snapshot), end_s), end_s)


def _forecast_end_s(snapshot: Snapshot) -> int:
    """Return the end of the `forecast` topic: one slot past its last whole local day.

    That slot tells some readers that the day is complete. The topic also always reaches `days - 1`
    times 24 hours from now, even when the clocks go forward.
    """
    days, start_s = snapshot.config.forecast.days, snapshot.midnight_s()
    return max(
        snapshot.midnight_s(days) + FORECAST_STEP_S,
        start_s + ceil_to(snapshot.now_s + (days - 1) * DAY_S - start_s, HOUR_S),
    )


def nowcast(snapshot: Snapshot) -> Payload:
    start_s = floor_to(snapshot.now_s, SLOT_S)
    return _series(snapshot, SLOT_S, start_s, start_s + NOWCAST_SPAN_S)


def _series(snapshot: Snapshot, step_s: int, start_s: int, end_s: int) -> Payload:
    made, steps = snapshot.forecast, (step_s, start_s, end_s)
    return series(
        snapshot.site.name, made.issued_s, made.basis, made.slots(*steps), made.past_weather(*steps)
    )


def past(snapshot: Snapshot) -> Payload:
    """Return what was forecast the evening before, for each recent hour of UTC that has begun."""
    today = snapshot.report.evening_forecast
    days = filter(None, [today, *(day.hours for day in snapshot.recent_days)])
    known_w = {
        day.start_s + hour * HOUR_S: round(power_w)
        for day in days
        for hour, power_w in enumerate(day.forecast_w)
        if not math.isnan(power_w)
    }
    start_s = min([floor_to(snapshot.now_s, HOUR_S), *known_w])
    return {
        **_head(snapshot.site.name, snapshot.now_s),
        "start": format_time(start_s),
        "forecast_w": [known_w.get(hour_s) for hour_s in range(start_s, snapshot.now_s, HOUR_S)],
    }


def summary(snapshot: Snapshot) -> Payload:
    now_s = floor_to(snapshot.now_s, SLOT_S)
    today, tomorrow = snapshot.week[:2]
    payload = _head(snapshot.site.name, snapshot.now_s)
    for name, step_s in (("now", SLOT_S), ("next_hour", HOUR_S)):
        slot = snapshot.forecast.slots(step_s, now_s, now_s + step_s)
        for unit, values in (("w", slot.power_w), ("p10_w", slot.p10_w), ("p90_w", slot.p90_w)):
            payload[f"{name}_{unit}"] = round(float(values[0]))
    payload |= _kwh(today.energy, "today_")
    payload |= _kwh(snapshot.forecast.energy(now_s, today.end_s), "remaining_")
    payload |= _kwh(tomorrow.energy, "tomorrow_")
    payload["days"] = [
        {"date": day.date.isoformat(), **_kwh(day.energy), "basis": day.basis}
        for day in snapshot.week
    ]
    shares = (by_array_kwh(snapshot.forecast, day) for day in (today, tomorrow))
    names = array_names(snapshot.site.arrays)
    payload["arrays"] = [
        {"name": name, "id": plain, "today_kwh": first, "tomorrow_kwh": second}
        for name, plain, first, second in zip(names, plain_ids(names), *shares, strict=True)
    ]
    days = {"today": today, "tomorrow": tomorrow}
    payload["best_windows"] = {name: _best_windows(snapshot, day) for name, day in days.items()}
    payload["peaks"] = {name: _peak(snapshot, day) for name, day in days.items()}
    return payload


def _best_windows(snapshot: Snapshot, day: LocalDay) -> Payload:
    windows = {f"{hours}h": best_window(snapshot.forecast, day, hours) for hours in WINDOW_HOURS}
    return {
        name: each
        and {
            "start": format_time(each.start_s),
            "end": format_time(each.end_s),
            **_kwh(each.energy),
        }
        for name, each in windows.items()
    }


def _peak(snapshot: Snapshot, day: LocalDay) -> Payload | None:
    slots = snapshot.forecast.slots(FORECAST_STEP_S, day.start_s, day.end_s)
    power_w = np.rint(slots.power_w)
    if not power_w.any():
        return None
    return {"start": format_time(slots.time_s[power_w.argmax()]), "power_w": int(power_w.max())}


def _kwh(energy: Energy | Throttled, prefix: str = "") -> Payload:
    return {prefix + unit: round(kwh, 3) for unit, kwh in vars(energy).items()}


def health(snapshot: Snapshot) -> Payload:
    basis, report, update = snapshot.forecast.basis, snapshot.report, snapshot.update
    accuracy = report.accuracy and {
        "days": report.accuracy.days,
        "rmse_pct": round(report.accuracy.rmse_pct, 2),
        "yesterday_rmse_pct": round(report.accuracy.yesterday_rmse_pct, 2),
        "skill_pct": round(report.accuracy.skill_pct, 1),
    }
    today, before = today_and_before(snapshot)
    return health_without_forecast(snapshot.site.name, snapshot.now_s, snapshot.warnings) | {
        "weather_age_s": basis.weather_age_s,
        "reading_age_s": basis.reading_age_s,
        "model": basis.model,
        "days_learned": report.days_learned,
        "accuracy": accuracy,
        "rivals": {
            name: {key: round(value, 2) for key, value in asdict(rival).items()}
            | ({"from_its_past": True} if isinstance(rival, PastRival) else {})
            for name, rival in report.rivals.items()
        },
        "throttled": {"today": _kwh(today), "last_30_days": _kwh(before)},
        "energy": recent_energy.payload(snapshot),
        "satellite": snapshot.satellite and asdict(snapshot.satellite),
        "source_weights": {name: round(w, 3) for name, w in report.source_weights.items()},
        "model_weights": {name: round(w, 3) for name, w in report.model_weights.items()},
        "update": update
        and {
            "time": format_time(update.time_s),
            "result": update.result,
            "message": update.message,
        },
        "findings": [asdict(notice) for notice in report.findings],
        "attribution": list(snapshot.attribution),
        "status_page": snapshot.config.http and snapshot.config.http.network_url,
        "pv_entities": pv_entities(snapshot.config.meters),
    }


def health_without_forecast(site_name: str, now_s: float, warnings: Iterable[Notice]) -> Payload:
    return {
        **_head(site_name, now_s),
        "version": __version__,
        "weather_age_s": None,
        "reading_age_s": None,
        "model": None,
        "days_learned": None,
        "accuracy": None,
        "rivals": {},
        "throttled": None,
        "energy": None,
        "satellite": None,
        "source_weights": {},
        "model_weights": {},
        "update": None,
        "findings": [],
        "warnings": [asdict(notice) for notice in warnings],
        "attribution": [],
        "status_page": None,
        "pv_entities": [],
    }


def _head(site_name: str, issued_s: float) -> Payload:
    return {"schema": SCHEMA, "site": site_name, "issued": format_time(issued_s)}


# The function that makes each topic's and route's payload. `health` is published last, so a
# subscriber that has it also has the rest.
OWN = {
    "forecast": forecast,
    "outlook": outlook,
    "past": past,
    "nowcast": nowcast,
    "summary": summary,
    "health": health,
}
