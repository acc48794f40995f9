"""Quantiles from measured errors.

An error is counted in units of the size that was expected for it, in a histogram for its lead
class, its span (5 minutes to a day) and its sky. The expected size makes
a band narrow on a settled day; the histograms give it its skew and keep its coverage true.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen, round_to_single
from edgepv.core.series import Floats, Ints
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER

NEAR_SLOTS = 72  # how far the nowcast reaches
# The nowcast's lead classes follow those of the weather.
FIRST_NOWCAST_CLASS = NO_WEATHER + 1
NOWCAST_CLASS = FIRST_NOWCAST_CLASS + np.searchsorted(
    [3, 12, 36], np.arange(NEAR_SLOTS), side="right"
)
CLASSES = int(NOWCAST_CLASS[-1]) + 1
WIDTHS = (1, 3, 12)  # in slots
DAY_SPAN = len(WIDTHS)
SKIES = np.array([0.15, 0.4, 0.6, 0.75, 0.86, 0.94, 1.02])  # forecast over clear sky
KEEP_PER_DAY = 0.993  # half is forgotten in 100 days

_EDGES = np.sinh(np.linspace(-3.2, 3.2, 97))
_SHAPE = (CLASSES, DAY_SPAN + 1, len(SKIES), len(_EDGES) - 1)
_CELLS = np.arange(CLASSES * len(SKIES), dtype=np.float64)  # a span's histograms in one row


def _laplace(size: float) -> Floats:
    cdf = 0.5 + 0.5 * np.sign(_EDGES) * (1 - np.exp(-np.abs(_EDGES) / size))
    shares: Floats = np.diff(cdf)
    return shares


# Errors partly cancel over a day.
_PRIOR = np.array([_laplace(size) for size in (1.1, 1.05, 1.0, 0.8)])[:, None]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Forecasts beside what was measured, each as (forecasts, slots)."""

    lead_class: Ints  # (slots,)
    measured_pu: Floats
    power_pu: Floats
    error_pu: Floats
    clear_pu: Floats
    weight: float  # of each forecast's slots
    total_class: int  # the lead class of each forecast's sum
    total_weight: float


@dataclass(eq=False)
class ErrorHistograms:
    counts: Floats = field(default_factory=lambda: np.zeros(_SHAPE, dtype=np.float64))

    def update(self, day: Iterable[Outcomes]) -> None:
        """Add a day's errors. Slots with a negative lead class count only toward their sum."""
        slots, sums = zip(*map(_tables, day), strict=True)
        by_slot = np.concatenate(slots, axis=1)
        means = [_means(by_slot, span) for span in range(1, len(WIDTHS))]
        cells, weights = _cells(_judged(np.concatenate([by_slot, *means, *sums], axis=1)))
        self.counts = self.counts * KEEP_PER_DAY  # a copy: earlier forecasts still read the old one
        np.add.at(self.counts.reshape(-1), cells, weights)
        round_to_single(self.counts)

    def predict(self) -> "Calibration":
        return Calibration(self.counts)


def _tables(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """Returns a table with a column for each slot, and one with a column for each forecast's sum.

    The rows are the reading, the forecast, its expected error, the clear sky, the lead class, the
    span and the weight.
    """
    slots = np.empty((7, *outcomes.power_pu.shape))
    slots[:4] = outcomes.measured_pu, outcomes.power_pu, outcomes.error_pu, outcomes.clear_pu
    slots[4], slots[5], slots[6] = outcomes.lead_class, 0, outcomes.weight / WIDTHS[-1]
    sums = slots.sum(axis=-1, where=~np.isnan(outcomes.measured_pu))
    # It takes most of a span to judge it.
    sums[0, sums[3] <= 0.8 * outcomes.clear_pu.sum(axis=-1)] = np.nan
    sums[4], sums[5], sums[6] = outcomes.total_class, DAY_SPAN, outcomes.total_weight
    return slots.reshape(len(slots), -1), sums


def _means(slots: Floats, span: int) -> Floats:
    """Returns the table of that span's means. Each has the lead class of its last slot."""
    width = WIDTHS[span]
    means = coarsen(slots, width)
    means[4], means[5], means[6] = slots[4, width - 1 :: width], span, means[6] * width
    return means


def _judged(table: Floats) -> Floats:
    return table.compress(~np.isnan(table[0]) & (table[3] > 0.003) & (table[4] >= 0), axis=1)


def _sky_position(forecast: Floats, clear: Floats) -> Floats:
    return np.interp(forecast / (clear + 1e-9), SKIES, _CELLS[: len(SKIES)])


def _cells(table: Floats) -> tuple[Ints, Floats]:
    measured, forecast, size, clear, lead_class, span, weight = table
    bins = np.searchsorted(_EDGES[1:-1], (measured - forecast) / size)
    # Each error is shared between the two nearest of `SKIES`.
    position = _sky_position(forecast, clear)
    lower = np.minimum(position.astype(np.int64), len(SKIES) - 2)
    part = position - lower
    cell = np.ravel_multi_index((lead_class.astype(int), span.astype(int), lower, bins), _SHAPE)
    return np.append(cell, cell + _SHAPE[-1]), np.append(weight * (1 - part), weight * part)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The histograms as they stood at one time."""

    counts: Floats
    _tables: dict[tuple[tuple[float, ...], int], Floats] = field(default_factory=dict)

    def offsets(
        self,
        levels: tuple[float, ...],
        lead_class: Ints,
        span: int,
        forecast: Floats,
        clear: Floats,
    ) -> Floats:
        """Return each quantile's distance from the forecast in expected errors: (levels, rows)."""
        if (table := self._tables.get((levels, span))) is None:
            table = self._tables[levels, span] = self._quantiles(levels, span)
        position = len(SKIES) * lead_class + _sky_position(forecast, clear)
        return np.array([np.interp(position, _CELLS, row) for row in table])

    def _quantiles(self, levels: tuple[float, ...], span: int) -> Floats:
        """Return the quantiles of each histogram, as (levels, _CELLS)."""
        # A sparse histogram is smoothed with those of the other skies, and those with the prior.
        pooled = self.counts[:, span].sum(axis=1, keepdims=True) + 8 * _PRIOR[span]
        counts = self.counts[:, span] + 12 * pooled / pooled.sum(axis=-1, keepdims=True)
        counts = counts.reshape(len(_CELLS), -1)
        running = counts.cumsum(axis=1)
        wanted = np.array(levels)[:, None] * running[:, -1]
        bins = (running < wanted[..., None]).argmin(axis=-1)
        cells = np.arange(len(_CELLS))
        unreached = (running[cells, bins] - wanted) / counts[cells, bins]
        quantiles: Floats = _EDGES[bins + 1] - unreached * (_EDGES[bins + 1] - _EDGES[bins])
        return quantiles
