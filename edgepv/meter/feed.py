"""The interface between each kind of meter and the site's `Meter`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

from edgepv.core.errors import InputError
from edgepv.meter.device import Device, parse

# Beside its values, a device may give a text under one of these keys. `edgepv check` shows both.
PARTIAL = "partial"  # the panels' power may be only a part; the daemon warns of this too
UNSURE = "unsure"  # only the owner can say whether the right thing is read


class Source(Protocol):
    """Reads one `[[meter]]` on a thread of its own. Neither call waits for the device."""

    def start(self) -> None: ...

    def stop(self) -> None: ...


class Feed:
    """Where a source puts what it reads. Any thread may call it; it stamps the time itself."""

    def __init__(
        self, devices: Sequence[Device], update: Callable[[], AbstractContextManager[float]]
    ) -> None:
        self._devices = devices  # the table's own, then its preset's extras
        self._update = update
        self.wanted = frozenset(device.config.measures for device in devices)

    def report(self, content: object, unit: str | None = None, age_s: float = 0) -> None:
        """Take the table's own value as the device sent it, with the unit that the device names."""
        device = self._devices[0]
        with self._update() as now_s, _blaming(device, now_s):
            device.take(parse(device.config, content), now_s, unit or "W")
            if age_s > 0:
                device.backdate(now_s - age_s)

    def supply(self, values: Mapping[str, float | str]) -> None:
        """Take several values, keyed by what they measure, in edgepv's units and signs.

        A text in place of a value says why the device cannot give that value.
        """
        with self._update() as now_s:
            own = self._devices[0]
            own.partial, own.unsure = (str(values.get(key, "")) for key in (PARTIAL, UNSURE))
            for device in self._devices:
                measures = device.config.measures
                value = values.get(measures, f'the device has no value for "{measures}"')
                with _blaming(device, now_s):
                    if isinstance(value, str):
                        raise InputError(value)
                    device.take(value, now_s)

    def confirm(self) -> None:
        """Note that the device is alive, so that its last values stay valid."""
        with self._update() as now_s:
            for device in self._devices:
                device.confirm(now_s)

    def fail(self, problem: str, lasting: bool = False, refused: bool = False) -> None:
        """Note that there is no value.

        A `lasting` cause, unlike the night, won't pass by itself.
        """
        with self._update() as now_s:
            for device in self._devices:
                device.fail(problem, now_s, lasting, refused)


@contextmanager
def _blaming(device: Device, now_s: float) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        device.fail(str(error), now_s, lasting=True)
