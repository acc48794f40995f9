"""The report for a terminal."""

import textwrap
from collections.abc import Iterable

from edgepv.outputs.report import words
from edgepv.outputs.report.statement import Statement

_WIDTH = 100


def as_text(report: Statement) -> str:
    faults = aligned(words.faults(report)) if report.faults else words.no_faults(report)
    sections = {
        f"{words.title(report)}: {words.subtitle(report)}": _prose(words.overview(report)),
        "Lost energy": aligned(words.losses(report)),
        "Faults": faults,
        "Years, in kWh": aligned(words.periods(report, "year")),
        "Months, in kWh": aligned(words.periods(report, "month")),
        "The forecast's accuracy": _prose(words.accuracy(report)),
        "Degradation": _prose(words.degradation(report)),
        "Warnings and findings": aligned(words.notices(report)) if report.spells else "None.",
    }
    parts = [f"{title}\n{textwrap.indent(body, '  ')}" for title, body in sections.items()]
    text = "\n\n".join([*parts, _prose([words.basis(report)]), *report.attribution])
    # A restored account may hold any text, and a terminal would obey its control characters.
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text) + "\n"


def _prose(sentences: Iterable[str]) -> str:
    return textwrap.fill(" ".join(sentences), _WIDTH - 2)


def aligned(table: words.Table) -> str:
    """Align the columns. A last column of text is wrapped under itself."""
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        *cells, last = (
            cell.rjust(width) if column in table.figures else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        start = "  ".join(cells) + "  "
        if len(cells) not in table.figures:
            last = f"\n{' ' * len(start)}".join(textwrap.wrap(last, _WIDTH - 2 - len(start)))
        lines.append(start + last)
    return "\n".join(lines)
