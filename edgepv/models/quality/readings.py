"""Yesterday's and today's readings, slot by slot."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import on_grid
from edgepv.core.series import Bools, Floats, Readings
from edgepv.core.times import SLOTS_PER_DAY


def no_readings(days: int = 1) -> Floats:
    return np.full(days * SLOTS_PER_DAY, np.nan)


def write_slots(slots: Floats, start_s: int, readings: Readings, values: Floats) -> None:
    """Put in what the readings say of the slots from `start_s`; a gap erases nothing."""
    grid = on_grid(readings.time_s, readings.step_s, values, start_s, len(slots))
    np.copyto(slots, grid, where=np.isfinite(grid))


@dataclass(eq=False)
class Recent:
    raw_pu: Floats = field(default_factory=no_readings)
    curtailed: Floats = field(default_factory=no_readings)
    yesterday_seen_pu: Floats = field(default_factory=no_readings)
    yesterday_sound_pu: Floats = field(default_factory=no_readings)
    last_end_s: int = 0

    @property
    def signalled(self) -> Bools:
        return self.curtailed > 0

    def write(self, readings: Readings, today_s: int, capacity_w: float) -> None:
        write_slots(self.raw_pu, today_s, readings, readings.power_w / capacity_w)
        if readings.curtailed is not None:
            write_slots(self.curtailed, today_s, readings, readings.curtailed.astype(np.float64))
        known = readings.time_s[np.isfinite(readings.power_w)]
        if len(known):
            self.last_end_s = max(self.last_end_s, int(known[-1]) + readings.step_s)
