"""What has been learned of the roof, in figures that can be drawn."""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.daylight import sun_position_deg
from edgepv.models.roof.shade import DECLINATIONS_DEG, ShadeMap, cell_of

CELL_DEG = 3.0  # a little more than a cell of the shade map


@dataclass(frozen=True, eq=False)
class Survey:
    """`beam_share` has a row for each of `elevation_deg` and a column for each of `azimuth_deg`.

    Both name the centres of equal cells of the sky, and the azimuth is in compass degrees.
    """

    azimuth_deg: Floats
    elevation_deg: Floats
    beam_share: Floats  # 1 is free, 0 is fully shaded, and NaN has not been seen in sunshine
    level: float | None  # the roof's output as a share of what it gives when sound


def survey(shade: ShadeMap, latitude: float, level: float | None) -> Survey:
    azimuth_deg, elevation_deg = (np.arange(CELL_DEG / 2, end, CELL_DEG) for end in (360, 90))
    azimuth, elevation = np.radians(np.meshgrid(azimuth_deg, elevation_deg)).reshape(2, -1)
    east, north = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth)
    position = sun_position_deg(np.array([east, north, np.sin(elevation)]), latitude)
    on_path = np.abs(position[0]) < DECLINATIONS_DEG[-1] + CELL_DEG / 2
    share = np.where(on_path, shade.known_shares()[cell_of(*position)], np.nan)
    return Survey(azimuth_deg, elevation_deg, share.reshape(len(elevation_deg), -1), level)
