"""The messages between a gateway and the office. Each side checks what the other sends.

The gateway sends a `Parcel` and waits for its `Receipt`. Nothing relies on the broker to keep a
message: what has no receipt is sent again, and the office stores each record once, by its name.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import InputError

SCHEMA = 1
MAX_PARCEL_BYTES = 192 * 1024
MAX_UNPACKED_BYTES = 512 * 1024
MAX_RECORDS = 32
MAX_NAMES = 1000  # in one offer
# Half a megabit a second leaves room for the household on a slow line.
BYTES_PER_S = 64 * 1024
PARCELS_PER_S = 40
# A ping costs about 150 bytes. At the usual 30 seconds, pings would outweigh the history.
KEEPALIVE_S = 240

_LONGEST_TEXT = 300


@dataclass(frozen=True)
class Parcel:
    number: int  # its receipt repeats it
    # Digests of records or of whole days, by name. The receipt names those that the office lacks.
    offer: Mapping[str, str] = field(default_factory=dict)
    records: Mapping[str, bytes] = field(default_factory=dict)
    # Digests of the days of which the office has every record once it has stored this parcel.
    complete: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Receipt:
    number: int
    # The office gives its ledger a new revision at each change, and these are the revisions before
    # and after this parcel. If `before` is not the `after` of the last receipt, the office may have
    # lost something, and the gateway offers every day again.
    before: str = ""
    after: str = ""
    wanted: tuple[str, ...] = ()
    refused: Mapping[str, str] = field(default_factory=dict)  # the reason, by the record's name
    error: str = ""  # why nothing of the parcel was taken


def topic(broker: MqttConfig, site_name: str, kind: str) -> str:
    """Return a site's topic for "health", "parcel" or "receipt"."""
    return f"{broker.root_topic(site_name)}/uplink/{kind}"


def call_topic(broker: MqttConfig) -> str:
    """Return the topic on which the office tells all gateways that it has begun to listen."""
    return f"{broker.prefix}/collecting"


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def to_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def from_json(data: bytes) -> Any:
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        raise InputError("it is not JSON") from None


def inflate(data: bytes) -> bytes:
    """Undo zlib's compression, and stop early if the result would be too large."""
    stream = zlib.decompressobj()
    try:
        unpacked = stream.decompress(data, MAX_UNPACKED_BYTES)
    except zlib.error:
        raise InputError("it is not compressed with zlib") from None
    if not stream.eof:
        raise InputError(f"it is cut short, or unpacks to over {MAX_UNPACKED_BYTES:,} bytes")
    return unpacked


def encode_parcel(parcel: Parcel) -> bytes:
    """Return a line of JSON and then the records' bodies, all compressed together."""
    sizes = {name: len(body) for name, body in parcel.records.items()}
    head = {"schema": SCHEMA, **vars(parcel), "records": sizes}
    return zlib.compress(b"".join([to_json(head), b"\n", *parcel.records.values()]))


def decode_parcel(payload: bytes) -> Parcel:
    if len(payload) > MAX_PARCEL_BYTES:
        raise InputError(f"it is larger than {MAX_PARCEL_BYTES:,} bytes")
    line, _, bodies = inflate(payload).partition(b"\n")
    head = _head(line)
    records, at = {}, 0
    for name, size in _table(head, "records", int, MAX_RECORDS).items():
        records[name], at = bodies[at : at + size], at + size
        if len(records[name]) != size:
            raise InputError("its records do not have the sizes that it states")
    offer, complete = _table(head, "offer", str, MAX_NAMES), _table(head, "complete", str, 1)
    return Parcel(head["number"], offer, records, complete)


def encode_receipt(receipt: Receipt) -> bytes:
    given = {key: value for key, value in asdict(receipt).items() if value or key == "number"}
    return to_json({"schema": SCHEMA, **given})


def decode_receipt(payload: bytes) -> Receipt:
    head = _head(payload)
    before, after, error = (head.get(key, "") for key in ("before", "after", "error"))
    wanted = head.get("wanted", [])
    if not isinstance(wanted, list) or not all(map(_is_text, (before, after, error, *wanted))):
        raise InputError("it is not a receipt")
    refused = _table(head, "refused", str, MAX_RECORDS)
    return Receipt(head["number"], before, after, tuple(wanted), refused, error)


def _head(line: bytes) -> dict[str, Any]:
    head = from_json(line)
    if not isinstance(head, dict) or head.get("schema") != SCHEMA:
        raise InputError(f"it is not of schema {SCHEMA}; upgrade the older of the two sides")
    if type(head.get("number")) is not int or not 0 <= head["number"] < 2**32:
        raise InputError("it has no number")
    return head


def _table(head: Mapping[str, Any], key: str, kind: type, most: int) -> dict[str, Any]:
    table = head.get(key, {})
    if not isinstance(table, dict) or len(table) > most:
        raise InputError(f"its {key} must be a table of up to {most:,} names")
    for name, value in table.items():
        if not _is_text(name) or type(value) is not kind or not _is_text(str(value)):
            raise InputError(f"its {key} holds an entry that is not valid")
    return table


def _is_text(value: object) -> bool:
    return isinstance(value, str) and len(value) <= _LONGEST_TEXT and value.isprintable()
