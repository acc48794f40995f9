"""From what the meters report to five-minute readings. It has no clock or socket of its own."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from edgepv.config.meter import (
    BATTERY,
    CURTAILED,
    GRID,
    MEASURES,
    PV,
    SOC,
    MeterConfig,
    with_extras,
)
from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.meter.averaging import Means
from edgepv.meter.coverage import Coverage
from edgepv.meter.device import Device
from edgepv.meter.feed import Feed
from edgepv.meter.mqtt import Message, Router
from edgepv.meter.throttling.export_limit import Flows
from edgepv.meter.throttling.rules import rule_of

# If time runs back by less than this, two threads read the clock out of turn. It is no clock step.
_JITTER_S = 5
# How long throttling must last for a slot to count as throttled. Throttling that is derived from
# the grid's power must last longer, since that power also passes the limit by chance.
_MIN_SIGNALLED_S, _MIN_DERIVED_S = SLOT_S / 10, SLOT_S / 4
_SILENCE_CURE = "check the device, and its connection with `edgepv check`"


class Meter:
    """All of a site's meters, added up. Any thread may call it."""

    def __init__(
        self, configs: Sequence[MeterConfig], capacity_w: float, site: Site | None = None
    ) -> None:
        """With a `site`, the meter knows when it is day, and warns if much daylight is missed."""
        self._by_table = [
            [
                Device(each, capacity_w, each is not table and each.measures != GRID, site)
                for each in with_extras(table, configs)
            ]
            for table in configs
        ]
        self.devices = [device for devices in self._by_table for device in devices]
        self._of = {m: [d for d in self.devices if d.config.measures == m] for m in MEASURES}
        self._mqtt = Router(self.devices)
        self.topics = self._mqtt.topics
        self._site = None if any(table.is_imported for table in configs) else site
        self._rule = rule_of(configs, capacity_w)
        self._lock = threading.RLock()
        self.reset()

    def reset(self) -> None:
        """Drop the open slots, whose times a step of the clock has shown to be wrong."""
        with self._lock:
            for device in self.devices:
                device.reset()
            self._mqtt.reset()
            if self._rule:
                self._rule.reset()
            self._coverage = Coverage(self._site) if self._site else None
            self._signalled, self._derived = Means(), Means()
            self._throttling: list[Means] = []  # which of the two above are counting now
            self._now_s = self._closed_s = -math.inf
            self._started_s = math.inf

    def feed(self, index: int, now_s: Callable[[], float]) -> Feed:
        """Return the feed into which the `[[meter]]` at `index` puts its values."""
        return Feed(self._by_table[index], lambda: self._update(now_s()))

    def receive(self, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        with self._update(now_s) as time_s:
            self._mqtt.receive(Message(topic, data, retained, time_s))

    def interrupt(self, now_s: float) -> None:
        """Stop holding the MQTT meters' values, which may change while the broker is gone."""
        with self._update(now_s) as time_s:
            self._mqtt.interrupt(time_s)

    def keep_alives(self, now_s: float) -> list[tuple[str, bytes]]:
        """Return the unretained messages to publish now, so that a Victron keeps sending."""
        with self._lock:
            return self._mqtt.keep_alives(now_s)

    def close(self, now_s: float) -> Readings:
        """Return the slots that have ended since the last call and that every PV meter covers."""
        with self._update(now_s) as time_s:
            final_s = min((d.series.settle(time_s) for d in self._of[PV]), default=time_s)
            end_s = floor_to(final_s, SLOT_S)
            means = {device: device.series.means.take(end_s) for device in self._of[PV]}
            curtailed = self._signalled.take(end_s, _MIN_SIGNALLED_S)
            curtailed |= self._derived.take(end_s, _MIN_DERIVED_S)
            known = set.intersection(*map(set, means.values())) if means else set()
            slots = sorted(slot_s for slot_s in known if slot_s >= self._closed_s)
            if self._coverage and end_s > self._closed_s:
                start_s = floor_to(max(self._closed_s, self._started_s + SLOT_S), SLOT_S)
                self._coverage.add(start_s, end_s, means)
            self._closed_s = max(self._closed_s, end_s)
        return Readings(
            np.array(slots, dtype=np.int64),
            SLOT_S,
            np.array([sum(each[s] for each in means.values()) for s in slots], dtype=float),
            np.array([slot_s in curtailed for slot_s in slots], dtype=bool),
        )

    @property
    def last_reading_s(self) -> float | None:
        """When the PV meter that has been quiet longest last gave a value."""
        times_s = [device.reading_s for device in self._of[PV]]
        known = [time_s for time_s in times_s if time_s is not None]
        return min(known) if known and len(known) == len(times_s) else None

    def power_w(self, now_s: float) -> float | None:
        with self._lock:
            total = self._total(PV, now_s)
        return None if total is None or math.isnan(total) else total

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        with self._lock:
            faults = {d: found for d in self.devices if (found := self._fault(d, now_s))}
            return (
                *dict.fromkeys(faults.values()),
                *(
                    Notice("meter_partial", f"Meter {device.name}: {device.partial}.")
                    for device in self._of[PV]
                    if device.partial
                ),
                *(self._coverage.warnings(faults) if self._coverage else ()),
                *(self._rule.warnings() if self._rule else ()),
            )

    def remarks(self, now_s: float) -> tuple[str, ...]:
        """Says which meters give no value now, although that is too little for a warning."""
        with self._lock:
            if self._coverage is None:
                return ()
            warned = self._coverage.at_fault()
            remarks = (
                self._remark(device, now_s)
                for device in self.devices
                if not (device.optional or device is warned or self._fault(device, now_s))
            )
            return tuple(dict.fromkeys(filter(None, remarks)))

    def _remark(self, device: Device, now_s: float) -> str | None:
        if device.config.measures == CURTAILED and not device.problem:
            return None
        cause, is_night = device.problem or _SILENCE_CURE, self._is_night(now_s)
        if device.reading_s is None:
            if not device.problem and now_s - self._started_s <= device.hold_s:
                return None
            asleep = " If it sleeps at night, it will answer after sunrise." if is_night else ""
            return f"Meter {device.name} has given no reading yet: {cause}.{asleep}"
        if is_night or not (device.problem or now_s - device.reading_s > device.hold_s):
            return None
        return f"Meter {device.name} gives no reading at present: {cause}."

    def _fault(self, device: Device, now_s: float) -> Notice | None:
        """Return a warning if the meter gives no readings.

        Many meters sleep at night, so mere silence is reported only after a day.
        """
        if device.optional or device.config.is_imported:
            return None
        quiet_s = now_s - (device.reading_s or self._started_s)
        # Some sleeping devices still answer, but without the field or the register.
        if device.unreadable and (
            device.reading_s is None
            or quiet_s > DAY_S
            or (quiet_s > HOUR_S and not self._is_night(now_s))
        ):
            return Notice("meter_unreadable", f"Meter {device.name}: {device.problem}.")
        # An address where nothing answers looks like a sleeping inverter, until the sun is up.
        never_answered = (
            device.reading_s is None and device.problem and device.config.kind != "mqtt"
        )
        if never_answered and self._coverage and (device.refused or not self._is_night(now_s)):
            return Notice("meter_silent", f"Meter {device.name}: {device.problem}.")
        # A throttling signal is sent only when it changes, so it may be silent for days.
        if quiet_s > DAY_S and (device.config.measures != CURTAILED or device.problem):
            cause = device.problem or _SILENCE_CURE
            message = f"Meter {device.name} has given no reading for {quiet_s // HOUR_S:.0f} h"
            return Notice("meter_silent", f"{message}: {cause}.")
        return None

    def _is_night(self, now_s: float) -> bool:
        return self._coverage is not None and not self._coverage.is_daylight(now_s)

    @contextmanager
    def _update(self, now_s: float) -> Iterator[float]:
        """Wrap a change of a value: take the lock, track throttling, and yield the time.

        The time never runs back.
        """
        with self._lock:
            if now_s < self._now_s - _JITTER_S:
                self.reset()
            if now_s >= math.floor(max(self._now_s, 0)) + 1:
                self._mqtt.read_waiting(self._now_s)
            for spans in self._throttling:
                spans.add(self._now_s, now_s, 1)
            self._now_s = max(self._now_s, now_s)
            self._started_s = min(self._started_s, now_s)
            yield self._now_s
            self._throttling = list(self._throttled_by(self._now_s))

    def _throttled_by(self, now_s: float) -> Iterator[Means]:
        if any(device.throttled for device in self.devices) or any(
            device.value(now_s) > 0 for device in self._of[CURTAILED]
        ):
            yield self._signalled
        if self._rule:
            pv_w, grid_w, soc_pct, battery_w = (
                self._total(measures, now_s) for measures in (PV, GRID, SOC, BATTERY)
            )
            if pv_w is not None:
                flows = Flows(pv_w, math.nan if grid_w is None else grid_w, soc_pct, battery_w)
                if self._rule.binds(flows, now_s):
                    yield self._derived

    def _total(self, measures: str, now_s: float) -> float | None:
        """Return the sum of the meters that measure this, or None if the site has none.

        Of several states of charge, the lowest is taken.
        """
        present = [d for d in self._of[measures] if not d.optional or d.reading_s is not None]
        values = [device.value(now_s) for device in present]
        if not values:
            return None
        total = sum(values)
        return min(values) if measures == SOC and not math.isnan(total) else total
