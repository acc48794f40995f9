"""Quantiles from measured errors.

An error is counted in units of the size that was expected for it, in a histogram for its group
(how far ahead, and from what), its span (5 minutes to a day) and its sky. The expected size makes
a band narrow on a settled day; the histograms give it its skew and keep its coverage true.
"""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints
from edgepv.models.day_ahead.weather_buffer import TIERS
from edgepv.models.trained.inputs import NEAR_SLOTS

# Groups: the tiers, then no weather, then the nowcast's ranges of leads.
FIRST_NEAR_GROUP = TIERS + 1
NEAR_GROUP = FIRST_NEAR_GROUP + np.searchsorted([3, 12, 36], np.arange(NEAR_SLOTS), side="right")
GROUPS = int(NEAR_GROUP[-1]) + 1
WIDTHS = (1, 3, 12)  # in slots
DAY_SPAN = len(WIDTHS)
SKIES = np.array([0.15, 0.4, 0.6, 0.75, 0.86, 0.94, 1.02])  # forecast over clear sky
KEEP_PER_DAY = 0.993

_EDGES = np.sinh(np.linspace(-3.2, 3.2, 97))
_SHAPE = (GROUPS, DAY_SPAN + 1, len(SKIES), len(_EDGES) - 1)


def _laplace(size: float) -> Floats:
    cdf = 0.5 + 0.5 * np.sign(_EDGES) * (1 - np.exp(-np.abs(_EDGES) / size))
    shares: Floats = np.diff(cdf)
    return shares


# Errors partly cancel over a day.
_PRIOR = np.array([_laplace(size) for size in (1.1, 1.05, 1.0, 0.8)])[:, None]


@dataclass(eq=False)
class Bands:
    counts: Floats = field(default_factory=lambda: np.zeros(_SHAPE, dtype=np.float64))

    def fade(self) -> None:
        self.counts = self.counts * KEEP_PER_DAY

    def learn(self, group: Ints, rows: Floats, weight: float) -> None:
        """`rows` is (4, ..., slots): measured, forecast, expected error and clear sky."""
        for span, width in enumerate(WIDTHS):
            groups = np.broadcast_to(group[..., width - 1 :: width], rows[0, ..., ::width].shape)
            self._count(groups, span, coarsen(rows, width), weight * width / WIDTHS[-1])

    def learn_days(self, group: int, rows: Floats, weight: float) -> None:
        """The same rows, each summed as one span. It takes most of a span to judge it."""
        known = ~np.isnan(rows[0])
        sums = np.where(known, rows, 0).sum(axis=-1)
        sums[0] = np.where(sums[3] > 0.8 * rows[3].sum(axis=-1), sums[0], np.nan)
        self._count(np.full(sums[0].shape, group), DAY_SPAN, sums, weight)

    def _count(self, group: Ints, span: int, rows: Floats, weight: float) -> None:
        judged = ~np.isnan(rows[0]) & (rows[3] > 0.003)
        measured, forecast, size, clear = rows[:, judged]
        bins = np.searchsorted(_EDGES[1:-1], (measured - forecast) / size)
        lower, part = sky_position(forecast, clear)
        cell = np.ravel_multi_index((group[judged], span, lower, bins), _SHAPE)
        flat = self.counts.reshape(-1)
        np.add.at(flat, cell, weight * (1 - part))
        np.add.at(flat, cell + _SHAPE[-1], weight * part)

    def calibration(self) -> "Calibration":
        # A thin histogram leans on those of its other skies, and they on the prior.
        pooled = self.counts.sum(axis=2, keepdims=True) + 8 * _PRIOR
        counts = self.counts + 12 * pooled / pooled.sum(axis=-1, keepdims=True)
        cdf = np.cumsum(counts, axis=-1)
        return Calibration(np.pad(cdf / cdf[..., -1:], [(0, 0)] * 3 + [(1, 0)]))


def sky_position(forecast: Floats, clear: Floats) -> tuple[Ints, Floats]:
    """The sky class below each forecast, and the part of the way to the next."""
    position = np.interp(forecast / (clear + 1e-9), SKIES, np.arange(len(SKIES)))
    lower = np.minimum(position.astype(np.int64), len(SKIES) - 2)
    return lower, position - lower


@dataclass(frozen=True, eq=False)
class Calibration:
    """The histograms as they stood at one time."""

    cdf: Floats
    _tables: dict[tuple[float, ...], Floats] = field(default_factory=dict)

    def offsets(
        self, levels: tuple[float, ...], group: Ints, span: int, forecast: Floats, clear: Floats
    ) -> Floats:
        """(levels, rows): each quantile's distance from the forecast, in expected errors."""
        if levels not in self._tables:
            self._tables[levels] = np.array([self._table(level) for level in levels])
        table = self._tables[levels][:, :, span]
        lower, part = sky_position(forecast, clear)
        offsets: Floats = table[:, group, lower] * (1 - part) + table[:, group, lower + 1] * part
        return offsets

    def _table(self, level: float) -> Floats:
        above = (self.cdf < level).sum(axis=-1, keepdims=True)
        low, high = (np.take_along_axis(self.cdf, above + i, axis=-1) for i in (-1, 0))
        edges = _EDGES[above - 1] + np.diff(_EDGES)[above - 1] * (level - low) / (high - low)
        table: Floats = edges[..., 0]
        return table
