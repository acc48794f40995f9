"""Any address that answers with a number, or with JSON that holds one."""

from collections.abc import Set

from edgepv.config.meter_kinds import UrlMeter
from edgepv.core.errors import InputError
from edgepv.meter import payload
from edgepv.meter.device import parse
from edgepv.meter.polling import Values
from edgepv.meter.web.client import Web


class Reader:
    device: str | None = None

    def __init__(self, meter: UrlMeter, wanted: Set[str]) -> None:
        self._meter, self._web = meter, Web(meter)

    def read(self) -> Values:
        meter = self._meter
        content = self._web.json(meter.address.path)
        try:
            value = payload.select(content, (meter.json_path,) if meter.json_path else ())
        except InputError:
            field = f"no field {meter.json_path!r}; correct" if meter.json_path else "fields; set"
            raise InputError(f"the reply has {field} json_path") from None
        return {meter.measures: parse(meter, value)}
