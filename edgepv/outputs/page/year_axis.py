"""The axis of the charts that span months or years. A day's place on it is its ordinal."""

from datetime import date

from edgepv.outputs.page.charts import Axes

_MOST_LABELS = 13


def axes_over(first: date, last: date, top: float) -> Axes:
    return Axes(first.toordinal(), last.toordinal() + 1, top)


def month_starts(first: date, last: date) -> list[date]:
    years = range(first.year, last.year + 1)
    starts = (date(year, month, 1) for year in years for month in range(1, 13))
    return [each for each in starts if first <= each <= last]


def month_labels(axes: Axes) -> str:
    """Labels the starts of months, and January with its year. Narrow charts hide two in three."""
    starts = month_starts(date.fromordinal(int(axes.left)), date.fromordinal(int(axes.right) - 1))
    every = next((n for n in (1, 2, 4, 12) if len(starts) <= n * _MOST_LABELS), 24)
    labels = []
    for start in starts:
        number = 12 * start.year + start.month - 1
        if number % every == 0:
            kind = "tick minor" if number % (3 * every) and len(starts) > 4 else "tick"
            text = str(start.year) if start.month == 1 else f"{start:%b}"
            labels.append(axes.label(kind, start.toordinal(), text))
    return "".join(labels)
