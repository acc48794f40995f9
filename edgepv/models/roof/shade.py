"""How much of the beam arrives from each position of the sun.

A position is a declination and an hour angle, so a day fills one row of the map. Each cell holds
the probability of each share of the beam. A cell changes only when sunshine tests it, so the map
remembers a winter's shade through the summer and through a dull winter.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edgepv.core.series import Floats, Ints
from edgepv.models.daylight import Daylight

SHARES = np.array([0.0, 0.15, 0.35, 0.55, 0.75, 1.0])
PRIOR = np.array([0.03, 0.03, 0.02, 0.02, 0.02, 0.88])  # most of a roof's sky is free
_PRIOR_CELL = PRIOR[:, None, None].astype(np.float32)
KNOWN_FREE, KNOWN_SHADED = 0.96, 0.2  # the chance of a free cell, beyond which it counts as known
FREE_SHARE = 0.995  # what the prior alone leaves of the beam is all of it
DECLINATIONS_DEG = np.arange(-23.0, 24, 2)
_BETWEEN_ROWS_DEG = (DECLINATIONS_DEG[1:] + DECLINATIONS_DEG[:-1]) / 2
COLUMN_DEG = 2.5  # of hour angle, which is ten minutes
COLUMNS = round(360 / COLUMN_DEG)
# Two cells of a column that are this far apart are behind one obstacle with a chance of 1 in e.
OBSTACLE_DEG = 8
# The chance, for each sunny day, that an obstacle has come or gone.
CHANGE_PER_DAY = 0.01
# Until throttling is recognised it looks like shade, so a throttled cell forgets this share.
FORGOTTEN_PER_DAY = 0.15
# How far a sunny reading is from the clear sky: as a share of it, and in power.
SUNNY_SPREAD, SUNNY_SPREAD_PU = 0.07, 0.012
# Below this clear-sky index there is no beam to take away (Erbs et al. 1982).
BEAMLESS_INDEX = 0.3
# The chance that a thin or passing cloud dims a sunny slot, and the share of the beam it takes.
THIN_CHANCE, THIN_DEPTH = 0.4, 0.25
# Bright clouds give up to this clear-sky index in diffuse light, even behind an obstacle.
BRIGHT_CLOUD_INDEX = 0.5


def shaded(power_pu: Floats, clear_pu: Floats, hidden_pu: Floats) -> Floats:
    """Subtract the beam that obstacles take, which under a clear sky is `hidden_pu`."""
    sunshine = (power_pu / (clear_pu + 1e-9) - BEAMLESS_INDEX) / (1 - BEAMLESS_INDEX)
    left: Floats = power_pu - hidden_pu * np.minimum(np.maximum(sunshine, 0), 1)
    return left


def _unseen() -> NDArray[np.float32]:
    shape = (len(SHARES), len(DECLINATIONS_DEG), COLUMNS)
    return np.broadcast_to(_PRIOR_CELL, shape).copy()


@dataclass(eq=False)
class ShadeMap:
    probability: NDArray[np.float32] = field(default_factory=_unseen)  # (SHARES, rows, columns)

    def predict(self, declination_deg: float, hour_angle_deg: Floats) -> Floats:
        """Return the share of the beam that arrives from each position of the sun."""
        return _share(self.probability[:, _row(declination_deg)])[_column(hour_angle_deg)]

    def known_shares(self) -> Floats:
        """Return each cell's share, or NaN until sunshine has shown it to be free or shaded."""
        free = self.probability[-1]
        is_known = (free > KNOWN_FREE) | (free < KNOWN_SHADED)
        return np.where(is_known, _share(self.probability), np.nan)

    def update(
        self,
        day: Daylight,
        power_pu: Floats,
        clear_pu: Floats,
        beam_pu: Floats,
        sunny: Floats,
        throttled: Floats,
    ) -> None:
        """Learn from a day's slots.

        `sunny` is the chance that no cloud hid the sun in each, and `throttled` the chance of a
        throttling that no signal told of.
        """
        known = (np.isfinite(power_pu) & (beam_pu > 0)).nonzero()[0]
        if not len(known):
            return
        column = _column(day.hour_angle_deg[known])
        slots_in = np.bincount(column)
        columns = slots_in.nonzero()[0]
        change = CHANGE_PER_DAY * sunny + FORGOTTEN_PER_DAY * throttled
        slots = np.array([power_pu, clear_pu, beam_pu, sunny * (1 - throttled), change])[:, known]
        *means, change = slots @ (column[:, None] == columns) / slots_in[columns]
        likelihood = _likelihood(*means)[:, None].astype(np.float32)
        row = _row(day.declination_deg)
        apart_deg = np.abs(DECLINATIONS_DEG - DECLINATIONS_DEG[row], dtype=np.float32)
        together = np.exp(apart_deg / -OBSTACLE_DEG)[:, None]
        cells = self.probability.take(columns, axis=2)
        cells += change.astype(np.float32) * together * (_PRIOR_CELL - cells)
        # Another row learns today's evidence only as far as it may be behind the same obstacle.
        # So a free autumn does not erase the winter's shade, but a felled tree clears both.
        today = cells[:, row, None]
        same = together * np.minimum(cells, today)
        rest = today - same
        apart = (rest * likelihood).sum(axis=0) / (rest.sum(axis=0) + 1e-12)
        cells = same * likelihood + (cells - same) * apart
        self.probability[:, :, columns] = cells / cells.sum(axis=0)


def cell_of(declination_deg: Floats | float, hour_angle_deg: Floats) -> tuple[Ints, Ints]:
    """Return the map's row and column for each position of the sun."""
    return _row(declination_deg), _column(hour_angle_deg)


def _share(probability: NDArray[np.float32]) -> Floats:
    """Return the beam's share from (SHARES, ...). A share that is only possible counts little."""
    weights = probability.reshape(len(SHARES), -1).astype(np.float64) ** 2
    share = SHARES @ weights / weights.sum(axis=0)
    return np.where(share > FREE_SHARE, 1, share).reshape(probability.shape[1:])


def _likelihood(power_pu: Floats, clear_pu: Floats, beam_pu: Floats, sunny: Floats) -> Floats:
    """Return the readings' density under each share of the beam, as (SHARES, columns).

    A cloud explains any low reading, whatever the shade, but explains no high one.
    """
    in_sun = clear_pu - (1 - SHARES[:, None]) * beam_pu
    spread = SUNNY_SPREAD * clear_pu + SUNNY_SPREAD_PU
    power_pu = np.minimum(power_pu, clear_pu)
    excess = (power_pu - in_sun) / spread
    in_sunshine = np.exp(-0.5 * excess**2) / (spread * np.sqrt(2 * np.pi))
    depth = spread + THIN_DEPTH * SHARES[:, None] * beam_pu
    thin = np.exp(np.minimum(excess * spread / depth, -excess)) / (depth + spread)
    in_sunshine += THIN_CHANCE * (thin - in_sunshine)
    most_diffuse = np.maximum(in_sun, BRIGHT_CLOUD_INDEX * clear_pu)
    too_bright = np.maximum(power_pu - most_diffuse, 0) / spread
    under_cloud = (np.exp(-0.5 * too_bright**2) + 0.01) / (clear_pu + spread)
    density: Floats = sunny * in_sunshine + (1 - sunny) * under_cloud
    return density


def _row(declination_deg: Floats | float) -> Ints:
    return np.asarray(_BETWEEN_ROWS_DEG.searchsorted(declination_deg))


def _column(hour_angle_deg: Floats) -> Ints:
    return ((hour_angle_deg + 180) / COLUMN_DEG).astype(np.int64) % COLUMNS
