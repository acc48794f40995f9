"""From a file of any kind to rows of text. The content decides the kind, not the name."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from html.parser import HTMLParser
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.disk.text import ANY_COUNTRY, decode, decode_as, read_bytes
from edgepv.history.stamps import is_stamp, time_of_day
from edgepv.importer.json_rows import is_json, json_tables
from edgepv.importer.makers import is_solar_log, solar_log_rows
from edgepv.importer.packed import Rows
from edgepv.importer.words import hour_number

MAX_EXPORT_BYTES = 64 * 1024**2  # after gunzip
MAX_WORKBOOK_BYTES = 256 * 1024**2  # what an xlsx file unpacks to
MAX_CELLS = 10_000_000
MAX_COLUMNS = 2000
MAX_SHEETS = 1000

_SEPARATORS = "\t;|, "  # in a tie the first wins, since cells contain commas and spaces too
_SAMPLE_LINES = 200
_CHARACTERS_AT_ONCE = 2**18
_XML_ROW = re.compile(rb"<(\w{1,9}:|)row[ >]")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Rows = Iterable[Sequence[object]]


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    title: str  # of a worksheet or of a list in JSON
    rows: Rows
    separator: str = ","
    label: str = ""  # what JSON says of all the values in a list
    beside: str = ""  # the texts beside that list, each on a line with its key

    def place(self, row: int) -> str:
        if self.title:
            return f"{self.path}, {self.title[:40]!r}, row {row + 1}"
        return f"{self.path}, line {row + 1}"


def read_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    data = read_bytes(path, MAX_EXPORT_BYTES)
    try:
        return _sheets(path, data, encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sheets(path: Path, data: bytes, encoding: str | None) -> list[Sheet]:
    keep = _Keeper()
    if data.startswith((b"PK\3\4", _OLD_EXCEL)):
        return [Sheet(path, title, rows) for title, rows in _workbook(data, keep)]
    text = decode_as(data, encoding) if encoding else decode(data, ANY_COUNTRY)
    text = text.rstrip("\0\x1a")
    start = text[:1000].lstrip()
    if not text.strip():
        raise InputError("the file is empty")
    # After a power cut, a logger's file may have a run of zero bytes between its rows.
    if start.startswith("%PDF") or (b"\0" in data[:1000] and re.search("^.*\0|[\1-\7]", start)):
        raise InputError("this is not CSV, Excel or JSON; export it as one of those")
    if is_solar_log(text):
        return [Sheet(path, "", keep(solar_log_rows(text)), ";")]
    if is_json(text):
        _require_within_limits(text.count(","))
        return [
            Sheet(path, name, keep(rows), label=label, beside=beside)
            for name, label, beside, rows in json_tables(text)
        ]
    if re.match(r"<(\?xml|!doctype|html|table|meta|head)", start, re.IGNORECASE):
        if not (rows := _Markup(text).rows):
            raise InputError("it is a web page or XML with no table in it; export it as CSV")
        return [Sheet(path, "table", keep(rows))]
    lines = list(itertools.islice(filter(str.strip, _lines(text)), _SAMPLE_LINES))
    try:
        separator = max(_SEPARATORS, key=lambda each: _timed_rows(lines, each))
        _require_within_limits(text.count("\n") + (separator != " ") * text.count(separator))
        return [Sheet(path, "", keep(_split(_lines(text), separator)), separator)]
    except csv.Error as error:
        raise InputError(f"{error}; check its separators and quotes") from None


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start <= len(text):
        end = text.find("\n", start + _CHARACTERS_AT_ONCE) % (len(text) + 1)
        yield from text[start:end].split("\n")
        start = end + 1


def _require_within_limits(cells: int, columns: int = 0) -> None:
    if cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"more than the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; "
            "export fewer columns or a shorter period"
        )


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split each line into cells by itself, so that a stray quote cannot swallow the next rows."""
    for line in lines:
        if '"' not in line:
            yield line.split(None if separator == " " else separator)
            continue
        row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        # A spreadsheet that did not know the separator saves each line as one quoted cell.
        if len(row) == 1 and separator != " ":
            row = next(csv.reader(row, delimiter=separator, skipinitialspace=True))
        yield row


def _timed_rows(lines: Sequence[str], separator: str) -> tuple[float, int]:
    rows = [row for row in _split(lines, separator) if len(row) > 1]
    count = sum(any(is_stamp(c) or time_of_day(c) is not None for c in row[:20]) for row in rows)
    count = max(count, sum(hour_number(row[0]) is not None for row in rows))
    return count / (4 if separator == " " else 1.5 if separator == "," else 1), len(rows)


class _Keeper:
    """Turns a file's sheets to text within the limits."""

    def __init__(self) -> None:
        self._cells = self._sheets = 0

    def __call__(self, rows: _Rows) -> Rows:
        self._sheets += 1
        if self._sheets > MAX_SHEETS:
            raise InputError(f"more than the limit of {MAX_SHEETS:,} sheets or lists")
        return Rows(map(self._texts, rows))

    def _texts(self, row: Sequence[object]) -> list[str]:
        self._cells += len(row) or 1
        _require_within_limits(self._cells, len(row))
        return [cell.strip() if type(cell) is str else _text(cell) for cell in row]


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        # A spreadsheet's 10:00 may be stored as 09:59:59.999.
        moment = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(moment.time() if moment.year < 1905 else moment)
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, time):
        return _text(datetime.combine(datetime(1900, 1, 1), cell))  # noqa: DTZ001
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _workbook(data: bytes, keep: _Keeper) -> list[tuple[str, Rows]]:
    read = _xls if data.startswith(_OLD_EXCEL) else _xlsx
    try:
        with warnings.catch_warnings(action="ignore"):
            return [(title, keep(rows)) for title, rows in read(data)]
    except InputError:
        raise
    except Exception:  # these libraries answer a damaged file with errors of every kind
        raise InputError(
            "the workbook is damaged or has a password; download it again, or save it as CSV"
        ) from None


def _xlsx(data: bytes) -> Iterator[tuple[str, _Rows]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError("this is an archive, not an xlsx workbook; unpack it, or save it as CSV")
    if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_WORKBOOK_BYTES:,} bytes")
    # Counting the tags is a hundred times faster than reading them.
    cells = rows = 0
    for member in members:
        with archive.open(member) as file:
            tag = b""
            while part := file.read(2**20):
                row = None if tag else _XML_ROW.search(part)
                tag = tag or b"<%bc" % (row[1] if row else b"")
                cells += sum(part.count(tag + end) for end in (b" ", b">", b"/"))
                rows += part.count(tag[:-1] + b"row")
                _require_within_limits(max(cells, rows))
    for sheet in openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True
    ).worksheets:
        sheet.reset_dimensions()  # portals often state a size of one cell
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(data: bytes) -> Iterator[tuple[str, _Rows]]:
    import xlrd  # type: ignore[import-untyped]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())


class _Markup(HTMLParser):
    """Reads the rows of an HTML table or of Excel 2003's XML, which some portals call "Excel"."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._in_cell = False
        try:
            self.feed(text)
        except AssertionError:  # how it refuses a malformed declaration
            raise InputError("its markup is damaged; save it as CSV") from None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("tr", "row"):
            self.rows.append([])
            self._in_cell = False
        elif tag in ("td", "th", "cell") and self.rows:
            index = dict(attrs).get("ss:index") or ""  # where empty cells are skipped
            skipped = (
                int(index) - 1 - len(self.rows[-1]) if re.fullmatch("[0-9]{1,3}", index) else 0
            )
            self.rows[-1] += [""] * (1 + max(skipped, 0))
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag not in ("td", "th", "cell")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data
