"""The pieces of HTML that every view is made of. Text from outside is escaped where it enters."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

UNKNOWN = "–"
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#x27;"})


def escape(text: str) -> str:
    """Escape text as `html.escape` does, whose module would take half a MiB."""
    return text.translate(_ENTITIES)


def card(name: str, title: str, body: str, aside: str = "", kind: str = "") -> str:
    """Wraps `body` in a titled section. `aside`, such as a legend, stands beside the title."""
    return (
        f'<section class="card {kind}" id="{name}">'
        f"<header><h2>{title}</h2>{aside}</header>{body}</section>"
    )


def row_of(name: str, cards: Iterable[str], kind: str = "row") -> str:
    """Puts cards side by side, as many as fit."""
    return f'<div class="{kind}" id="{name}">{"".join(cards)}</div>'


def tile(name: str, title: str, figure: str, unit: str, detail: str = "") -> str:
    body = f"<p><b>{figure}</b> {'' if figure == UNKNOWN else unit}</p><small>{detail}</small>"
    return card(name, title, body, kind="tile")


def legend(names: Mapping[str, str]) -> str:
    """Make a legend from `names`, keyed by CSS class. A screen reader gets the table instead."""
    items = "".join(f'<li class="{kind}">{name}</li>' for kind, name in names.items())
    return f'<ul class="legend" aria-hidden="true">{items}</ul>'


def table(about: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a table whose first column names the rows. On a narrow screen it scrolls sideways."""
    head = "".join(f'<th scope="col">{each}</th>' for each in heads)
    body = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    return (
        f'<div class="scroll" role="group" aria-label="{about}" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def figures(name: str, about: str, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Folds a chart's figures away in a table, for the keyboard and for screen readers."""
    return (
        f'<details id="{name}-figures"><summary>Figures<span class="spoken">: {about}</span>'
        f"</summary>{table(about, heads, rows)}</details>"
    )


def sentence(message: str) -> str:
    """Escapes a notice's message, and sets what it has between backticks as code."""
    return re.sub("`(.+?)`", r"<code>\1</code>", escape(message))


def notices(name: str, messages: Iterable[str]) -> str:
    items = "".join(f"<li>{sentence(message)}</li>" for message in messages)
    return f'<ul class="notices" id="{name}">{items}</ul>' if items else ""


def note(text: str) -> str:
    return f'<small class="note">{text}</small>'


def empty(text: str) -> str:
    return f'<p class="empty">{text}</p>'


def link(href: str | None, text: str) -> str:
    return f'<a href="{href}">{text}</a>' if href else text


def short_date(day: date) -> str:
    return f"{day.day} {day:%b}"


def dates(first: date, last: date) -> str:
    """Writes a span such as "3 May to 9 Jun 2026", with the year once where it can."""
    start = short_date(first) + f" {first.year}" * (first.year != last.year)
    return f"{start} to " * (first != last) + f"{short_date(last)} {last.year}"
