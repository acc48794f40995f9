"""Fronius's Solar API, version 1."""

from collections.abc import Set

from edgepv.config.meter import BATTERY, GRID, PV, SOC
from edgepv.config.meter_kinds import FroniusMeter
from edgepv.core.errors import InputError
from edgepv.meter.payload import field, number, objects
from edgepv.meter.polling import NoAnswerError, Values
from edgepv.meter.web.client import StatusError, Web

_FLOWS = "/solar_api/v1/GetPowerFlowRealtimeData.fcgi"


class Reader:
    def __init__(self, meter: FroniusMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self._web = Web(meter)

    def read(self) -> Values:
        try:
            reply = self._web.json(_FLOWS)
        except StatusError as error:
            if error.status == 404:  # a GEN24 comes with it switched off
                raise InputError(
                    "it has no Solar API; check host, or switch the Solar API on in the inverter"
                ) from None
            raise
        if code := field(reply, "Head.Status.Code"):
            raise NoAnswerError(f"it has no data just now (status {number(code):g})")
        site = field(reply, "Body.Data.Site")
        if not isinstance(site, dict) or "P_PV" not in site:
            raise InputError("what answers is not Fronius's Solar API; check host")
        self.device = "Fronius Solar API"
        # Null is an inverter that is not running, or a meter or a battery that is not there.
        values = {PV: number(site["P_PV"] or 0.0)}
        for measures, name in ((GRID, "P_Grid"), (BATTERY, "P_Akku")):
            if site.get(name) is not None:
                values[measures] = number(site[name])
        inverters = objects(field(reply, "Body.Data.Inverters"))
        # A GEN24 without a battery says that its battery is disabled, and at 0 %.
        inverters = [i for i in inverters if i.get("SOC") or i.get("Battery_Mode") != "disabled"]
        if charges := [number(each["SOC"]) for each in inverters if each.get("SOC") is not None]:
            values[SOC] = min(charges)
        return values
