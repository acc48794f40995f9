"""Enphase's Envoy, also sold as IQ Gateway."""

import math
from collections.abc import Set
from contextlib import suppress

from edgepv.config.meter import GRID, PV, SOC
from edgepv.config.meter_kinds import EnvoyMeter
from edgepv.core.errors import InputError
from edgepv.meter.payload import field, number, objects
from edgepv.meter.polling import Values
from edgepv.meter.web.client import StatusError, Web

_NAME = "Enphase Envoy"


class Reader:
    def __init__(self, meter: EnvoyMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self._wanted, self._has_token = wanted, meter.token_file is not None
        # From firmware 7 on, an Envoy wants a token, over TLS with a self-signed certificate.
        self._web = Web(meter, "https" if self._has_token else "http", verify=False)
        self._metered = self._is_old = False

    def read(self) -> Values:
        reply = None if self._is_old else self._production()
        sources = {str(each.get("type")): each for each in objects(field(reply, "production"))}
        if not {"eim", "inverters"} & set(sources):
            return self._read_old()
        self.device = _NAME
        # The Envoy's own meter ("eim") is live, while the microinverters report every 5 to 15
        # minutes. That meter sometimes says that it is inactive. Once it has been active, the
        # microinverters' older figure is never used in its place.
        active = bool(field(sources, "eim.activeCount"))
        self._metered |= active
        power_w = number(field(sources, "eim.wNow" if active else "inverters.wNow"))
        values = {PV: power_w if active or not self._metered else math.nan}
        for each in objects(field(reply, "consumption")):
            if each.get("measurementType") == "net-consumption" and each.get("activeCount"):
                values[GRID] = number(each.get("wNow"))
        return values | (self._state_of_charge(reply) if SOC in self._wanted else {})

    def _read_old(self) -> Values:
        """Read an Envoy with firmware 3, which has no `production.json`."""
        self._is_old, power_w = False, None
        with suppress(InputError):
            power_w = field(self._web.json("/api/v1/production"), "wattsNow")
        if power_w is None:
            raise InputError(
                "what answers is not an Envoy, or its firmware is older than 3.9; check host"
            )
        self.device, self._is_old = _NAME, True
        return {PV: number(power_w)}

    def _production(self) -> object:
        try:
            return self._web.json("/production.json")
        except StatusError as error:
            if error.status == 404:
                return None
            if self._has_token or not self._says_it_is_one():
                raise
        self.device = _NAME
        raise InputError(
            "this Envoy needs a token; get one from entrez.enphaseenergy.com and give token_file"
        )

    def _says_it_is_one(self) -> bool:
        with suppress(StatusError):
            return b"<envoy_info" in self._web.get("/info.xml")
        return False

    def _state_of_charge(self, production: object) -> dict[str, float]:
        with suppress(StatusError):  # this counts the older AC Battery too, where there are both
            batteries = self._web.json("/ivp/ensemble/secctrl")
            if field(batteries, "Max_energy"):
                return {SOC: number(field(batteries, "agg_soc"))}
        for each in objects(field(production, "storage")):  # the AC Battery alone
            if each.get("activeCount") and "percentFull" in each:
                return {SOC: number(each["percentFull"])}
        return {}
