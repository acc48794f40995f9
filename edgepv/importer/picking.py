"""Which of a file's series is the site's production, or which of them add up to it."""

import math
from collections.abc import Sequence

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.importer import words
from edgepv.importer.choices import UNITS, Account, quoted
from edgepv.importer.columns import Column
from edgepv.importer.daylight import rests_at_night
from edgepv.importer.series import Series
from edgepv.importer.units import MOST_PU

_ALIKE = 0.12  # DC and AC, or power and its counter, differ by less
_MAX_LISTED = 12


def named(columns: Sequence[Column], names: Sequence[str], files: str) -> list[Series]:
    """By the whole name, else by the heading or the device, else by a part of the name."""
    chosen: list[Column] = []
    for name in names:
        key = words.plain(name)
        whole = [c for c in columns if key == words.plain(c.name)]
        headed = [c for c in columns if key == words.plain(c.heading)]
        within = [c for c in columns if f" {key} " in f" {words.plain(c.name)} "]
        found = whole or headed or within
        if not found or (len(found) > 1 and not headed):
            cause = "several columns are" if found else "no column of numbers is"
            raise InputError(
                f"{files}: {cause} named {quoted(name)}; give --column one of "
                f"{_listed(found or columns)}"
            )
        chosen += (column for column in found if column not in chosen)
    return [Series(column) for column in chosen]


def production(columns: Sequence[Column], site: Site, account: Account) -> list[Series]:
    """By name first; of names that are as good, by what the values do."""
    measures = [column for column in columns if not column.meaning.other_quantity]
    hybrid = any(c.meaning.battery and _moves(c) for c in columns)
    own = [column for column in measures if not column.meaning.elsewhere]
    flows = [column for column in measures if column.meaning.flow]
    ranks = {column: _rank(column.meaning, hybrid) for column in own if column not in flows}
    for rank in sorted(set(ranks.values()), reverse=True):
        if len(flows) > 1 and rank < _rank(words.meaning("PV"), hybrid):
            break
        best = [Series(column) for column in ranks if ranks[column] == rank]
        if best := [each for each in best if _may_be_production(each)]:
            return _finest(_settled(best, site, account), list(ranks))
    if len(flows) > 1:
        return [Series(column) for column in flows]
    if not any(map(_moves, own)) and any(c.meaning.solar or c.meaning.produced for c in own):
        raise InputError(f"{account.files}: there is no production in it, only zeros or blanks")
    raise InputError(
        f"{account.files}: no column looks like PV production; if one is, give --column one of "
        f"{_listed(measures or columns)}"
    )


def _moves(column: Column) -> bool:
    return len({cell for cell in column.cells if any(map(str.isdigit, cell))}) > 1


def _rank(meaning: words.Meaning, hybrid: bool) -> float:
    """Behind a battery, the inverter's AC side is no longer what the panels made."""
    if meaning.dc:
        rank = 3.0 if hybrid else 1.0
    elif meaning.solar:
        rank = 5 if hybrid else 4
    elif meaning.produced or meaning.ac:
        rank = 4 if not hybrid else 2 if meaning.ac else 3.5
    else:
        rank = 2 if meaning.is_power is not None else 0
    return rank - 0.25 * meaning.part


def _may_be_production(series: Series) -> bool:
    meaning, spans = series.column.meaning, series.rough
    if not _moves(series.column) or spans.peak == 0:
        return False
    # What goes both ways is a grid meter or a battery.
    one_way = np.nansum(np.minimum(spans.rate, 0)) > -0.2 * np.nansum(np.maximum(spans.rate, 0))
    return bool(one_way) and (meaning.solar or meaning.produced or rests_at_night(spans))


def _settled(best: list[Series], site: Site, account: Account) -> list[Series]:
    families: dict[str, list[Series]] = {}
    stems = words.without_numbering([each.column.name for each in best])
    for each, stem in zip(best, stems, strict=True):
        column = each.column
        key = column.heading if column.device and column.is_told_by_heading else stem
        families.setdefault(f"{key} {column.meaning.unit} {each.kind}", []).append(each)
    options = sorted(families.values(), key=_preference)
    energies = _energies(options)
    agree = all(_alike(energy, energies[0]) for energy in energies)
    if not agree:
        # One may be the sum of the others.
        most = max(energies)
        totals = [o for o, energy in zip(options, energies, strict=True) if _alike(energy, most)]
        rest = sum(energy for energy in energies if not _alike(energy, most))
        options = totals if _alike(rest, most) else []
    if options and _is_whole(options, site):
        return options[0]
    raise InputError(
        f"{account.files}: several columns could be the PV production; give --column for the "
        f"right one, or for each of those to add up: {_listed([each.column for each in best])}"
    )


def _finest(parts: list[Series], columns: list[Column]) -> list[Series]:
    """A column named just "Power" is better than a coarse counter that vouches for it."""
    if len(parts) == 1 and _is_coarse(parts[0]):
        powers = (Series(c) for c in columns if c.meaning.is_power and not c.meaning.part)
        for power in filter(_may_be_production, powers):
            counted, summed = _energies([parts, [power]])
            if _alike(counted, summed, 0.03):
                return [power]
    return parts


def _is_coarse(series: Series) -> bool:
    spans = series.rough
    gains = (spans.rate * spans.length_s)[spans.rate > 0]
    return series.kind == "counter" and bool(
        spans.stepwise or np.quantile(gains, 0.9) < 30 * gains.min()
    )


def _is_whole(options: list[list[Series]], site: Site) -> bool:
    """Whether the first option is surely all of the production, and no more."""
    first, *others = options[0]
    meaning = first.column.meaning
    if others:
        named = meaning.solar or meaning.produced or meaning.ac or meaning.dc
        return named and _fit_together(options[0], site)
    # Two columns that agree may also be two roofs of one size.
    twins = [each for each, *rest in options if not rest and _sort(each) == _sort(first)]
    return len(twins) == 1 or not _fit_together(twins, site)


def _sort(series: Series) -> tuple[words.Meaning, str, bool]:
    values = series.column.values
    daily = np.nanquantile(np.abs(values), 0.9) < 48 * series.rough.peak
    return series.column.meaning, series.kind, bool(daily)


def _preference(option: list[Series]) -> tuple[bool, ...]:
    """A fine counter misses nothing between its readings, and leaves no doubt of their time."""
    first = option[0]
    return _is_coarse(first), len(option) > 1, not first.column.meaning.ac, first.kind != "counter"


def _energies(options: list[list[Series]]) -> list[float]:
    """Over the hours that all know. Units that are not stated are taken to be the nearest."""
    hourly = {each: each.rough.hourly() for option in options for each in option}
    shared = next(iter(hourly.values()))[0]
    for time_s, _ in hourly.values():
        shared = np.intersect1d(shared, time_s)
    energies: list[float] = []
    for option in options:
        unit = option[0].column.meaning.unit
        energy = UNITS[unit or "W"] * sum(
            float(np.minimum(rate, 2 * each.rough.peak)[np.isin(time_s, shared)].sum())
            for each, (time_s, rate) in ((each, hourly[each]) for each in option)
        )
        stated = unit and options[0][0].column.meaning.unit
        if energies and not stated and min(energy, energies[0]) > 0:
            energy *= 1000 ** round(math.log(energies[0] / energy, 1000))
        energies.append(energy)
    return energies


def _alike(one: float, other: float, within: float = _ALIKE) -> bool:
    return abs(one - other) <= within * max(one, other) and other > 0


def _fit_together(parts: list[Series], site: Site) -> bool:
    unit = parts[0].column.meaning.unit
    peak_w = UNITS[unit or "W"] * sum(each.rough.peak for each in parts)
    return unit is None or peak_w <= MOST_PU * site.capacity_w


def _listed(columns: Sequence[Column]) -> str:
    names = ", ".join(quoted(column.name) for column in columns[:_MAX_LISTED])
    return names + (f" and {len(columns) - _MAX_LISTED} more" if columns[_MAX_LISTED:] else "")
