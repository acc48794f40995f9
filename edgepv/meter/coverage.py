"""How much of the latest daylight went unrecorded, and for want of which meter."""

import collections
from collections.abc import Collection, Mapping

import numpy as np

from edgepv.core.notice import Notice
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.meter.device import Device
from edgepv.physics.almanac import sun_height

# The sine of 10°. Below it, an inverter may be asleep.
_DAYLIGHT = 0.17
# A warning needs this much of a day's daylight to be missing, and this long.
_MISSING_SHARE, _MISSING_S = 0.2, 1.5 * HOUR_S


class Coverage:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._lacking: dict[int, list[Device]] = {}  # for each slot of daylight in the last day

    def add(self, start_s: int, end_s: int, known: Mapping[Device, Collection[int]]) -> None:
        """The slots that were closed, with those in which each device had a mean."""
        slots_s = np.arange(max(start_s, end_s - DAY_S), end_s, SLOT_S)
        for slot_s in slots_s[sun_height(self._site, slots_s) > _DAYLIGHT].tolist():
            self._lacking[slot_s] = [device for device in known if slot_s not in known[device]]
        self._lacking = {s: each for s, each in self._lacking.items() if s >= end_s - DAY_S}

    def is_daylight(self, now_s: float) -> bool:
        return bool(sun_height(self._site, np.array([now_s]))[0] > _DAYLIGHT)

    def warnings(self, explained: Collection[Device]) -> tuple[Notice, ...]:
        """`explained` are the devices that have a warning of their own."""
        gaps = [devices for devices in self._lacking.values() if devices]
        if len(gaps) < max(_MISSING_S / SLOT_S, _MISSING_SHARE * len(self._lacking)):
            return ()
        ((device, _),) = collections.Counter(d for devices in gaps for d in devices).most_common(1)
        if device in explained:
            return ()
        cause = device.problem or "check its connection, or raise hold_s if it sends only changes"
        message = (
            f"{len(gaps) * SLOT_S / HOUR_S:.1f} h of the last day's daylight went unrecorded, "
            f"as meter {device.name} had no value: {cause}."
        )
        return (Notice("meter_gaps", message),)
