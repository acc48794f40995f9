"""What the values measure and in which unit: from a flag, else from the file, else by the kWp."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.importer.choices import UNITS, Account, Choices, quoted
from edgepv.importer.series import Series
from edgepv.physics.almanac import nearest_noon, sun_height

MOST_PU = 1.3  # the highest peak that a site's kWp explains
_ABSURD_PU = (0.003, 2.5)
_DAYS_WITH_SOME_SUN = 7


@dataclass(frozen=True)
class Measure:
    kind: str
    unit: str


def measure_of(
    parts: list[Series],
    peak_of: Callable[[str], float],
    site: Site,
    choices: Choices,
    account: Account,
) -> tuple[Measure, str]:
    """The measure and the ground for it. `peak_of` a kind is in the file's own unit."""
    series = parts[0]
    meaning, name = series.column.meaning, quoted(series.column.name)
    every = [
        Measure(kind, unit)
        for kind in ([choices.kind] if choices.kind else ["power", _energy_kind(series)])
        for unit in UNITS
        if unit.endswith("h") != (kind == "power")
    ]
    peaks = {kind: peak_of(kind) / site.capacity_w for kind in {each.kind for each in every}}
    peak_pu = {each: peaks[each.kind] * UNITS[each.unit] for each in every}
    stated = [each for each in every if each.unit == (choices.unit or meaning.unit)]
    if stated:
        (measure,), ground = stated, "as told" if choices.unit else "as the file says"
        absurd = not _ABSURD_PU[0] < peak_pu[measure] < _ABSURD_PU[1]
        mislabelled = measure.kind == "power" and series.counts and _days(series) > 1
        if choices.unit or not (absurd or (mislabelled and not choices.kind)):
            _doubt_size(peak_pu[measure], series, site, choices, account)
            return measure, ground
        fitting = [e for e in _fitting(peak_pu, series, site, choices) if e != measure]
        cause = "it only ever rises, as a counter does"
        if absurd:
            cause = f"it then peaks at {_kw(peak_pu[measure], site)}"
        raise InputError(
            f"{account.files}: {name} says {measure.unit}, but {cause}; "
            f"{_cure(fitting)}{_decimal_cure(series)}, or correct kwp"
        )
    if not choices.kind and (series.counts or meaning.is_power is not None):
        peak_pu = {each: pu for each, pu in peak_pu.items() if each.kind == series.kind}
    fitting = _fitting(peak_pu, series, site, choices)
    # By the hour, kW and kWh are the same.
    if fitting and np.ptp([peak_pu[each] for each in fitting]) < 0.01 * peak_pu[fitting[0]]:
        _doubt_size(peak_pu[fitting[0]], series, site, choices, account)
        return fitting[0], f"since that fits {site.capacity_w / 1000:g} kWp"
    raise InputError(
        f"{account.files}: {name} names no unit, and {'several fit' if fitting else 'none fits'} "
        f"{site.capacity_w / 1000:g} kWp; {_cure(fitting)}{'' if fitting else ', or correct kwp'}"
    )


def _energy_kind(series: Series) -> str:
    return "counter" if series.counts else "energy"


def _days(series: Series) -> int:
    return len(np.unique(series.rough.start_s[series.rough.rate > 0] // DAY_S))


def _least_pu(series: Series, site: Site, choices: Choices) -> float:
    """A week has some bright hours, as bright as the season allows. A day or two may have none."""
    if _days(series) < _DAYS_WITH_SOME_SUN or choices.add:
        return 0.02
    noons_s = nearest_noon(site, np.unique(series.rough.start_s // DAY_S) * DAY_S)
    return 0.33 * float(np.clip(np.quantile(sun_height(site, noons_s), 0.8) + 0.15, 0.1, 1))


def _fitting(
    peak_pu: dict[Measure, float], series: Series, site: Site, choices: Choices
) -> list[Measure]:
    for least, most in ((_least_pu(series, site, choices), MOST_PU), (0.02, _ABSURD_PU[1])):
        if fitting := [each for each, pu in peak_pu.items() if least <= pu <= most]:
            return fitting
    return []


def _doubt_size(
    peak_pu: float, series: Series, site: Site, choices: Choices, account: Account
) -> None:
    if not 0.7 * _least_pu(series, site, choices) <= peak_pu <= MOST_PU:
        account.doubts.append(f"it peaks at {_kw(peak_pu, site)}; check kwp, --column and --unit")


def _kw(peak_pu: float, site: Site) -> str:
    kwp = site.capacity_w / 1000
    return f"{float(f'{peak_pu * kwp:.3g}'):,g} kW on a site of {kwp:g} kWp"


def _decimal_cure(series: Series) -> str:
    """Where every value looks like 28.480, its mark may be either."""
    marks = {
        re.sub(r"^[1-9]\d{0,2}([.,])\d{3}$", r"\1", cell) for cell in series.column.cells if cell
    }
    if marks in ({"."}, {","}):
        return " or --decimal point or comma"
    return ""


def _cure(fitting: list[Measure]) -> str:
    flags = " or ".join(f"--unit {each.unit}" for each in fitting)
    return f"give {flags or '--unit'}"
