"""What all charts are drawn with. Shapes are SVG that stretches, and labels are HTML, so that they
stay legible at any width. A chart is one image to a screen reader, so each comes with a table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Bools, Floats, Ints

HEADROOM = 1.06  # the top of a chart, over its highest value


@dataclass(frozen=True)
class Axes:
    """Turns values into per cent of the chart's width and height."""

    left: float
    right: float
    top: float

    def x(self, value: Floats | float) -> Floats:
        return np.asarray(100 * (value - self.left) / (self.right - self.left))

    def y(self, value: Floats | float) -> Floats:
        return np.asarray(100 - 100 * np.clip(value, 0, self.top) / self.top)

    def points(self, x: Floats, y: Floats) -> str:
        pairs = zip(self.x(x).tolist(), self.y(y).tolist(), strict=True)
        return " ".join(f"{across:.2f},{down:.1f}" for across, down in pairs)

    def line(self, kind: str, x: Floats, y: Floats) -> str:
        """Draws a line that breaks where `y` is NaN. A lone value becomes a dot."""
        doubled = ([run[0], *run] for run in runs(~np.isnan(y)))
        return "".join(
            f'<polyline class="{kind}" points="{self.points(x[run], y[run])}"/>' for run in doubled
        )

    def area(self, kind: str, x: Floats, low: Floats, high: Floats) -> str:
        """Fills from `low` up to `high`, where both are known and differ."""
        return "".join(
            f'<polygon class="{kind}" points="{self.points(x[run], high[run])} '
            f'{self.points(x[run[::-1]], low[run[::-1]])}"/>'
            for run in runs(~np.isnan(low + high))
            if (high[run] > low[run]).any()
        )

    def stripe(self, kind: str, start: float, end: float) -> str:
        """Marks a span of the horizontal axis, over the whole height."""
        left, right = np.clip(self.x(np.array([start, end])), 0, 100)
        return f'<i class="stripe {kind}" style="left:{left:.2f}%;width:{right - left:.2f}%"></i>'

    def label(self, kind: str, x: float, text: str) -> str:
        return f'<div class="{kind}" style="left:{self.x(x):.1f}%"><span>{text}</span></div>'

    def grid(self, unit: float = 1, suffix: str = "", most_lines: int = 5) -> str:
        """Draws level lines at a round step, and labels them in multiples of `unit`."""
        top = self.top / unit
        size = 10.0 ** math.floor(math.log10(top / HEADROOM / most_lines))
        step = next(size * n for n in (1, 2, 5, 10) if top / HEADROOM <= most_lines * size * n)
        return "".join(
            level(n * step / top, f"{n * step:g}{suffix}") for n in range(int(top / step) + 1)
        )


@dataclass(frozen=True)
class Column:
    """One of the equal strips of a chart. It shows its `tip` when it is pointed at or tapped."""

    tip: Sequence[str] = ()  # a title, and then lines
    drawn: str = ""
    href: str | None = None


def runs(where: Bools) -> list[Ints]:
    """Returns the indices of each unbroken run of true values."""
    found = np.flatnonzero(where)
    return np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if len(found) else []


def level(height: float, text: str) -> str:
    """Draws a labelled line across the chart, at a share of its height."""
    return f'<div class="level" style="bottom:{height:.1%}"><span>{text}</span></div>'


def plot(
    about: str, under: str, shapes: str = "", columns: Sequence[Column] = (), over: str = ""
) -> str:
    """Joins a chart: grid and labels `under` the SVG `shapes`, and more labels `over` them."""
    svg = f'<svg viewBox="0 0 100 100" preserveAspectRatio="none">{shapes}</svg>' if shapes else ""
    strips = "".join(_strip(each, 2 * n >= len(columns)) for n, each in enumerate(columns))
    return (
        f'<div class="plot"><span role="img" aria-label="{about}"></span><div aria-hidden="true">'
        f'{under}{svg}{over}<div class="columns">{strips}</div></div></div>'
    )


def stacked(axes: Axes, parts: Iterable[tuple[str, float]], mark: tuple[str, float | None]) -> str:
    """Draws a bar of `parts`, each a class and a value, and a dash at the `mark`."""
    drawn, base = [], 0.0
    for kind, value in parts:
        if value > 0.002 * axes.top:
            place = f"bottom:{base / axes.top:.1%};height:{value / axes.top:.1%}"
            drawn.append(f'<i class="{kind}" style="{place}"></i>')
            base += value
    if mark[1] is not None:
        drawn.append(f'<u class="{mark[0]}" style="bottom:{mark[1] / axes.top:.1%}"></u>')
    return "".join(drawn)


def _strip(column: Column, opens_left: bool) -> str:
    inside = column.drawn
    if column.tip:
        title, *lines = column.tip
        side = " late" * opens_left
        inside += f'<span class="tip{side}"><b>{title}</b><br>{"<br>".join(lines)}</span>'
    if column.href:
        inside += f'<a href="{column.href}" tabindex="-1"></a>'
    return f'<div tabindex="-1">{inside}</div>'
