"""Finding the table in a sheet: its times, its header and its rows."""

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo
from functools import lru_cache

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.history.cells import is_missing, tidy
from edgepv.history.stamps import is_stamp, stamp_readings, time_of_day
from edgepv.importer import makers, words
from edgepv.importer.choices import Choices, quoted
from edgepv.importer.clock import zone_in
from edgepv.importer.packed import Rows, Texts, cell_at, transposed
from edgepv.importer.reshaping import with_a_row_for_each_time
from edgepv.importer.sheets import Sheet
from edgepv.importer.words import hour_number

MAX_TITLE_ROWS = 100
_MAX_HEADER_ROWS = 10
_SAMPLE_ROWS = 60
_HEAD_ROWS = 4 * MAX_TITLE_ROWS  # including empty rows
_NUMBER = re.compile(r"[=\"' ]*[-+−]?[\d.,' \u2019]*\d[.,]?(e[-+]?\d+)?\"? ?[a-z%°]{0,3}", re.I)
_PATTERN = re.compile(r"(yy|jj|aa|hh).{0,3}(mm|yy|jj|aa)|^[\[(].*[\])]$", re.I)
_RANGE = re.compile(r"(.*\d:\d\d(?: ?[ap]m)?) ?(?:-|–|~|to|bis) ?(.*\d:\d\d(?: ?[ap]m)?)", re.I)
_DATE = re.compile(r"(?<!\d)(20\d\d[-_./]?\d\d[-_./]?\d\d|\d\d?[-_./]\d\d?[-_./]20\d\d)(?!\d)")
_ZONE_LINE = re.compile(r"\W*((time|zeit|tijd)[ _]?zone|fuseau|(all )?times (are )?in)\b", re.I)
_SHAPE = bytes.maketrans(b"123456789", b"000000000")


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of one sheet that have a time. `rows` has each one's index in the sheet."""

    sheet: Sheet
    rows: Sequence[int]
    time_name: str
    times: Texts
    names: tuple[str, ...]
    columns: list[Texts]
    titles: dict[int, str]  # by the index in `rows` of the first row below each title
    timeless: list[int]  # rows that have numbers but no time
    zone_line: str  # above the header, such as "Time zone: UTC"
    clock: tzinfo | None  # the zone to which the logger says that its clock was set

    def sections(self) -> Iterator[str]:
        """Yield, for each row, the title that it stands under."""
        title = ""
        for row in range(len(self.rows)):
            title = self.titles.get(row, title)
            yield title


def is_number(cell: str) -> bool:
    return len(cell) < 40 and bool(_NUMBER.fullmatch(tidy(cell)))


def find_block(sheet: Sheet, choices: Choices) -> Block | None:
    """Return the sheet's table, or None if the sheet has no column of times."""
    sheet = with_a_row_for_each_time(sheet)
    head, spread = sheet.rows.head(_HEAD_ROWS), sheet.rows.sample(10 * _SAMPLE_ROWS)
    width = max(map(len, head + spread), default=0)
    filled = [row for row in spread if sum(map(bool, row)) > 1]
    filled = filled if len(filled) > 0.05 * len(spread) and filled[1:] else spread
    sample = filled[:: len(filled) // _SAMPLE_ROWS + 1] + filled[-3:]
    cells = [[row[i] for row in sample if cell_at(row, i)] for i in range(width)]
    dates = [i for i in range(width) if _mostly(_is_dated, cells[i])]
    clocks = [i for i in range(width) if _mostly(_is_clock, cells[i], dotted=i == 0)]
    clocks = [i for i in clocks if i not in dates]
    written = [i for i in dates if not _mostly(is_number, cells[i])]
    for anchor in sorted(dates + clocks, key=lambda i: (i not in written, -len(set(cells[i])), i)):
        is_time = _is_dated if anchor in dates else _is_clock
        first = _first_row(head, anchor, is_time)
        if first is None:
            continue
        header = _header(head[:first], anchor, width, is_time)
        # A counter may look like a spreadsheet's day number, or like Unix time.
        times = [i for i in dates if i in written or i == 0 or words.names_time(header[i])]
        if anchor in times or anchor in clocks:
            told = choices.time_column or makers.time_column_of([header[i] for i in times], header)
            picked = _time_columns(sheet, header, cells, times, clocks, told)
            return _block(sheet, head[:first], header, picked, {*times, *clocks}, choices)
    return None


def _mostly(test: Callable[[str], bool], cells: Sequence[str], dotted: bool = True) -> bool:
    """Whether most of the cells with digits pass the test. The others may be headers and titles."""
    cells = [cell for cell in cells if re.search(r"\d", cell)]
    passed = sum(test(cell) and (dotted or ":" in cell) for cell in cells)
    return passed > 0.5 * len(cells)


def _is_dated(cell: str) -> bool:
    return is_stamp(cell) or bool((ends := _RANGE.fullmatch(cell[:80])) and is_stamp(ends[1]))


def _is_clock(cell: str) -> bool:
    return time_of_day(cell) is not None


def _first_row(rows: list[list[str]], anchor: int, is_time: Callable[[str], bool]) -> int | None:
    """Return the index of the first row of data.

    That row has a time, and either a value beside it or more times below it. A row with a header
    below it is only a title.
    """
    titles = 0
    for index, row in enumerate(rows):
        if is_time(cell_at(row, anchor)):
            others = (cell for i, cell in enumerate(row) if cell and i != anchor)
            below = next((each for each in rows[index + 1 : index + 4] if any(each)), [])
            headed = sum(map(bool, below)) > 1 and not any(map(_has_value, below))
            run = [
                is_time(cell_at(each, anchor)) for each in rows[index + 1 : index + 4] if any(each)
            ]
            valued = any(map(_has_value, others)) or all(run)
            if valued and not (headed and not is_time(cell_at(below, anchor))):
                return index
        elif (titles := titles + any(row)) > MAX_TITLE_ROWS:
            break
    return None


def _has_value(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or is_missing(cell))


def _header(
    above: list[list[str]], anchor: int, width: int, is_time: Callable[[str], bool]
) -> list[str]:
    """Return each column's name, joined from all the header's rows: device, quantity and unit."""
    rows: list[list[str]] = []
    named = False
    for raw in reversed(above):
        row = [tidy(cell).strip('"') for cell in raw] + [""] * (width - len(raw))
        filled = sum(bool(cell) for i, cell in enumerate(row) if i != anchor)
        if not rows and (not filled or is_time(row[anchor]) or _is_remark(row)):
            continue
        if not any(row) and not named:
            continue
        if rows and (2 * filled < sum(map(bool, rows[0])) - 1 or not filled):
            break
        if (named and row[anchor]) or len(rows) == _MAX_HEADER_ROWS:
            break
        rows.append(row)
        named |= bool(row[anchor]) and not _is_unit_row(row, anchor)
    # A row that says the same of every column, such as the inverter's type, tells none apart.
    telling = [r for r in rows if len({c for i, c in enumerate(r) if i != anchor}) > 1]
    rows = [r for r in rows if r in telling or r is rows[0] or not telling or r[anchor]]
    return [" ".join(filter(None, (r[i] for r in rows[::-1]))).lstrip("# ") for i in range(width)]


def _is_unit_row(row: Sequence[str], anchor: int) -> bool:
    """Whether this is a row of units, such as "[dd.MM.yyyy HH:mm]", "[Wh]", "[%]"."""
    if words.names_time(row[anchor]) and not row[anchor].startswith(("[", "(")):
        return False
    brief = all(len(cell.strip("[]()")) <= 4 for i, cell in enumerate(row) if i != anchor)
    return bool(brief or _PATTERN.search(row[anchor]) or zone_in(row[anchor]))


def _is_remark(row: Sequence[str]) -> bool:
    """Whether the row is a comment.

    A header may begin with "#" too, but reaches across the table.
    """
    return row[0].startswith("#") and not any(row[len(row) // 2 :])


def _time_columns(
    sheet: Sheet,
    header: list[str],
    cells: list[list[str]],
    dates: list[int],
    clocks: list[int],
    told: str | None,
) -> tuple[int | None, int | None]:
    """Return the column with the date, and the one with the time of day if that is separate."""
    if told:
        named = [i for i in dates + clocks if header[i].lower() == told.lower()]
        if not named:
            known = ", ".join(quoted(header[i]) for i in dates + clocks)
            raise InputError(
                f"{sheet.path}: no times are named {quoted(told)}; "
                f"give --time-column one of {known}"
            )
        dates = named if named[0] in dates else dates
        clocks = named if named[0] in clocks else clocks
    variety = {i: len(set(cells[i])) for i in dates}
    dated = next((i for i in dates if variety[i] >= 0.8 * max(variety.values())), None)
    if dated is not None and _has_times_of_day(cells[dated]):
        return dated, None
    named = [i for i, name in enumerate(header) if words.names_hour(name)]
    hours = [i for i in named if _mostly(lambda cell: hour_number(cell) is not None, cells[i])]
    return dated, next(iter(clocks + hours), None)


def _has_times_of_day(cells: Sequence[str]) -> bool:
    stamps = (stamp_readings([cell])[0] for cell in cells if is_stamp(cell))
    return len({int(each.clock_s[0]) % DAY_S for each in stamps}) > 1


def _block(
    sheet: Sheet,
    above: list[list[str]],
    header: list[str],
    picked: tuple[int | None, int | None],
    not_values: set[int],
    choices: Choices,
) -> Block:
    dated, clock = picked
    used = [i for i in picked if i is not None]
    width = len(header)
    # Below a header, cells beyond it mean that a decimal comma was taken for a separator.
    named_width = max((i + 1 for i, name in enumerate(header) if name), default=width)
    is_time = _shape_test(_is_dated if clock is None else lambda c: _seconds(c) is not None)
    is_csv = sheet.separator == "," and not sheet.title
    rows, timeless = array("i"), list[int]()
    title = "\n".join([sheet.beside, *map(" ".join, above)])
    titles = {0: next((row[0] for row in above[::-1] if _is_title(row)), "")}

    def timed_rows() -> Iterator[list[str]]:
        for index, row in itertools.islice(enumerate(sheet.rows), len(above), None):
            if len(row) < width:
                row += [""] * (width - len(row))
            if is_time(row[used[-1]]) and not row[0].startswith("#"):
                beyond = is_csv and len(row) > named_width and is_number(row[named_width - 1])
                if beyond and any(map(str.isdigit, row[named_width:])):
                    raise InputError(
                        f"{sheet.place(index)}: more cells than the header has; "
                        "if commas are decimal marks, export it with semicolons"
                    )
                rows.append(index)
                yield row
            elif _is_title(row):
                titles[len(rows)] = row[0]
            elif any(map(is_number, row)) and not row[0].startswith("#") and not _is_message(row):
                timeless.append(index)

    columns = transposed(timed_rows(), width)
    if clock is None:
        times = _starts_of_ranges(columns[used[0]])
    elif dated is None and len(rows) < 2:  # such as when the file was made
        times, rows = Texts(), array("i")
    elif dated is None:
        first_day = choices.first_day or _date_of(sheet, above, makers.date_of(header, title))
        times = Texts(_joined(_days_by_midnights(columns[clock], first_day), columns[clock]))
    else:
        times = Texts(_joined(columns[dated], columns[clock]))
    values = [i for i in range(width) if i not in not_values and i not in used]
    names = _distinct([f"{sheet.label} {header[i]}".strip() or f"column {i + 1}" for i in values])
    time_name = " ".join(header[i] for i in used).strip()
    kept = [columns[i] for i in values]
    zone_line = next(filter(_ZONE_LINE.match, map(" ".join, above)), "")
    sheet = replace(sheet, rows=Rows())
    return Block(
        sheet,
        rows,
        time_name,
        times,
        names,
        kept,
        titles,
        timeless,
        zone_line,
        makers.clock_of(header, title),
    )


def _is_message(row: Sequence[str]) -> bool:
    return any(len(re.findall(r"[^\W\d]{3,}", cell)) > 1 for cell in row)


def _is_title(row: Sequence[str]) -> bool:
    return bool(row) and not any(row[1:]) and bool(re.match(r"[^\W\d]", row[0]))


def _shape_test(test: Callable[[str], bool]) -> Callable[[str], bool]:
    """Speed up a test for times, by passing any cell that differs from a time only in its digits.

    If such a cell is no valid time, that is an error later.
    """
    shapes = set()

    def passes(cell: str) -> bool:
        shape = cell.encode(errors="replace").translate(_SHAPE)
        if shape not in shapes and test(cell):
            shapes.add(shape)
        return shape in shapes

    return passes


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    total, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name} {seen[name]}" if total[name] > 1 else name)
    return tuple(distinct)


def _starts_of_ranges(cells: Texts) -> Texts:
    """Cut ranges such as "10:00-10:15" to their start.

    In "10:00-05:00" the second part is the zone, which stays. A zone shows by having at most two
    values.
    """
    found = (_RANGE.fullmatch(cell[:80]) for cell in itertools.islice(cells, 20))
    if len({match[2] for match in found if match}) <= 2:
        return cells
    return Texts(match[1] if (match := _RANGE.fullmatch(cell[:80])) else cell for cell in cells)


@lru_cache(maxsize=4096)
def _seconds(cell: str) -> int | None:
    hour = hour_number(cell)
    return time_of_day(cell) if hour is None else hour * HOUR_S


@lru_cache(maxsize=4096)
def _clock_text(seconds: int) -> str:
    # The 25th hour of the day on which clocks go back is at night.
    hours, rest = divmod(min(seconds, DAY_S), HOUR_S)
    return f"{hours:02}:{rest // 60:02}:{rest % 60:02}"


def _joined(days: Iterable[str], clocks: Texts) -> Iterator[str]:
    day = ""
    for cell, clock in zip(days, clocks, strict=True):
        day = cell.removesuffix(" 00:00:00") or day  # some write it on a day's first row only
        yield clock if (seconds := _seconds(clock)) is None else f"{day} {_clock_text(seconds)}"


def _days_by_midnights(clocks: Texts, first_day: date) -> Iterator[str]:
    steps = [b - a for a, b in itertools.pairwise(_seconds(cell) or 0 for cell in clocks)]
    way = 1 if sum(step > 0 for step in steps) >= sum(step < 0 for step in steps) else -1
    passed = [0, *itertools.accumulate(way * (way * step < -2 * HOUR_S) for step in steps)]
    start = first_day - timedelta(days=min(passed))
    return (str(start + timedelta(days=count)) for count in passed[: len(clocks)])


def _date_of(sheet: Sheet, above: list[list[str]], by_maker: str) -> date:
    """Return the sheet's date, from its name, the file's name, its title or a maker's field."""
    for text in (sheet.title, sheet.path.name, " ".join(map(" ".join, above)), by_maker):
        found = [each.replace("_", "-") for each in _DATE.findall(text)][:20]
        stamps = [s for each in found if is_stamp(each) for s in stamp_readings([each])]
        days = {int(each.clock_s[0]) // DAY_S for each in stamps}
        if len(days) == 1:
            return date(1970, 1, 1) + timedelta(days=days.pop())
    raise InputError(
        f"{sheet.path}: its rows have a time of day but no date; give the first row's date with "
        "--date, or put the date in the file's name as 2026-06-01"
    )
