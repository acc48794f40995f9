"""OpenDTU's web API."""

from collections.abc import Set
from contextlib import suppress

from edgepv.config.meter import CURTAILED, PV
from edgepv.config.meter_kinds import OpenDtuMeter
from edgepv.core.errors import InputError
from edgepv.meter.payload import field, number, objects
from edgepv.meter.polling import NoAnswerError, Values
from edgepv.meter.throttling.hoymiles import at_limit, limits_its_output
from edgepv.meter.web.client import StatusError, Web

_STATUS = "/api/livedata/status"
_MOST_INVERTERS = 16  # more than it can have


class Reader:
    def __init__(self, meter: OpenDtuMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self._web = Web(meter)

    def read(self) -> Values:
        reply = self._web.json(_STATUS)
        power_w = field(reply, "total.Power.v")
        if power_w is None:
            raise InputError("what answers is not OpenDTU; check host")
        self.device = "OpenDTU"
        inverters = objects(field(reply, "inverters"))[:_MOST_INVERTERS]
        polled = [each for each in inverters if each.get("poll_enabled", True)]
        # The total keeps the last value of an inverter that has fallen silent.
        if not polled or not all(each.get("reachable") for each in polled):
            raise NoAnswerError("an inverter does not answer the DTU")
        return {PV: number(power_w), CURTAILED: float(any(map(self._is_throttled, polled)))}

    def _is_throttled(self, inverter: dict[str, object]) -> bool:
        limit_w, serial = number(inverter.get("limit_absolute")), str(inverter.get("serial"))
        if not (number(inverter.get("limit_relative")) < 100 and limit_w >= 0):
            return False
        can_be_asked = serial.isascii() and serial.isalnum()
        if "AC" not in inverter and can_be_asked:  # later versions give these on request
            details = self._web.json(f"{_STATUS}?inv={serial}")
            inverter = next(iter(objects(field(details, "inverters"))), {})
        inputs_w = [number(field(each, "Power.v")) for each in objects(inverter.get("DC"))]
        by_output = can_be_asked and self._limits_its_output(serial)
        return at_limit(limit_w, number(field(inverter, "AC.0.Power.v")), inputs_w, by_output)

    def _limits_its_output(self, serial: str) -> bool:
        """Whether the inverter limits only its AC output.

        Older versions of OpenDTU do not say so themselves, but they name the inverter's firmware.
        """
        with suppress(StatusError):
            about = self._web.json(f"/api/devinfo/status?inv={serial}")
            firmware = number(field(about, "fw_build_version"))
            return field(about, "pdl_supported") is True or limits_its_output(serial, firmware)
        return False
