"""How series relate: as parts and their total, as separate inverters, or as duplicates."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.importer import words
from edgepv.importer.choices import UNITS
from edgepv.importer.series import Sum
from edgepv.importer.units import MOST_PU, is_bright, season_pu

ALIKE = 0.12  # DC and AC, or power and its counter, differ by less
_SAME = 0.015  # by the hour, a total and the sum of its rounded parts differ by less
_LOSS = 0.06  # an inverter's loss between its strings and its AC side
_FIRSTS = frozenset("01ar")  # the labels of a first phase, string or inverter

_Labels = dict[Sum, Counter[str]]


def summed(series: Sequence[Sum]) -> Sum:
    return Sum([part for each in series for part in each.parts]) if series[1:] else series[0]


def _side_by_side(one: Sum, other: Sum) -> tuple[Floats, Floats]:
    """Return both series' power in the hours that they share.

    If a unit is not stated, the series are scaled by the power of 1000 that brings them closest.
    """
    _, *rows = np.intersect1d(one.profile.time_s, other.profile.time_s, True, True)
    a, b = (
        np.clip(each.profile.rate[at], 0, 2 * each.profile.peak) * _scale(each)
        for each, at in zip((one, other), rows, strict=True)
    )
    if not (one.column.meaning.unit and other.column.meaning.unit) and a.any() and b.any():
        a *= 1000.0 ** round(math.log(b.sum() / a.sum(), 1000))
    return a, b


def _scale(series: Sum) -> float:
    return UNITS[series.column.meaning.unit or "W"]


def ratio(one: Sum, other: Sum) -> float:
    """Return the ratio of their energies, or 0 if they share no hour of production."""
    a, b = _side_by_side(one, other)
    return float(a.sum() / b.sum()) if b.any() else 0


def is_alike(one: Sum, other: Sum) -> bool:
    """Whether they may be two views of the same energy."""
    rough = min(max(one.profile.roughness, other.profile.roughness), 0.3)
    within = max(ALIKE, rough if one.kind != other.kind else 0)
    return 1 - within <= ratio(one, other) <= 1 / (1 - within)


def _difference(one: Sum, other: Sum) -> float:
    """Return their difference hour by hour, as a share of the energy.

    An east and a west roof differ by this measure, although their daily totals agree.
    """
    a, b = _side_by_side(one, other)
    return float(np.abs(a - b).sum() / np.maximum(a, b).sum()) if b.any() else 1


def _outdone(largest: Sum, other: Sum) -> bool:
    """Whether `other` is well above `largest` in some hours, as no part or duplicate can be."""
    a, b = _side_by_side(largest, other)
    return bool(np.maximum(b - (1 + ALIKE) * a, 0).sum() > _SAME * b.sum())


def is_concurrent(anchor: Sum, other: Sum) -> bool:
    """Whether `other` is idle when `anchor` is, unlike a house or an inverter with a battery."""
    a, b = _side_by_side(anchor, other)
    dim = a < 0.02 * a.max(initial=0)
    return bool(
        b.any() and b[dim].sum() / b.sum() < a[dim].sum() / a.sum() + 0.04 if a.any() else 0
    )


def _peak_pu(series: Sum, site: Site) -> float:
    """Return the peak per unit of kWp.

    A missing unit is taken to be the largest that roughly fits.
    """
    peak_pu = series.profile.peak * _scale(series) / site.capacity_w
    if series.column.meaning.unit is None and peak_pu > 0:
        peak_pu /= 1000.0 ** math.ceil(math.log(peak_pu / 4, 1000))
    return peak_pu


def fits(series: Sum, site: Site) -> bool:
    return _peak_pu(series, site) <= MOST_PU


def whole_of(family: list[Sum], site: Site) -> tuple[Sum | None, bool]:
    """Return the family's total with nothing counted twice, and whether that total is certain.

    The total is None if the series could as well be separate inverters as duplicates.
    """
    labels = dict(zip(family, words.labels([each.column.name for each in family]), strict=True))
    members = _without_repeats(_without_parts(labels), labels)
    largest, *rest = sorted(members, key=lambda each: -each.profile.rate.sum() * _scale(each))
    if not rest:
        return largest, True
    whole, numbers = summed(members), [words.numbers_in(labels[each]) for each in members]
    columns = [each.column for each in members]
    in_rows = (
        len({c.heading for c in columns}) == 1 and words.meaning(columns[0].heading).is_production
    )
    numbered = all(numbers) and len(set(numbers)) == len(numbers)
    uniform = len({len(labels[each]) for each in members}) == 1 and (numbered or in_rows)
    is_total = [words.names_total(each.column.name) for each in (largest, *rest)]
    # A total has a word such as "total" in its name, and names no device.
    if is_total[0] and not any(is_total[1:]) and not labels[largest]:
        return largest, True
    adds_up = _difference(largest, summed(rest)) < (_SAME if labels[largest] else ALIKE / 2)
    room = _peak_pu(whole, site) <= (MOST_PU if uniform else 1.05)
    if adds_up and (
        not room or (rest[1:] and (is_total[0] > any(is_total[1:]) or not labels[largest]))
    ):
        return largest, True
    # Among a home's sensors, each in rows of its own, one that adds up the others is common.
    sensors = bool(largest.column.device) and not in_rows
    if _is_sum_of(largest, rest, by_proportion=sensors and not uniform):
        return largest, True
    differences = [_difference(a, b) for a, b in itertools.combinations(members[:20], 2)]
    if not fits(whole, site):
        return (members[0] if max(differences) <= ALIKE and not numbered else None), True
    sizes = [each.profile.peak * _scale(each) for each in members]
    if max(sizes) > 100 * min(sizes):
        return None, False
    labelled = in_rows or all(labels[each] for each in members)
    named = any(column.meaning.is_production for column in columns)
    headed = named or largest.column.meaning.is_power is not None
    distinct = min(differences) > ALIKE and not adds_up
    together = all(is_concurrent(largest, each) or not ratio(each, largest) for each in rest)
    counted = uniform or ((numbered or in_rows) and not (adds_up and rest[1:]))
    if labelled and named and (counted or (distinct and together)):
        return whole, True
    # Bright hours show the roof's size. If the largest series falls far short, it is only a part.
    short = _peak_pu(largest, site) < 0.55 * season_pu(largest.profile.time_s, site)
    by_size = short and room and is_bright(whole.profile.time_s, whole.profile.rate)
    likely = labelled and ((by_size and min(differences) > _SAME / 10) or (numbered and distinct))
    # Roofs that face different ways take turns to lead.
    likely = likely or (room and not adds_up and all(_outdone(largest, each) for each in rest))
    # No quantity is logged four times over, but a roof may have a dozen microinverters.
    many = room and len(members) > 3 and max(differences) <= ALIKE
    return (whole if together and ((likely and headed) or many) else None), False


def _is_sum_of(largest: Sum, rest: list[Sum], by_proportion: bool) -> bool:
    """Whether `largest` is the others' hourly total, whatever its name and the inverter's loss.

    Inverters of 2, 4 and 6 kW on one roof add up too, so parts of the same shape count only with
    `by_proportion`. If the parts face different ways, no third inverter follows their sum.
    """
    # Sensors that are written on change have rows of their own, so their hours are added up.
    hours_s = reduce(np.intersect1d, (each.profile.time_s for each in (largest, *rest)))
    total, *parts = (
        each.profile.rate[np.isin(each.profile.time_s, hours_s)] * _scale(each)
        for each in (largest, *rest)
    )
    if len(parts) < 2 or min(each.sum() for each in (total, *parts)) <= 0:
        return False
    both = np.sum(parts, axis=0)
    if not 1 - _LOSS <= total.sum() / both.sum() <= 1 + _SAME or _in_shape(total, both) > 2 * _SAME:
        return False
    return by_proportion or max(_in_shape(total, each) for each in parts) > ALIKE / 2


def _in_shape(one: Floats, other: Floats) -> float:
    """Returns the difference hour by hour that is left when both are given the same energy."""
    return float(np.abs(one / one.sum() - other / other.sum()).sum())


def _without_parts(labels: _Labels) -> list[Sum]:
    """Leave out the series that are part of another, as "Pac L1" is of "Pac".

    The name alone is not enough: "power_2" may be a second inverter beside "power".
    """
    parts: set[Sum] = set()
    for each, label in labels.items():
        within = [other for other in labels if labels[other] > label]
        if within and all(ratio(other, each) < 1 + ALIKE for other in within):
            marks = (set(words.numbers_in(labels[other] - label)) for other in within)
            counted = any(mark & _FIRSTS for mark in marks) or words.names_total(each.column.name)
            if counted or _difference(each, summed(within)) < _SAME:
                parts.update(within)
    return [each for each in labels if each not in parts]


def _without_repeats(members: list[Sum], labels: _Labels) -> list[Sum]:
    """Leave out series that repeat an earlier one, as the year's yield repeats the month's."""
    return [
        each
        for index, each in enumerate(members)
        if not any(labels[o] == labels[each] and is_alike(each, o) for o in members[:index])
    ]
