"""Finding out what the device at one address speaks. No other address is asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from edgepv.config.address import Address, parse_address
from edgepv.config.meter import MEASURES, PV, MeterConfig
from edgepv.config.meter_kinds import HOST_PRESETS, SunSpecMeter, UrlMeter
from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.checking.finding import power_fields
from edgepv.meter.feed import PARTIAL, UNSURE
from edgepv.meter.modbus.client import Modbus
from edgepv.meter.modbus.sunspec import PORTS, inverters_at
from edgepv.meter.polling import NoAnswerError, Values
from edgepv.meter.sources import reader_of
from edgepv.meter.web.client import LOGIN_STATUSES, StatusError, Web

# For each device that may need a login, the key that names the file with its secret.
_SECRETS = {"envoy": "token_file", "shelly": "password_file"}


@dataclass(frozen=True)
class Found:
    device: str
    table: dict[str, Any]  # the `[[meter]]` that reads it
    values: Values
    problem: str | None = None  # why the table gives no reading as it is
    units: tuple[int, ...] = ()  # where the address has several inverters

    @property
    def doubt(self) -> str:
        return str(self.values.get(PARTIAL) or self.values.get(UNSURE, ""))

    @property
    def tables(self) -> list[dict[str, Any]]:
        return [self.table | {"unit_id": unit} for unit in self.units] or [self.table]


def probe(text: str) -> list[Found]:
    """Return each way to read the device, those that work first.

    If there is none, raise an error that says why.
    """
    address = parse_address("the device", text)
    if address.path != "/":
        return _fields(text.strip(), address)
    found: list[Found] = []
    causes = {}
    for protocol in _protocols(address):
        presets = [n for n in HOST_PRESETS if (n == SunSpecMeter.kind) == (protocol == "Modbus")]
        try:
            # Modbus is tried last, so SunSpec is listed first: only it reports throttling.
            found.insert(0, _with_all_inverters(_first_answer(address, presets)))
        except EdgepvError as error:
            causes[protocol] = str(error)
        if found and address.port:
            break
    if found:
        return sorted(found, key=lambda each: each.problem is not None)
    if len(set(causes.values())) == 1:
        raise EdgepvError(f"{address}: {causes.popitem()[1]}.")
    raise EdgepvError(f"{address}: " + " ".join(f"Over {p}, {c}." for p, c in causes.items()))


def _protocols(address: Address) -> tuple[str, ...]:
    """Return the protocols to try. If the address shows which is right, only that one is tried."""
    if address.scheme or address.port in (80, 443):
        return ("HTTP",)
    if address.port:
        with Modbus(address.host, address.port) as modbus:
            if address.port in PORTS or modbus.answers():
                return ("Modbus",)
    return "HTTP", "Modbus"


def _first_answer(address: Address, presets: list[str]) -> Found:
    """Try the presets of one protocol, and return the first that the device answers to."""
    errors: list[EdgepvError] = []
    secure = address.scheme == "https" or address.port == 443
    for preset in presets:
        host = f"https://{Address(address.host)}" if secure else address.host
        table: dict[str, Any] = {"preset": preset, "host": host, "port": address.port}
        if secure:  # nothing secret is sent, and a device makes its own certificate
            table["verify_tls"] = False
        reader = reader_of(HOST_PRESETS[preset](**_keys(table)), set(MEASURES))
        try:
            values = reader.read()
        except (InputError, NoAnswerError) as error:
            if reader.device:
                if preset in _SECRETS and ("token" in str(error) or "login" in str(error)):
                    table[_SECRETS[preset]] = f"credentials/{preset}"
                return Found(reader.device, table, {}, str(error))
            if isinstance(error, NoAnswerError) or len(presets) == 1:
                raise
            errors.append(error)
        else:
            problem = power if isinstance(power := values[PV], str) else None
            return Found(reader.device or preset, table, values, problem)
    if any(isinstance(each, StatusError) and each.status in LOGIN_STATUSES for each in errors):
        raise InputError(
            "it asks for a login; write its [[meter]] with a password_file (docs/owner/meters.md)"
        )
    raise InputError(
        f"it is none of {', '.join(presets)}; if it serves JSON, give that page's whole address"
    )


def _keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != "preset"}


def _with_all_inverters(found: Found) -> Found:
    if found.table["preset"] != "sunspec":
        return found
    inverters = inverters_at(SunSpecMeter(**_keys(found.table)))
    if len(inverters) < 2:
        return found
    powers = {unit: values[PV] for unit, values in inverters.items()}
    problems = (f"unit {unit}: {text}" for unit, text in powers.items() if isinstance(text, str))
    values = {**found.values, PV: sum(w for w in powers.values() if not isinstance(w, str))}
    device = f"{found.device} and {len(inverters) - 1} more"
    return Found(device, found.table, values, next(problems, None), tuple(inverters))


def inverters_left_out(meter: MeterConfig, meters: Sequence[MeterConfig]) -> str:
    """Names the inverters at a SunSpec meter's address that no table reads, if there are any."""
    if not isinstance(meter, SunSpecMeter) or meter.measures != PV:
        return ""
    beside = [m for m in meters if isinstance(m, SunSpecMeter) and m.address == meter.address]
    beside = [each for each in beside if each.measures == PV]
    if meter is not beside[0]:
        return ""
    units = list(inverters_at(replace(meter, unit_id=None))) or list(inverters_at(meter))
    read = {units[0] if each.unit_id is None else each.unit_id for each in beside if units}
    if not (others := ", ".join(str(unit) for unit in units if unit not in read)):
        return ""
    return (
        f"this may be only a part of the plant, since another inverter answers on unit {others}; "
        f"`edgepv check --device {meter.address}` prints a [[meter]] for each"
    )


def _fields(url: str, address: Address) -> list[Found]:
    try:
        content = Web(UrlMeter(url=url)).json(address.path)
    except EdgepvError as error:
        raise EdgepvError(f"{address}: {error}.") from None
    found = [
        Found(
            path or "a number", {"url": url, "json_path": path or None, "unit": unit}, {PV: power_w}
        )
        for path, unit, power_w in power_fields(content)
    ]
    if not found:
        raise EdgepvError(f"{address}: no field looks like power; write url and json_path by hand.")
    return found
