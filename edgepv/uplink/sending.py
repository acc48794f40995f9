"""Bringing the office's copy of the history up to date. This module has no thread or socket.

Nothing is written to the gateway's disk. The office knows what it has, so after a restart the
gateway offers a digest of each day, and sends only the records that the office then asks for.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from edgepv.core.errors import EdgepvError
from edgepv.uplink.messages import (
    MAX_NAMES,
    MAX_PARCEL_BYTES,
    MAX_RECORDS,
    Parcel,
    Receipt,
    digest,
    to_json,
)
from edgepv.uplink.records import digests_of

# Records are gathered into parcels of about this size, which every broker's limit allows.
_PARCEL_BYTES = 48 * 1024
# The digests of this many records are remembered, so today and yesterday need no new offer.
_REMEMBERED_RECORDS = 400


class OfficeChangedError(EdgepvError):
    """The office does not hold what its last receipt said. Every day must be offered again."""


class Sender:
    """Sends the records that the office lacks.

    `exchange` sends a parcel and returns its receipt, or raises if none comes.
    """

    def __init__(self, exchange: Callable[[Parcel], Receipt]) -> None:
        self._exchange = exchange
        self._revision: str | None = None
        self._days: dict[str, str] = {}  # the digests that the office has, or has refused
        self._records: dict[str, str] = {}
        self._refusals: dict[str, str] = {}  # by day
        self._error = ""

    @property
    def refusal(self) -> str:
        """What the office refuses to store, and why. Any thread may read this."""
        return self._error or min(self._refusals.copy().values(), default="")

    def start_over(self) -> None:
        self._revision, self._days, self._records, self._refusals = None, {}, {}, {}

    def greet(self) -> None:
        """Find out with a few bytes whether the office is there, and unchanged."""
        self._ask(Parcel(0))

    def lacking(self, days: Mapping[str, str]) -> list[str]:
        """Given each day's digest, return the days of which the office lacks this version."""
        unknown = {day: each for day, each in days.items() if day not in self._days}
        wanted = self._wanted(unknown)
        self._days |= {day: each for day, each in unknown.items() if day not in wanted}
        return [day for day, each in days.items() if self._days.get(day) != each]

    def send(self, day: str, records: dict[str, bytes]) -> None:
        """Send those of a day's records that the office lacks, and tell it that it has them all."""
        digests = digests_of(records)
        wanted = {name for name, each in digests.items() if self._records.get(name) != each}
        if not digests.keys() & self._records.keys():
            wanted = self._wanted(digests)
        # If the exchange breaks off, the office may hold the old records or the new ones.
        self._days[day] = ""
        self._records |= dict.fromkeys(wanted & self._records.keys(), "")
        too_large = {name for name in wanted if len(records[name]) > MAX_PARCEL_BYTES - 1024}
        refused = dict.fromkeys(too_large, "it is too large to send")
        *firsts, last = _parcels({name: records[name] for name in sorted(wanted - too_large)})
        for parcel in firsts:
            refused |= self._ask(parcel).refused
        complete = {} if refused else {day: day_digest(records)}
        refused |= self._ask(replace(last, complete=complete)).refused
        self._error = ""
        self._refusals.pop(day, None)
        if refused:
            self._refusals[day] = ": ".join(min(refused.items()))
        self._days[day] = day_digest(records)
        held = {name: each for name, each in digests.items() if name not in refused}
        self._records = dict([*(self._records | held).items()][-_REMEMBERED_RECORDS:])

    def _wanted(self, digests: Mapping[str, str]) -> set[str]:
        entries = list(digests.items())
        offers = (dict(entries[at : at + MAX_NAMES]) for at in range(0, len(entries), MAX_NAMES))
        wanted = {name for offer in offers for name in self._ask(Parcel(0, offer)).wanted}
        return wanted & digests.keys()

    def _ask(self, parcel: Parcel) -> Receipt:
        receipt = self._exchange(parcel)
        if receipt.error:
            self._error = receipt.error
            raise EdgepvError(receipt.error)
        if self._revision not in (None, receipt.before):
            self.start_over()
            raise OfficeChangedError
        self._revision = receipt.after
        return receipt


def day_digest(records: dict[str, bytes]) -> str:
    return digest(to_json(sorted(digests_of(records).items())))


def _parcels(records: Mapping[str, bytes]) -> Iterator[Parcel]:
    """Yield at least one parcel, if need be an empty one."""
    batch: dict[str, bytes] = {}
    for name, body in records.items():
        size = sum(map(len, batch.values())) + len(body)
        if batch and (size > _PARCEL_BYTES or len(batch) == MAX_RECORDS):
            yield Parcel(0, records=batch)
            batch = {}
        batch[name] = body
    yield Parcel(0, records=batch)
