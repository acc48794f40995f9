"""Plots in one style, small enough to read on a phone."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib import rcsetup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from edgepv_training.report.page import Picture

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#777777", "#000000")

_STYLE: Any = {
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "svg.hashsalt": "edgepv",  # the same plot gives the same bytes
    "text.parse_math": False,  # a site's name may hold a dollar sign
}


def picture(caption: str, draw: Callable[[Axes], None], height_in: float = 3.2) -> Picture:
    """Draw a picture by calling `draw` with empty axes. Labelled items get a legend below."""
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(4.8, height_in), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        labels = axes.get_legend_handles_labels()[1]
        if labels:
            columns = min(len(labels), 2 if max(map(len, labels)) > 13 else 3)
            figure.legend(loc="outside lower center", ncols=columns)
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return Picture(caption, f"data:image/svg+xml;base64,{encoded}")


def lines(
    caption: str,
    x: Sequence[float] | Sequence[str],
    series: Mapping[str, ArrayLike],
    x_label: str,
    y_label: str = "RMSE, % of kWp",
) -> Picture:
    """Plot a line for each series, on a y axis that starts at 0.

    `x` may be names, such as months.
    """

    def draw(axes: Axes) -> None:
        named = any(isinstance(value, str) for value in x)
        at: Any = range(len(x)) if named else x
        for name, values in series.items():
            axes.plot(at, values, label=name, marker="o" if len(x) < 16 else None, markersize=3)
        if named:
            every = -(-len(x) // 5)
            axes.set_xticks(at[::every], [str(name) for name in x[::every]])
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.set_ylim(bottom=0)

    return picture(caption, draw, 3 + 0.1 * len(series))
