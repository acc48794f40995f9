"""What the values measure and in which unit: from a flag, else from the file, else by the kWp."""

import re
from dataclasses import dataclass

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.importer.choices import UNITS, USUAL_UNITS, Choices, ImportReport, is_power, quoted
from edgepv.importer.series import AS_WRITTEN, Sum
from edgepv.importer.spans import Spans
from edgepv.physics.almanac import nearest_noon, sun_height

MOST_PU = 1.3  # the highest peak that a site's kWp explains
_ABSURD_PU = (0.003, 2.5)
_DAYS_WITH_SOME_SUN = 7
_DAYS_WITH_FULL_SUN = 21


@dataclass(frozen=True)
class Measure:
    kind: str
    unit: str


def measure_of(
    series: Sum, site: Site, choices: Choices, report: ImportReport
) -> tuple[Measure, str]:
    """Return the values' kind and unit, and the reason for choosing them."""
    meaning, name = series.column.meaning, quoted(series.column.name)
    given = choices.unit or meaning.unit
    kinds = [choices.kind] if choices.kind else ["power", "counter" if series.counts else "energy"]
    every = [
        Measure(kind, unit)
        for kind in kinds
        for unit in UNITS
        if is_power(unit) == (kind == "power") and (unit in USUAL_UNITS or unit == given)
    ]
    peaks = {
        k: series.profile.peak if k == series.kind else series.spans(k, AS_WRITTEN).peak
        for k in kinds
    }
    peak_pu = {each: peaks[each.kind] / site.capacity_w * UNITS[each.unit] for each in every}
    stated = [each for each in every if each.unit == given]
    if stated:
        (measure,), reason = stated, "as told" if choices.unit else "as the file says"
        days = _days(series.profile.time_s, series.profile.rate)
        absurd = not _ABSURD_PU[0] < peak_pu[measure] < _ABSURD_PU[1]
        mislabelled = measure.kind == "power" and series.counts and days > 1
        if choices.unit or not (absurd or (mislabelled and not choices.kind)):
            return measure, reason
        fitting = [e for e in _fitting(peak_pu, series, site, choices) if e != measure]
        cause = "it only ever rises, as a counter does"
        if absurd:
            cause = f"it then peaks at {_kw(peak_pu[measure], site)}"
        raise InputError(
            f"{report.files}: {name} says {measure.unit}, but {cause}; "
            f"{_cure(fitting)}{_decimal_cure(series)}, or correct kwp"
        )
    if not choices.kind and (series.counts or meaning.is_power is not None):
        peak_pu = {each: pu for each, pu in peak_pu.items() if each.kind == series.kind}
    fitting = _fitting(peak_pu, series, site, choices)
    # By the hour, kW and kWh are the same.
    if fitting and np.ptp([peak_pu[each] for each in fitting]) < 0.01 * peak_pu[fitting[0]]:
        return fitting[0], f"since that fits {site.capacity_w / 1000:g} kWp"
    raise InputError(
        f"{report.files}: {name} names no unit, and {'several fit' if fitting else 'none fits'} "
        f"{site.capacity_w / 1000:g} kWp; {_cure(fitting)}{'' if fitting else ', or correct kwp'}"
    )


def _days(time_s: Ints, rate: Floats) -> int:
    return len(np.unique(time_s[rate > 0] // DAY_S))


def season_pu(time_s: Ints, site: Site) -> float:
    """Return roughly the peak per unit of kWp that a roof reaches on clear days of that season."""
    if not len(time_s):
        return 0
    noons_s = nearest_noon(site, np.unique(time_s // DAY_S) * DAY_S)
    return float(np.clip(np.quantile(sun_height(site, noons_s), 0.8) + 0.15, 0.1, 1))


def is_bright(time_s: Ints, hourly: Floats) -> bool:
    """Whether the days include bright hours.

    A week always has some. In fewer days, only a smooth curve shows a clear sky.
    """
    hours = np.split(hourly, np.flatnonzero(np.diff(time_s) > HOUR_S) + 1) if len(hourly) else []
    days = (day for run in hours for day in np.split(run, np.flatnonzero(run <= 0)))
    smooth = (len(d) > 6 and np.abs(np.diff(d)).sum() <= 2.02 * d.max() for d in days)
    return _days(time_s, hourly) >= _DAYS_WITH_SOME_SUN or any(smooth)


def doubt_size(readings: Readings, site: Site, report: ImportReport) -> None:
    spans = Spans(
        readings.time_s, np.full_like(readings.time_s, readings.step_s), readings.power_w, 0
    )
    peak_pu, (time_s, hourly) = spans.peak / site.capacity_w, spans.hourly()
    least = 0.3 if is_bright(time_s, hourly) else 0.1
    least = 0.45 if _days(time_s, hourly) >= _DAYS_WITH_FULL_SUN else least
    if peak_pu > MOST_PU:
        report.doubts.append(f"it peaks at {_kw(peak_pu, site)}; check kwp, --column and --unit")
    elif peak_pu < least * season_pu(readings.time_s, site):
        report.doubts.append(
            f"it peaks at only {_kw(peak_pu, site)}; unless those days were dull, an inverter may "
            "be missing: check kwp, --column and --unit"
        )


def _fitting(
    peak_pu: dict[Measure, float], series: Sum, site: Site, choices: Choices
) -> list[Measure]:
    time_s = series.profile.time_s
    sunny = _days(time_s, series.profile.rate) >= _DAYS_WITH_SOME_SUN and not choices.add
    likely = (0.33 * season_pu(time_s, site) if sunny else 0.02), MOST_PU
    for least, most in (likely, (0.02, _ABSURD_PU[1])):
        if fitting := [each for each, pu in peak_pu.items() if least <= pu <= most]:
            return fitting
    return []


def _kw(peak_pu: float, site: Site) -> str:
    kwp = site.capacity_w / 1000
    return f"{float(f'{peak_pu * kwp:.3g}'):,g} kW on a site of {kwp:g} kWp"


def _decimal_cure(series: Sum) -> str:
    """Suggest `--decimal` if every value looks like 28.480, whose point may separate thousands."""
    marks = {re.sub(r"^[1-9]\d{0,2}([.,])\d{3}$", r"\1", cell) for cell in series.column.figures}
    return " or --decimal point or comma" if marks in ({"."}, {","}) else ""


def _cure(fitting: list[Measure]) -> str:
    flags = " or ".join(f"--unit {each.unit}" for each in fitting)
    return f"give {flags or '--unit'}"
