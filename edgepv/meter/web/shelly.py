"""A Shelly of any generation, over HTTP."""

import math
from collections.abc import Set

from edgepv.config.meter import PV
from edgepv.config.meter_kinds import ShellyMeter
from edgepv.config.presets import SHELLY_FIELDS
from edgepv.core.errors import InputError
from edgepv.meter.device import parse
from edgepv.meter.payload import field, number, objects
from edgepv.meter.polling import Values
from edgepv.meter.web.client import Web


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
            powers_w = _first_generation_w(self._web.json("/status"), meter.channel)
        else:
            status = self._web.json("/rpc/Shelly.GetStatus")
            powers_w = [
                number(values[name])
                for part, name in SHELLY_FIELDS.items()
                for values in objects([field(status, f"{part[:-1]}{meter.channel or 0}")])
                if name in values
            ][:1]
        if not powers_w:
            raise InputError(f"this Shelly measures no power on channel {meter.channel or 0}")
        power_w = parse(meter, sum(powers_w))
        # The sign depends on how it was fitted.
        absolute = meter.measures == PV and meter.invert is None
        return {meter.measures: abs(power_w) if absolute else power_w}

    def _identify(self) -> None:
        about = self._web.json("/shelly")  # open, also where the rest needs a login
        model = field(about, "model") or field(about, "type")
        if not isinstance(model, str) or not model.isprintable() or not field(about, "mac"):
            raise InputError("what answers is not a Shelly; check host")
        self.device, self._first_generation = f"Shelly {model[:40]}", not field(about, "gen")


def _first_generation_w(status: object, channel: int | None) -> list[float]:
    clamps = objects(field(status, "emeters"))
    channels = clamps or objects(field(status, "meters"))
    if len(clamps) != 3 or channel is not None:  # the three of a 3EM are phases
        channels = channels[channel or 0 :][:1]
    return [number(c.get("power")) if c.get("is_valid", True) else math.nan for c in channels]
