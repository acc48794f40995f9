"""Which of a file's series is the site's production, or which of them add up to it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.importer import words
from edgepv.importer.choices import ImportReport, quoted
from edgepv.importer.columns import Column
from edgepv.importer.daylight import rests_at_night
from edgepv.importer.parts import ALIKE, fits, is_alike, is_concurrent, ratio, summed, whole_of
from edgepv.importer.series import Series, Sum

_MAX_LISTED = 12
_SOLAR_RANK = 4


def named(columns: Sequence[Column], names: Sequence[str], files: str) -> Sum:
    """Return the sum of the columns that `--column` names.

    A name is matched exactly if possible, and else by its words, as a heading, or as a part of a
    column's name.
    """
    chosen: list[Column] = []
    for name in names:
        key = words.plain(name)
        exact = [c for c in columns if quoted(name) == quoted(c.name)]
        whole = [c for c in columns if key == words.plain(c.name)]
        headed = [c for c in columns if key in map(words.plain, (c.heading, c.own_heading))]
        within = [c for c in columns if f" {key} " in f" {words.plain(c.name)} "]
        found = exact or whole or headed or within
        if not found or (len(found) > 1 and not headed):
            cause = "several columns are" if found else "no column of numbers is"
            raise InputError(
                f"{files}: {cause} named {quoted(name)}; give --column one of "
                f"{_listed(found or columns)}"
            )
        chosen += (column for column in found if column not in chosen)
    return Sum([Series(column) for column in chosen])


def production(columns: Sequence[Column], site: Site, report: ImportReport) -> Sum:
    """Choose the production, first by the columns' names and then by how their values behave."""
    measures = [column for column in columns if not column.meaning.other_quantity]
    hybrid = any(c.meaning.battery and _moves(c) for c in columns)
    flows = [column for column in measures if column.meaning.flow]
    series = {column: Sum([Series(column)]) for column in measures if not column.meaning.flow}
    ranks = {c: _rank(c.meaning, hybrid) for c in series if not c.meaning.elsewhere}
    for rank in sorted(set(ranks.values()), reverse=True):
        if len(flows) > 1 and rank < _SOLAR_RANK + hybrid:
            break
        best = [series[column] for column in ranks if ranks[column] == rank]
        if best := list(filter(_may_be_production, best)):
            rest = (s for c, s in series.items() if c.meaning.at_house or c in ranks)
            lesser = list(_concurrent(best[0], (s for s in rest if s not in best)))
            chosen = _settled(best, lesser, site, report)
            _doubt_misnamed(chosen, [c for c in columns if c not in ranks], site, report)
            return chosen
    if len(flows) > 1:
        return Sum([Series(column) for column in flows])
    if not any(map(_moves, ranks)) and any(c.meaning.solar or c.meaning.produced for c in ranks):
        raise InputError(f"{report.files}: there is no production in it, only zeros or blanks")
    raise InputError(
        f"{report.files}: no column looks like PV production; if one is, give --column one of "
        f"{_listed(measures or columns)}"
    )


def _moves(column: Column) -> bool:
    return len(column.figures) > 1


def _rank(meaning: words.Meaning, hybrid: bool) -> float:
    """Rank how likely a name is to mean the production; higher is better.

    With a battery (`hybrid`), the inverter's AC side is no longer what the panels made.
    """
    if meaning.dc:
        rank = 3.0 if hybrid else 1.0
    elif meaning.solar:
        rank = _SOLAR_RANK + hybrid
    elif meaning.produced or meaning.ac:
        rank = _SOLAR_RANK if not hybrid else 2 if meaning.ac else 3.5
    else:
        rank = 2 if meaning.is_power is not None else 0
    return rank - 0.25 * meaning.part


def _may_be_production(series: Sum) -> bool:
    if not _moves(series.column) or series.profile.peak == 0:
        return False
    meaning, time_s, rate = series.column.meaning, series.profile.time_s, series.profile.rate
    # What goes both ways is a grid meter or a battery.
    one_way = np.minimum(rate, 0).sum() >= -0.2 * np.maximum(rate, 0).sum()
    return bool(one_way) and (meaning.solar or meaning.produced or rests_at_night(time_s, rate))


def _concurrent(anchor: Sum, others: Iterable[Sum]) -> Iterator[Sum]:
    for other in others:
        with suppress(InputError):  # a bad cell in a column that is not needed
            if _may_be_production(other) and is_concurrent(anchor, other):
                yield other


def _families(series: Iterable[Sum]) -> dict[object, list[Sum]]:
    """Group the series into families that measure the same thing, perhaps on several devices."""
    families: dict[object, list[Sum]] = defaultdict(list)
    for each in series:
        meaning, values = each.column.meaning, each.column.values
        daily = each.kind == "counter" and np.nanquantile(abs(values), 0.9) < 48 * each.profile.peak
        side = "dc" if meaning.dc else meaning.ac or ("yield" if meaning.produced else None)
        key = each.kind, bool(daily), side or ("solar" if meaning.solar else None)
        families[*key, meaning.unit is None].append(each)
    return families


def _settled(best: list[Sum], lesser: list[Sum], site: Site, report: ImportReport) -> Sum:
    """Choose the production among the best-named series, or raise if that is ambiguous.

    The `lesser` series have less telling names, but rise and fall with the `best`.
    """
    families, others = _families(best), _families(lesser)
    for key, family in families.items():
        # "Roof Pac" belongs with "PV shed Pac". A bare "Yield" is rather another view of them.
        kin = others.get(key, [])
        labels = words.labels([each.column.name for each in family + kin])[len(family) :]
        family += (s for s, label in zip(kin, labels, strict=True) if label or _is_total(s))
    wholes = [whole_of(family, site) for family in families.values()]
    chosen = _agreed([whole for whole, _ in wholes if whole]) if all(w for w, _ in wholes) else None
    totals = list(filter(_is_total, best + lesser))
    if chosen is None and len(totals) == 1 and totals[0].kind == best[0].kind != "counter":
        chosen = totals[0] if all(ratio(totals[0], each) >= 1 for each in best) else None
    if chosen is None:
        names = _listed([each.column for family in families.values() for each in family])
        raise InputError(
            f"{report.files}: several columns could be the PV production; give --column for the "
            f"right one, or for each of those to add up: {names}"
        )
    if any(whole is chosen and not sure for whole, sure in wholes):
        report.doubts.append(
            "its columns are added up as inverters; if one is no inverter, name the right ones "
            "with --column"
        )
    for total in totals:
        meaning, profile = total.column.meaning, total.profile
        margin = 0.02 if total.kind == chosen.kind else max(ALIKE, chosen.profile.roughness)
        same_side = meaning.dc <= chosen.column.meaning.dc and not meaning.at_house
        if same_side and ratio(total, chosen) > 1 + margin and not profile.coarse:
            chosen = total if fits(total, site) else chosen
    seconds = [whole for family in others.values() if (whole := whole_of(family, site)[0])]
    apart = (s for s in seconds if not (s.column.meaning.part or s.column.meaning.elsewhere))
    _doubt_leftovers(chosen, apart, site, report)
    return _finest(chosen, seconds)


def _is_total(series: Sum) -> bool:
    return words.names_total(series.column.name)


def _agreed(options: list[Sum]) -> Sum | None:
    """Return the best measure of the production, if all agree or one is the others' sum."""
    options = sorted(options, key=_preference)
    if not all(is_alike(each, options[0]) for each in options[1:]):
        most = max(options, key=lambda each: ratio(each, options[0]))
        rest = sum(ratio(each, most) for each in options if not is_alike(each, most))
        adds_up = abs(rest - 1) <= ALIKE or (
            rest < 1 and _is_total(most) and most.kind != "counter"
        )
        options = [each for each in options if adds_up and is_alike(each, most)]
    return next((each for each in options if all(_covers(each, o) for o in options)), None)


def _covers(one: Sum, other: Sum) -> bool:
    """Whether `one` has values for most of the hours in which `other` produces."""
    rate = np.maximum(other.profile.rate, 0)
    return bool(rate[np.isin(other.profile.time_s, one.profile.time_s)].sum() >= 0.7 * rate.sum())


def _preference(option: Sum) -> tuple[bool, ...]:
    """Return a key that sorts the best measure of the production first.

    A fine counter is best: it misses nothing between its readings, and leaves no doubt of their
    time.
    """
    is_counter, is_ac = option.kind == "counter", option.column.meaning.ac
    return option.profile.coarse, not is_counter, len(option.parts) > 1, not is_ac


def _finest(chosen: Sum, seconds: list[Sum]) -> Sum:
    """Return a more exact series of the same energy, if there is one, whatever its name.

    A fine counter is better than snapshots of power, which are better than a coarse counter.
    """
    wanted = "power" if chosen.profile.coarse else "counter" if chosen.kind == "power" else None
    for other in sorted(seconds, key=_preference):
        meaning = other.column.meaning
        same_side = meaning.dc <= chosen.column.meaning.dc and not meaning.elsewhere
        if other.kind == wanted and same_side and not other.profile.coarse:
            within = min(0.03 + chosen.profile.roughness, 0.3)
            if abs(ratio(other, chosen) - 1) <= within and _covers(other, chosen):
                return other
    return chosen


def _doubt_misnamed(chosen: Sum, unranked: list[Column], site: Site, report: ImportReport) -> None:
    """Warn of an inverter that its name ruled out, as "storage" does in "Storage shed Pac"."""
    alike = (c for c in unranked if c.meaning.ac and c.meaning.unit == chosen.column.meaning.unit)
    others = (Sum([Series(c)]) for c in alike if words.has_own_name(c.name))
    _doubt_leftovers(chosen, _concurrent(chosen, others), site, report)


def _doubt_leftovers(chosen: Sum, seconds: Iterable[Sum], site: Site, report: ImportReport) -> None:
    """Warn of unused series that follow the sun and are no duplicate: they may be more panels."""
    taken, own = {part.column for part in chosen.parts}, chosen.column.meaning
    for other in seconds:
        meaning, both = other.column.meaning, summed([chosen, other])
        comparable = other.kind == chosen.kind and meaning.unit == own.unit is not None
        more = other.column not in taken and not (_is_total(chosen) or other.profile.coarse)
        different = comparable and ratio(other, chosen) > 0.1 and not is_alike(other, chosen)
        if meaning.dc == own.dc and more and different and fits(both, site):
            report.doubts.append(
                f"{quoted(other.column.name)} is left out; if it is more panels, give --column "
                "for each to add up"
            )


def _listed(columns: Sequence[Column]) -> str:
    names = ", ".join(quoted(column.name) for column in columns[:_MAX_LISTED])
    return names + (f" and {len(columns) - _MAX_LISTED} more" if columns[_MAX_LISTED:] else "")
