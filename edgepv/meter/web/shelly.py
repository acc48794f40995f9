"""A Shelly of any generation, over HTTP."""

import math
from collections.abc import Set

from edgepv.config.meter import PV
from edgepv.config.meter_kinds import ShellyMeter
from edgepv.config.presets import SHELLY_FIELDS
from edgepv.core.errors import InputError
from edgepv.meter.device import parse
from edgepv.meter.feed import UNSURE
from edgepv.meter.payload import field, number, objects
from edgepv.meter.polling import Values
from edgepv.meter.web.client import Web

_MOST_CHANNELS = 8


class Reader:
    def __init__(self, meter: ShellyMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self._meter, self._web = meter, Web(meter)
        self._first_generation = False

    def read(self) -> Values:
        meter = self._meter
        if self.device is None:
            self._identify()
        if self._first_generation:
            channels_w = _first_generation_w(self._web.json("/status"), meter.channel)
        else:
            channels_w = _later_generation_w(self._web.json("/rpc/Shelly.GetStatus"))
        if (channel := meter.channel or 0) not in channels_w:
            raise InputError(f"this Shelly measures no power on channel {channel}")
        power_w = parse(meter, channels_w[channel])
        # The sign depends on how it was fitted.
        absolute = meter.measures == PV and meter.invert is None
        values = {meter.measures: abs(power_w) if absolute else power_w}
        others = ", ".join(f"{w:,.0f} W on channel {n}" for n, w in channels_w.items() if n)
        if meter.channel is not None or not others:
            return values
        unsure = (
            f"that is channel 0 alone, and it also has {others}; if they are phases or further "
            "inverters, give each channel a [[meter]], and otherwise set channel"
        )
        return {**values, UNSURE: unsure}

    def _identify(self) -> None:
        about = self._web.json("/shelly")  # needs no login, even if the other pages do
        model = field(about, "model") or field(about, "type")
        if not isinstance(model, str) or not model.isprintable() or not field(about, "mac"):
            raise InputError("what answers is not a Shelly; check host")
        self.device, self._first_generation = f"Shelly {model[:40]}", not field(about, "gen")


def _first_generation_w(status: object, channel: int | None) -> dict[int, float]:
    clamps = objects(field(status, "emeters"))
    channels = clamps or objects(field(status, "meters"))
    powers_w = [number(c.get("power")) if c.get("is_valid", True) else math.nan for c in channels]
    are_phases = len(clamps) == 3 and channel is None  # of a 3EM
    return {0: sum(powers_w)} if are_phases else dict(enumerate(powers_w))


def _later_generation_w(status: object) -> dict[int, float]:
    channels_w: dict[int, float] = {}
    for channel in range(_MOST_CHANNELS):
        for part, name in SHELLY_FIELDS.items():
            for values in objects([field(status, f"{part[:-1]}{channel}")]):
                if name in values:
                    channels_w.setdefault(channel, number(values[name]))
    return channels_w
