"""A report as one HTML file that needs no network and no script. All text is escaped."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

import jinja2

from edgepv.core.version import __version__


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: frozenset[tuple[int, int]] = field(default_factory=frozenset)  # (row, column)

    @staticmethod
    def of_errors(
        caption: str, header: Sequence[str], rows: Mapping[str, Sequence[float]]
    ) -> "Table":
        """Make a table of errors, in which the lowest figure of each column is marked."""
        cells = [[name, *map(number, values)] for name, values in rows.items()]
        marked = set()
        for column, values in enumerate(zip(*rows.values(), strict=True), 1):
            lowest = min((value for value in values if math.isfinite(value)), default=None)
            marked |= {(row, column) for row, value in enumerate(values) if value == lowest}
        return Table(caption, header, cells, frozenset(marked))


@dataclass(frozen=True)
class Picture:
    caption: str
    uri: str  # the image itself, as a data URI


@dataclass(frozen=True)
class Section:
    """Paragraphs, tables and pictures. Pictures stand side by side where there is room."""

    title: str
    items: Sequence[str | Table | Picture]


def number(value: float, digits: int = 2, unit: str = "") -> str:
    if not math.isfinite(value):
        return "–"
    return f"{round(value, digits) + 0:.{digits}f}{unit}".replace("-", "−")


def render(title: str, summary: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        title=title, summary=summary, sections=sections, version=__version__
    )
