"""Finding out what the device at one address speaks. No other address is asked."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from edgepv.config.address import Address, parse_address
from edgepv.config.meter import MeterConfig
from edgepv.config.meter_kinds import HOST_PRESETS, KINDS, MEASURES, PV
from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.finding import power_fields
from edgepv.meter.kinds.sunspec import PORTS
from edgepv.meter.polling import NoAnswerError, Values
from edgepv.meter.sources import reader_of
from edgepv.meter.web import LOGIN_STATUSES, StatusError, Web

# What a device that needs a login takes, and the file for it.
_SECRETS = {"envoy": "token_file", "shelly": "password_file"}


@dataclass(frozen=True)
class Found:
    device: str
    table: dict[str, Any]  # the `[[meter]]` that reads it
    values: Values
    problem: str | None = None  # why the table gives no reading as it is


def probe(text: str) -> list[Found]:
    """Each way to read the device, those that work first. If there is none, raises with why."""
    address = parse_address("the device", text)
    if address.path != "/":
        return _fields(text.strip(), address)
    over_modbus = [name for name in HOST_PRESETS if "unit_id" in KINDS[name].keys]
    over_http = [name for name in HOST_PRESETS if name not in over_modbus]
    found: list[Found] = []
    causes = {}
    for protocol, presets in (("HTTP", over_http), ("Modbus", over_modbus)):
        # A scheme or a port that is one protocol's spares the device the other's requests.
        spared = (
            address.port in PORTS
            if protocol == "HTTP"
            else address.scheme or (address.port and found)
        )
        if not spared:
            try:
                found = [*_presets(address, presets), *found]
            except EdgepvError as error:
                causes[protocol] = str(error)
    if found:
        return sorted(found, key=lambda each: each.problem is not None)
    if len(set(causes.values())) == 1:
        raise EdgepvError(f"{address}: {causes.popitem()[1]}.")
    raise EdgepvError(f"{address}: " + " ".join(f"Over {p}, {c}." for p, c in causes.items()))


def _presets(address: Address, presets: list[str]) -> Iterator[Found]:
    """The first of one protocol's presets that the device answers to."""
    errors: list[EdgepvError] = []
    for preset in presets:
        host = (
            f"{address.scheme}://{Address(address.host)}"
            if address.scheme == "https"
            else address.host
        )
        table: dict[str, Any] = {"preset": preset, "host": host, "port": address.port}
        reader = reader_of(MeterConfig(**table), set(MEASURES))
        try:
            values = reader.read()
        except (InputError, NoAnswerError) as error:
            if reader.device:
                if preset in _SECRETS and ("token" in str(error) or "login" in str(error)):
                    table[_SECRETS[preset]] = f"credentials/{preset}"
                yield Found(reader.device, table, {}, str(error))
                return
            if isinstance(error, NoAnswerError) or len(presets) == 1:
                raise
            errors.append(error)
        else:
            problem = power if isinstance(power := values[PV], str) else None
            yield Found(reader.device or preset, table, values, problem)
            return
    if any(isinstance(each, StatusError) and each.status in LOGIN_STATUSES for each in errors):
        raise InputError(
            "it asks for a login; write its [[meter]] with a password_file (docs/meters.md)"
        )
    raise InputError(
        f"it is none of {', '.join(presets)}; if it serves JSON, give that page's whole address"
    )


def _fields(url: str, address: Address) -> list[Found]:
    try:
        content = Web(MeterConfig(url=url)).json(address.path)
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
