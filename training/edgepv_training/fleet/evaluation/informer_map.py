"""Drawing which sites inform each site's forecast: a map, and their compass directions."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from edgepv.core.series import Floats
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.report import plots
from edgepv_training.report.page import Picture

Informers = Mapping[str, Mapping[str, float]]

_MAX_ARROWS = 120
_MAX_LABELLED = 25
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def strongest(shares: Mapping[str, float], count: int) -> list[str]:
    return sorted(shares, key=shares.__getitem__, reverse=True)[:count]


def informer_pictures(fleet: Fleet, informers: Informers) -> list[Picture]:
    caption = "Sites, and an arrow from the strongest informers of each."
    if np.isnan(fleet.position_km).any():
        caption += " Hollow ones have no position, and stand in a row below."
    pictures = [plots.picture(caption, lambda axes: _draw_map(axes, fleet, informers), 4.8)]
    shares = compass_shares(fleet, informers)
    if shares.any():

        def draw(axes: Axes) -> None:
            axes.bar(_COMPASS, 100 * shares)
            axes.set(xlabel="where the informer lies", ylabel="% of the weight")
            axes.grid(visible=False, axis="x")

        caption = "In a dense fleet most of the weight lies upwind."
        pictures.append(plots.picture(caption, draw, 4.8))
    return pictures


def compass_shares(fleet: Fleet, informers: Informers) -> Floats:
    """Return the share of the informers' weight that lies to the N, NE, ... of their sites."""
    weight = np.zeros(len(_COMPASS))
    for site, shares in informers.items():
        for other, share in shares.items():
            east, north = (
                fleet.position_km[fleet.row_of[other]] - fleet.position_km[fleet.row_of[site]]
            )
            if np.hypot(east, north) > 0.01:
                weight[round(np.degrees(np.arctan2(east, north)) / 45) % 8] += share
    return np.asarray(weight / max(weight.sum(), 1e-12))


def _draw_map(axes: Axes, fleet: Fleet, informers: Informers) -> None:
    spots, placed = _spots(fleet), np.isfinite(fleet.position_km[:, 0])
    listeners = [site for site, shares in informers.items() if shares]
    each = 2 if len(fleet.members) <= _MAX_LABELLED else 1
    for site in listeners[:: len(listeners) // _MAX_ARROWS + 1]:
        for other in strongest(informers[site], each):
            start, end = (tuple(spots[fleet.row_of[name]]) for name in (other, site))
            axes.add_patch(
                FancyArrowPatch(
                    start, end, arrowstyle="-|>", connectionstyle="arc3,rad=0.12",
                    mutation_scale=8, linewidth=0.5 + 2 * informers[site][other],
                    color=plots.COLOURS[0], alpha=0.55, shrinkA=2, shrinkB=2,
                )
            )  # fmt: skip
    size = float(np.clip(1500 / len(spots), 1, 24))
    x, y = spots[placed].T
    axes.scatter(x, y, s=size, color=plots.COLOURS[3], zorder=3, rasterized=size < 3)
    x, y = spots[~placed].T
    axes.scatter(x, y, s=size, color="white", edgecolors=plots.COLOURS[3], zorder=3)
    if len(spots) <= _MAX_LABELLED:
        _label(axes, fleet, spots)
    axes.set(xlabel="km east", ylabel="km north")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)


def _spots(fleet: Fleet) -> Floats:
    spots = fleet.position_km.copy()
    unplaced = np.isnan(spots[:, 0])
    known = spots[~unplaced] if not unplaced.all() else np.zeros((1, 2))
    size_km = max(float(np.ptp(known, axis=0).max()), 1.0)
    across = (np.arange(unplaced.sum()) + 0.5) / max(unplaced.sum(), 1) - 0.5
    spots[unplaced, 0] = (known[:, 0].min() + known[:, 0].max()) / 2 + 1.2 * size_km * across
    spots[unplaced, 1] = known[:, 1].min() - 0.15 * size_km
    return spots


def _label(axes: Axes, fleet: Fleet, spots: Floats) -> None:
    """Label the sites. Those whose labels would overlap share one."""
    size_km = max(float(np.ptp(spots, axis=0).max()), 1.0)
    unplaced = np.isnan(fleet.position_km[:, 0])
    close = (np.abs(spots[:, None] - spots) < size_km * np.array([0.2, 0.035])).all(axis=2)
    groups: dict[int, list[str]] = defaultdict(list)
    for row, name in enumerate(fleet.names):
        groups[next((at for at in groups if close[row, at]), row)].append(name[:14])
    for row, names in groups.items():
        text = names[0] + f" +{len(names) - 1}" * (len(names) > 1)
        offset, side = ((0, -10), "center") if unplaced[row] else ((6, 0), "left")
        axes.annotate(
            text, tuple(spots[row]), offset, textcoords="offset points",
            ha=side, va="center", fontsize=8,
            bbox={"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5},
        )  # fmt: skip
