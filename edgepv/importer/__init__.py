"""One reader for what portals, loggers and home automation export.

file → `sheets` of text → `layout` finds the table → `columns` → `picking` takes the production →
`units` and `timing` settle what the file does not say → `spans` → readings.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Ints, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.history.folder import read_power
from edgepv.history.intervals import grid_step, resample
from edgepv.importer import picking
from edgepv.importer.choices import UNITS, Account, Choices, quoted
from edgepv.importer.columns import Table, columns_of
from edgepv.importer.joining import added, disagree, overlaid
from edgepv.importer.layout import Block, find_block
from edgepv.importer.series import Series, Timing
from edgepv.importer.sheets import read_sheets
from edgepv.importer.spans import LONGEST_ROW_S, Spans
from edgepv.importer.timing import timing_of
from edgepv.importer.units import Measure, measure_of

_KINDS = {"power": "power", "energy": "energy per row", "counter": "an energy counter"}
_WILD_PU = 2.0


def read_exports(
    paths: Sequence[Path], site: Site, choices: Choices, now_s: float
) -> tuple[Readings, list[Account]]:
    """Files with the same header are read as one, so that they settle each other's doubts."""
    alike: dict[object, list[Block]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        blocks = _blocks(path, choices)
        for block in blocks:
            alike[block if choices.add else frozenset(b.names for b in blocks)].append(block)
    accounts = [Account(_file_names(blocks)) for blocks in alike.values()]
    parts = [
        _without_future(_read(blocks, site, choices, account, now_s), account, now_s)
        for blocks, account in zip(alike.values(), accounts, strict=True)
    ]
    if choices.add:
        return added(parts, site.capacity_w), accounts
    for one, other in itertools.combinations(range(len(parts)), 2):
        if disagree(parts[one], parts[other], site.capacity_w):
            raise InputError(
                f"{accounts[one].files} and {accounts[other].files} differ for the same hours; "
                "import one of them, or give --add if they are different inverters"
            )
    return overlaid(sorted(parts, key=lambda part: -part.step_s)), accounts


def _blocks(path: Path, choices: Choices) -> list[Block]:
    found = (find_block(sheet, choices) for sheet in read_sheets(path))
    blocks = [block for block in found if block and block.rows and block.names]
    if not blocks:
        raise InputError(
            f"{path}: found no column of dates and times beside one of numbers; "
            "export power or energy by the hour or finer, with times such as 2026-06-01 10:00"
        )
    return blocks


def _file_names(blocks: Sequence[Block]) -> str:
    first, *others = dict.fromkeys(block.sheet.path for block in blocks)
    return f"{first} and {len(others)} more" if others else str(first)


def _read(
    blocks: list[Block], site: Site, choices: Choices, account: Account, now_s: float
) -> Readings:
    if choices == Choices() and len(blocks) == 1 and _is_our_own(blocks[0]):
        account.note("values", "a site folder's power.csv, taken as it is")
        return read_power(blocks[0].sheet.path)
    by_header = defaultdict(list)
    for block in blocks:
        by_header[block.time_name, block.names].append(block)
    tables = [Table(each, choices) for each in by_header.values()]
    fine = [table for table in tables if not _too_coarse(table.stamps[0].clock_s)]
    if not fine:
        raise InputError(f"{account.files}: {_too_coarse(tables[0].stamps[0].clock_s)}")
    columns = [column for table in fine for column in columns_of(table)]
    if not columns:
        raise InputError(f"{account.files}: there are times in it, but no column of numbers")
    if choices.columns:
        parts = picking.named(columns, choices.columns, account.files)
    else:
        parts = picking.production(columns, site, account)
    account.note("column", " + ".join(quoted(part.column.name) for part in parts))
    return _readings(parts, site, choices, account, now_s)


def _is_our_own(block: Block) -> bool:
    header = block.time_name, *block.names
    ours = header in (("time", "power_w"), ("time", "power_w", "curtailed"))
    return ours and not block.sheet.title and all(time.endswith("Z") for time in block.times)


def _too_coarse(clock_s: Ints) -> str | None:
    spacing = np.diff(np.unique(clock_s))
    if len(spacing) and np.quantile(spacing, 0.25) <= LONGEST_ROW_S:
        return None
    usual_s = np.median(spacing) if len(spacing) else 0
    rows = f"a row every {usual_s / HOUR_S:.0f} h" if usual_s else "a single time"
    if usual_s > 0.9 * DAY_S:
        rows = "daily totals" if usual_s < 2 * DAY_S else "totals of weeks or months"
    return (
        f"it has {rows}, which is too coarse to learn a roof from; export power or energy by the "
        "hour or finer instead (in most portals: the day's chart, or a 15-minute report)"
    )


def _readings(
    parts: list[Series], site: Site, choices: Choices, account: Account, now_s: float
) -> Readings:
    first = parts[0]
    for part in parts:
        if cause := _too_coarse(part.column.table.stamps[0].clock_s[part.column.rows]):
            raise InputError(f"{account.files}: {quoted(part.column.name)}: {cause}")
        _account_for_rows(part, account)
    unit = first.column.meaning.unit
    if not choices.unit and any(part.column.meaning.unit != unit for part in parts):
        raise InputError(f"{account.files}: the columns to add up are in different units")
    if not any(part.rough.peak for part in parts):
        raise InputError(f"{account.files}: there is no production in it, only zeros or blanks")

    def peak_of(kind: str) -> float:
        return sum(part.spans(kind, Timing("", UTC, "end")).peak for part in parts)

    measure, ground = measure_of(parts, peak_of, site, choices, account)
    account.note("values", f"{_KINDS[measure.kind]} in {measure.unit}, {ground}")
    strongest = max(parts, key=lambda part: part.rough.peak)
    timing = timing_of(strongest, measure.kind, site, choices, account, now_s)
    powers = []
    for part in parts:
        part.require_one_value_each(timing)
        powers.append(_power(part.spans(measure.kind, timing), measure, site, account))
    flows = all(part.column.meaning.flow for part in parts)
    readings = added(powers, site.capacity_w, blank_is_zero=flows)
    if not len(readings.time_s):
        raise InputError(f"{account.files}: its values cover less than five minutes")
    return readings


def _account_for_rows(series: Series, account: Account) -> None:
    if series.sign < 0:
        account.note("sign", "production is negative in the file, and is turned round")
    blocks = series.column.table.blocks
    # What follows the last time is a total.
    lost = [(b.sheet, row) for b in blocks for row in b.timeless if row < b.rows[-1]]
    lost += [(b.sheet, row) for b in blocks for row in b.timeless[3:] if row > b.rows[-1]]
    if lost:
        sheet, row = lost[0]
        doubt = f"{len(lost):,} rows without a readable time are left out, as at {sheet.place(row)}"
        account.doubts += [doubt] * (doubt not in account.doubts)


def _power(spans: Spans, measure: Measure, site: Site, account: Account) -> Readings:
    scale = UNITS[measure.unit]
    step_s = grid_step(spans.start_s, spans.length_s)
    time_s, power_w = resample(spans.start_s, spans.length_s, spans.rate * scale, step_s)
    wild = np.abs(power_w) > _WILD_PU * max(site.capacity_w, spans.peak * scale)
    if wild.any():
        account.doubts.append(
            f"{wild.sum():,} values far beyond the site's kWp are left out, "
            f"the first on {format_date(time_s[wild][0])}"
        )
    if spans.unplaced:
        account.note(
            "gaps", f"{spans.unplaced * scale / 1000:,.1f} kWh counted in gaps are left out"
        )
    if spans.stepwise:
        account.note("counter", "it moves in steps, so each is spread over the wait for it")
    # An inverter's own use at night is no production.
    return Readings(time_s[~wild], step_s, np.maximum(power_w[~wild], 0).round(3))


def _without_future(readings: Readings, account: Account, now_s: float) -> Readings:
    """Portals fill the rest of today with zeros."""
    ahead = readings.time_s + readings.step_s > now_s
    if np.any(readings.power_w[readings.time_s > now_s] > 0) or ahead.all():
        account.doubts.append("it has readings in the future; check the clock and --date-order")
        return readings
    return readings.between(-DAY_S, now_s)
