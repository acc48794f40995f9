"""Tracking how much of the last day's daylight went unrecorded, and which meter was missing."""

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
# A warning needs both this share of a day's daylight and this much time to be missing.
_MISSING_SHARE, _MISSING_S = 0.2, 1.5 * HOUR_S
# An inverter fades out before it sleeps. A meter that breaks off above this share of kWp has
# failed, and a warning then waits only as long as the restart of a router or a broker may take.
_AWAKE_PU, _BROKEN_OFF_S = 0.05, 15 * 60


class Coverage:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._lacking: dict[int, list[Device]] = {}  # for each slot of daylight in the last day
        self._latest: dict[Device, tuple[int, float]] = {}  # each device's last slot, and its mean

    def add(self, start_s: int, end_s: int, known: Mapping[Device, Mapping[int, float]]) -> None:
        """Note the slots that were just closed. `known` has each device's means in those slots."""
        self._latest |= {device: max(means.items()) for device, means in known.items() if means}
        slots_s = np.arange(max(start_s, end_s - DAY_S), end_s, SLOT_S)
        for slot_s in slots_s[sun_height(self._site, slots_s) > _DAYLIGHT].tolist():
            self._lacking[slot_s] = [device for device in known if slot_s not in known[device]]
        self._lacking = {s: each for s, each in self._lacking.items() if s >= end_s - DAY_S}

    def is_daylight(self, now_s: float) -> bool:
        return bool(sun_height(self._site, np.array([now_s]))[0] > _DAYLIGHT)

    def at_fault(self) -> Device | None:
        """Finds the meter to warn of: one that broke off, or the one that left most of the gaps."""
        for device, (slot_s, power_w) in self._latest.items():
            after_s = range(slot_s + SLOT_S, slot_s + SLOT_S + _BROKEN_OFF_S, SLOT_S)
            is_missed = all(device in self._lacking.get(each, ()) for each in after_s)
            if is_missed and power_w > _AWAKE_PU * self._site.capacity_w:
                return device
        gaps = self._gaps()
        if len(gaps) < max(_MISSING_S / SLOT_S, _MISSING_SHARE * len(self._lacking)):
            return None
        return collections.Counter(d for devices in gaps for d in devices).most_common(1)[0][0]

    def warnings(self, explained: Collection[Device]) -> tuple[Notice, ...]:
        """Warn of gaps, unless the meter at fault is in `explained` and so has its own warning."""
        if (device := self.at_fault()) is None or device in explained:
            return ()
        cause = device.problem or "check its connection, or raise hold_s if it sends only changes"
        message = (
            f"{len(self._gaps()) * SLOT_S / HOUR_S:.1f} h of the last day's daylight went "
            f"unrecorded, as meter {device.name} had no value: {cause}."
        )
        return (Notice("meter_gaps", message),)

    def _gaps(self) -> list[list[Device]]:
        return [devices for devices in self._lacking.values() if devices]
