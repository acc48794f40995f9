"""One reader for what portals, loggers and home automation export.

A file goes through these modules in turn:

1. `sheets` turns it into rows of text, and `layout` finds the table in them.
2. `columns` splits the table into series, of which `picking` and `parts` choose the production.
3. `units` and `timing` work out what the file does not say, such as its unit and time zone.
4. `spans` turns the values into intervals, which become the readings.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Ints, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.history.folder import read_power
from edgepv.importer import picking, words
from edgepv.importer.choices import UNITS, Choices, ImportReport, is_power, quoted
from edgepv.importer.columns import Column, Table, columns_of
from edgepv.importer.joining import added, disagree, overlaid
from edgepv.importer.layout import MAX_TITLE_ROWS, Block, find_block, is_number
from edgepv.importer.series import Series, Sum
from edgepv.importer.sheets import read_sheets
from edgepv.importer.spans import LONGEST_ROW_S, Spans
from edgepv.importer.timing import timing_of
from edgepv.importer.units import doubt_size, measure_of
from edgepv.physics.counter_steps import spread_steps

_KINDS = {"power": "power", "energy": "energy per row", "counter": "an energy counter"}
_WILD_PU = 2.0
_YEAR_S = 365 * DAY_S
_UNSET_UNTIL_S = 32 * _YEAR_S  # since 1970


def read_exports(
    paths: Sequence[Path], site: Site, choices: Choices, now_s: float
) -> tuple[Readings, list[ImportReport]]:
    """Return the readings of all the files, and reports of how the files were read.

    Files with the same header are read as one, since more days make the unit and the time zone
    clearer.
    """
    alike: dict[object, list[Block]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        blocks = _blocks(path, choices)
        for block in blocks:
            header = frozenset(each.names for each in blocks), block.clock
            alike[block if choices.add else header].append(block)
    reports = [ImportReport(_file_names(blocks)) for blocks in alike.values()]
    parts = [
        _without_future(_read(blocks, site, choices, report, now_s), report, now_s)
        for blocks, report in zip(alike.values(), reports, strict=True)
    ]
    if choices.add:
        parts = [added(parts, site.capacity_w)]
    for part, report in zip(parts, reports, strict=False):
        if not len(part.time_s):
            raise InputError(
                f"{report.files}: no usable readings are left; check that the file covers past days"
            )
        doubt_size(part, site, report)
    for one, other in itertools.combinations(range(len(parts)), 2):
        if disagree(parts[one], parts[other], site.capacity_w):
            raise InputError(
                f"{reports[one].files} and {reports[other].files} differ for the same hours; "
                "import one of them, or give --add if they are different inverters"
            )
    return overlaid(sorted(parts, key=lambda part: -part.step_s)), reports


def _blocks(path: Path, choices: Choices) -> list[Block]:
    sheets = read_sheets(path, choices.encoding)
    found = [block for sheet in sheets if (block := find_block(sheet, choices)) and block.rows]
    if blocks := [block for block in found if block.names]:
        return blocks
    lines = [row for sheet in sheets for row in sheet.rows.head(MAX_TITLE_ROWS) if any(row)]
    if found:
        cause = "it has times, but no values beside them; export the PV power or energy with them"
    elif not any(is_number(cell) for row in lines[-2:] for cell in row[1:] or row):
        cause = "it has no rows of readings; export a period in which the site produced"
    else:
        cause = (
            f"found no column of dates and times, but rows such as {quoted(' '.join(lines[-1]))}; "
            "export power or energy by the hour or finer, with whole times such as 2026-06-01 10:00"
        )
    raise InputError(f"{path}: {cause}")


def _file_names(blocks: Sequence[Block]) -> str:
    first, *others = dict.fromkeys(block.sheet.path for block in blocks)
    return f"{first} and {len(others)} more" if others else str(first)


def _read(
    blocks: list[Block], site: Site, choices: Choices, report: ImportReport, now_s: float
) -> Readings:
    if choices == Choices() and len(blocks) == 1 and _is_our_own(blocks[0]):
        report.note("values", "a site folder's power.csv, taken as it is")
        return read_power(blocks[0].sheet.path)
    by_header = defaultdict(list)
    for block in blocks:
        by_header[block.time_name, block.names].append(block)
    tables = [Table(each, choices) for each in by_header.values()]
    fine = [table for table in tables if not _too_coarse(table.stamps[0].clock_s)]
    if not fine:
        raise InputError(f"{report.files}: {_too_coarse(tables[0].stamps[0].clock_s)}")
    columns = [column for table in fine for column in columns_of(table)]
    _require_values(fine[0], columns, choices, report)
    if choices.columns:
        total = picking.named(columns, choices.columns, report.files)
    else:
        total = picking.production(columns, site, report)
    report.note("column", " + ".join(quoted(part.column.name) for part in total.parts))
    return _readings(total, site, choices, report, now_s)


def _require_values(
    table: Table, columns: list[Column], choices: Choices, report: ImportReport
) -> None:
    """Raise if the table has no numbers, or if its production column is empty."""
    names = [name for name in table.blocks[0].names if all(c.heading != name for c in columns)]
    wanted = [name for name in names if words.meaning(name).is_production]
    if not columns or (
        wanted
        and not choices.columns
        and not any(c.meaning.is_production or c.meaning.flow for c in columns)
    ):
        which = quoted((wanted or names or ["values"])[0])
        raise InputError(
            f"{report.files}: there are times in it, but no numbers under {which}; "
            "export a period in which the site produced" + (", or give --column" if columns else "")
        )


def _is_our_own(block: Block) -> bool:
    required = [name for name in block.names if name not in ("curtailed", "step_s")]
    ours = (block.time_name, *required) == ("time", "power_w")
    return ours and not block.sheet.title and all(time.endswith("Z") for time in block.times)


def _too_coarse(clock_s: Ints) -> str | None:
    spacing = np.diff(np.sort(clock_s))
    spacing = spacing[spacing > 0]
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
    total: Sum, site: Site, choices: Choices, report: ImportReport, now_s: float
) -> Readings:
    parts = total.parts
    for part in parts:
        if cause := _too_coarse(part.column.table.stamps[0].clock_s[part.column.rows]):
            raise InputError(f"{report.files}: {quoted(part.column.name)}: {cause}")
        _report_on_rows(part, report)
    units = (part.column.meaning.unit for part in parts)
    if not choices.unit and len({unit and is_power(unit) for unit in units}) > 1:
        raise InputError(
            f"{report.files}: the columns to add up are in different kinds of unit; give "
            "--column only power, or only energy"
        )
    if not total.profile.peak:
        raise InputError(f"{report.files}: there is no production in it, only zeros or blanks")
    measure, reason = measure_of(total, site, choices, report)
    report.note("values", f"{_KINDS[measure.kind]} in {measure.unit}, {reason}")
    timing = timing_of(total, measure.kind, site, choices, report, now_s)
    powers = []
    for part, scale in zip(parts, total.scales, strict=True):
        part.require_one_value_each(timing)
        scale = UNITS[choices.unit] if choices.unit else scale * UNITS[measure.unit]
        powers.append(_power(part.spans(measure.kind, timing), scale, site, report))
    flows = all(part.column.meaning.flow for part in parts)
    readings = added(powers, site.capacity_w, blank_is_zero=flows)
    if not len(readings.time_s):
        raise InputError(f"{report.files}: its values cover less than five minutes")
    return _since_clock_was_set(readings, report)


def _since_clock_was_set(readings: Readings, report: ImportReport) -> Readings:
    """Leave out the rows from before the logger's clock was set, which count from 1970 or 2000."""
    time_s = readings.time_s
    if time_s[-1] < _YEAR_S:
        raise InputError(f"{report.files}: its dates are of 1970: the logger's clock was not set")
    leaps = np.flatnonzero(np.diff(time_s) > 10 * _YEAR_S)
    leaps = leaps[time_s[leaps] < _UNSET_UNTIL_S]
    if not len(leaps):
        return readings
    report.doubts.append(
        f"rows up to {format_date(time_s[leaps[-1]])} are left out: the logger's clock was not set"
    )
    return readings.between(time_s[leaps[-1] + 1], time_s[-1] + readings.step_s)


def _report_on_rows(series: Series, report: ImportReport) -> None:
    if series.sign < 0:
        report.note("sign", "production is negative in the file, and is turned round")
    blocks = series.column.table.blocks
    # The first three rows after the last time are taken to be totals.
    lost = [(b.sheet, row) for b in blocks for row in b.timeless if row < b.rows[-1]]
    lost += [(b.sheet, row) for b in blocks for row in b.timeless[3:] if row > b.rows[-1]]
    if lost:
        sheet, row = lost[0]
        doubt = f"{len(lost):,} rows without a readable time are left out, as at {sheet.place(row)}"
        report.doubts += [doubt] * (doubt not in report.doubts)


def _power(spans: Spans, scale: float, site: Site, report: ImportReport) -> Readings:
    if spans.gain is not None:
        even_w = spread_steps(site, spans.start_s, spans.length_s, spans.gain * scale)
        spans = spans if even_w is None else replace(spans, rate=even_w / scale, stepwise=True)
    grid = spans.on_grid(scale)
    time_s, step_s, power_w = grid.time_s, grid.step_s, grid.power_w
    wild = np.abs(power_w) > _WILD_PU * max(site.capacity_w, spans.peak * scale)
    if wild.any():
        report.doubts.append(
            f"{wild.sum():,} values far beyond the site's kWp are left out, "
            f"the first on {format_date(time_s[wild][0])}"
        )
    if spans.unplaced:
        report.note(
            "gaps", f"{spans.unplaced * scale / 1000:,.1f} kWh counted in gaps are left out"
        )
    if spans.stepwise:
        report.note(
            "counter",
            "it moves in steps, so each step is spread over the time since the one before",
        )
    # An inverter's own use at night is no production.
    return Readings(time_s[~wild], step_s, np.maximum(power_w[~wild], 0).round(3))


def _without_future(readings: Readings, report: ImportReport, now_s: float) -> Readings:
    """Leave out the future, since portals fill the rest of today with zeros."""
    ahead = readings.time_s + readings.step_s > now_s
    if np.any(readings.power_w[readings.time_s > now_s] > 0) or ahead.all():
        report.doubts.append("it has readings in the future; check the clock and --date-order")
        return readings
    return readings.between(-DAY_S, now_s)
