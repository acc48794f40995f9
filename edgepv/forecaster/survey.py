"""What has been learned of the roof, in figures that can be drawn."""

from dataclasses import dataclass

from edgepv.core.series import Floats


@dataclass(frozen=True, eq=False)
class Survey:
    """`beam_share` has a row for each of `elevation_deg` and a column for each of `azimuth_deg`.

    Both name the centres of equal cells of the sky, and the azimuth is in compass degrees.
    """

    azimuth_deg: Floats
    elevation_deg: Floats
    beam_share: Floats  # 1 is free, 0 is fully shaded, and NaN has not been seen in sunshine
    level: float | None  # the roof's output as a share of what it gives when sound
