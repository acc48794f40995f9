"""What the forms share."""

import re
import unicodedata
import zlib

import numpy as np

from edgepv.core.series import Floats
from edgepv.forecaster.forecast import Slots

QUARTER_HOUR_S = 900
HALF_HOUR_S = 1800


def stamps(slots: Slots, later_s: int = 0) -> list[str]:
    """Each slot's start, or a time so much later, as `2026-06-01T10:00:00Z`."""
    times = (slots.time_s + later_s).astype("datetime64[s]")
    return list(np.datetime_as_string(times, timezone="UTC").tolist())


def watts(power_w: Floats) -> list[int]:
    return [round(value) for value in power_w.tolist()]


def estimates(slots: Slots, per_w: float) -> list[dict[str, float]]:
    """Solcast's three cases. Its readers expect them in order, which a mean need not be."""
    low, high = np.minimum(slots.p10_w, slots.power_w), np.maximum(slots.p90_w, slots.power_w)
    table = np.round(np.array([slots.power_w, low, high]) * per_w, 4).T.tolist()
    keys = ("pv_estimate", "pv_estimate10", "pv_estimate90")
    return [dict(zip(keys, row, strict=True)) for row in table]


def plain_id(site_name: str) -> str:
    """Lower-case ASCII for other programs' ids. A name that loses letters gets a checksum."""
    name = unicodedata.normalize("NFKD", site_name.casefold())
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    plain = re.sub(r"[^a-z0-9]+", "_", name).strip("_")
    if name.isascii() and plain:
        return plain
    return f"{plain}_{zlib.crc32(site_name.encode()):08x}".lstrip("_")
