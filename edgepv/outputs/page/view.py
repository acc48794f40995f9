"""What a request for a page has at hand."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from edgepv.account.days import KeptDay
from edgepv.core.errors import EdgepvError
from edgepv.history.store import FILE_NAME, Store
from edgepv.outputs.snapshot import Snapshot

_BUSY_WAIT_S = 2


class NoSuchPageError(EdgepvError):
    """The route names a date that is wrong, or of which there can be no history."""


@dataclass(frozen=True)
class View:
    snapshot: Snapshot
    state: Path | None = None  # the daemon's directory, which holds the account of past days
    meter_remarks: tuple[str, ...] = ()  # on meters that give no value, short of a warning

    @property
    def today(self) -> date:
        return self.snapshot.week[0].date

    def days(self, first: date, last: date) -> Iterator[KeptDay]:
        """Yields the account's days one at a time, so that years of them take no memory."""
        if store := self._open():
            with store:
                yield from store.days(first, last)

    def span(self) -> tuple[date, date]:
        """Returns the first and the last day that have a page. Today is always among them."""
        kept: tuple[date, ...] = ()
        if store := self._open():
            with store:
                kept = store.days_span() or ()
        return min((self.today, *kept)), max((self.today, *kept))

    def _open(self) -> Store | None:
        """Open the store anew, since the daemon's own connection belongs to the daemon's thread."""
        if self.state and (self.state / FILE_NAME).exists():
            return Store(self.state, wait_s=_BUSY_WAIT_S)
        return None


@dataclass(frozen=True)
class Content:
    """What one route shows inside the frame that all pages share."""

    title: str
    tab: str  # the route of the link in the top bar that it belongs to
    cards: str
