"""The cards with the forecast power of today and the next days."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.grid import known_mean, on_grid
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.forecaster.forecast import Slots
from edgepv.outputs.page import charts, markup
from edgepv.outputs.page.charts import Axes
from edgepv.outputs.page.day_axis import clock, hour_labels, tips_and_table
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import today_and_before
from edgepv.outputs.units import Units
from edgepv.outputs.windows import USUAL_HOURS, best_window

_STEP_S = 900
_TABLE_STEP_S = 1800
_LEAST_THROTTLED_PU = 0.002  # less is rounding, and thinner than the line
_ABOVE_CLEAR_PU = 0.01  # from this much, the two lines can be told apart
_NO_EVENING = "No forecast from last evening is kept, so none is drawn before now."
_ABOVE_CLEAR = "At times above “Clear sky”: bright clouds or very clear air can give more."


@dataclass(frozen=True)
class Frame:
    """The axes that all days share: seconds from local midnight, and power."""

    from_s: int
    to_s: int
    top_w: float

    def on(self, snapshot: Snapshot, days_ahead: int) -> Axes:
        midnight_s, next_s = snapshot.midnight_s(days_ahead), snapshot.midnight_s(days_ahead + 1)
        return Axes(midnight_s + self.from_s, min(midnight_s + self.to_s, next_s), self.top_w)


def frame_for(snapshot: Snapshot) -> Frame:
    slots = snapshot.forecast.slots(_STEP_S)
    lit_s = (slots.time_s[slots.clear_sky_w > 0] - slots.start_s) % DAY_S
    from_s, to_s = 0, DAY_S
    if len(lit_s):
        from_s = max(int(lit_s.min() - _STEP_S) // HOUR_S * HOUR_S, 0)
        to_s = min(int(lit_s.max() + _STEP_S) // HOUR_S * HOUR_S + HOUR_S, DAY_S)
    today_w = snapshot.measured.between(slots.start_s, snapshot.now_s).power_w
    evening = snapshot.report.evening_forecast
    drawn_w = [slots.clear_sky_w, slots.p90_w, slots.power_w, today_w]
    drawn_w += [np.array(evening.forecast_w)] if evening else []
    most_w = max(float(np.nanmax(np.concatenate(drawn_w))), snapshot.site.capacity_w / 20)
    return Frame(from_s, to_s, charts.HEADROOM * most_w)


def today(snapshot: Snapshot, frame: Frame) -> str:
    """Draw today's card. Left of "now" it shows last evening's forecast, which never changes."""
    axes, units = frame.on(snapshot, 0), Units.of(snapshot.site)
    start_s, count = int(axes.left), int(axes.right - axes.left) // SLOT_S
    middle_s = start_s + SLOT_S * (np.arange(count) + 0.5)
    readings = snapshot.measured
    measured_w = on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, count)
    throttled_w = _throttled_w(snapshot, start_s, measured_w)
    evening_w = _evening_w(snapshot, middle_s)
    shapes = (
        axes.area("throttled", middle_s, measured_w, measured_w + np.nan_to_num(throttled_w))
        + axes.line("evening", middle_s, np.where(middle_s < snapshot.now_s, evening_w, np.nan))
        + axes.line("measured", middle_s, measured_w)
    )
    past_w = {"Measured": measured_w, "Throttled": throttled_w, "Last evening": evening_w}
    lacks_evening = np.isnan(evening_w).all() and snapshot.now_s > start_s + HOUR_S
    body = _chart(snapshot, axes, 0, shapes, past_w, _NO_EVENING * bool(lacks_evening))
    names = {
        "measured": "Measured",
        "throttled": "Throttled",
        "evening": "Forecast last evening",
        "forecast": "Forecast now",
        "band": "Likely",
        "clear": "Clear sky",
    }
    drawn = {kind: name for kind, name in names.items() if f'class="{kind}' in body}
    return markup.card("chart", f"Today, {units.power_unit}", body, markup.legend(drawn))


def later_day(snapshot: Snapshot, frame: Frame, days_ahead: int) -> str:
    day, units = snapshot.week[days_ahead], Units.of(snapshot.site)
    total = (
        f"<p><b>{units.energy(day.energy.kwh)}</b> {units.energy_unit} <small>"
        f"{units.energy(day.energy.p10_kwh)} to {units.energy(day.energy.p90_kwh)}</small></p>"
    )
    body = _chart(snapshot, frame.on(snapshot, days_ahead), days_ahead, "", {})
    return markup.card(f"day-{days_ahead}", f"{day.date:%A}", body, total, "day")


def _chart(
    snapshot: Snapshot,
    axes: Axes,
    days_ahead: int,
    past_shapes: str,
    past_w: dict[str, Floats],
    note: str = "",
) -> str:
    """Draws what is still to come of a day, with the past that is given in five-minute slots."""
    units, zone = Units.of(snapshot.site), ZoneInfo(snapshot.site.timezone)
    span = _STEP_S, int(axes.left), int(axes.right)
    slots = snapshot.forecast.slots(*span)
    middle_s = slots.time_s.astype(np.float64) + _STEP_S / 2
    power_w, low_w, high_w = _still_to_come(slots, snapshot.now_s)
    season = snapshot.forecast.past_weather(*span)
    # Each line reaches one step into the other, so that the two join.
    with_weather, without = (where | np.roll(where, 1) for where in (~season, season))
    shapes = (
        axes.area("band", middle_s, low_w, high_w)
        + axes.line("clear", middle_s, slots.clear_sky_w)
        + axes.line("forecast", middle_s, np.where(with_weather, power_w, np.nan))
        + axes.line("forecast season", middle_s, np.where(without, power_w, np.nan))
    )
    labels = axes.grid(units.watts, most_lines=3 if days_ahead else 5) + hour_labels(axes, zone)
    if axes.left < snapshot.now_s < axes.right:
        labels += axes.label("now", snapshot.now_s, "now")

    steps = int(axes.right - axes.left) // _TABLE_STEP_S
    series_w = past_w | {"Forecast": power_w, "Likely from": low_w, "Likely to": high_w}
    series_w |= {"Clear sky": slots.clear_sky_w}
    series_w = {title: known_mean(each.reshape(steps, -1)) for title, each in series_w.items()}
    about = f"Power on {snapshot.week[days_ahead].date:%A}"
    columns, table = tips_and_table(f"day-{days_ahead}", about, axes, series_w, units, zone)

    notes = [_best_hours(snapshot, days_ahead, zone), note]
    if np.nan_to_num(power_w[season]).any():
        where = "" if days_ahead else " after now"
        notes.append(f"Dashed{where}: no weather forecast, so typical of the season.")
    if (power_w - slots.clear_sky_w > _ABOVE_CLEAR_PU * snapshot.site.capacity_w).any():
        notes.append(_ABOVE_CLEAR)
    chart = charts.plot(f"Chart. {about}", labels, shapes + past_shapes, columns)
    return chart + "".join(map(markup.note, filter(None, notes))) + table


def _still_to_come(slots: Slots, now_s: int) -> Floats:
    """Returns the power, P10 and P90. A forecast's past is what was measured, so that is NaN."""
    is_over = slots.time_s + slots.step_s <= now_s
    return np.where(is_over, np.nan, [slots.power_w, slots.p10_w, slots.p90_w])


def _evening_w(snapshot: Snapshot, time_s: Floats) -> Floats:
    """Returns last evening's forecast at these times, on a line through the hours' means."""
    if (hours := snapshot.report.evening_forecast) is None:
        return np.full(len(time_s), np.nan)
    middle_s = hours.start_s + HOUR_S * (np.arange(len(hours.forecast_w)) + 0.5)
    return np.asarray(np.interp(time_s, middle_s, hours.forecast_w, np.nan, np.nan))


def _throttled_w(snapshot: Snapshot, start_s: int, measured_w: Floats) -> Floats:
    """Return the throttled power: what the forecast's past slots hold, minus what was measured.

    Those slots hold what the roof could have made.
    """
    if not today_and_before(snapshot)[0].is_worth_showing(snapshot.site.capacity_w):
        return np.full_like(measured_w, np.nan)
    possible = snapshot.forecast.slots(SLOT_S, start_s, start_s + SLOT_S * len(measured_w))
    more_w = possible.power_w - np.maximum(measured_w, 0)
    return np.where(more_w <= _LEAST_THROTTLED_PU * snapshot.site.capacity_w, 0, more_w)


def _best_hours(snapshot: Snapshot, days_ahead: int, zone: ZoneInfo) -> str:
    if (window := best_window(snapshot.forecast, snapshot.week[days_ahead])) is None:
        return ""
    hours = f"{clock(window.start_s, zone)} to {clock(window.end_s, zone)}"
    return f"Best {USUAL_HOURS} hours{'' if days_ahead else ' left'}: <b>{hours}</b>"
