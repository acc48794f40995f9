"""A file in the state directory that can be made again, so that damage to it is never fatal."""

from contextlib import suppress
from pathlib import Path

from edgepv.daemon.alerts import DAMAGE_SHOWN_S, Alerts
from edgepv.disk.damage import set_aside
from edgepv.disk.files import write_atomically


class StateFile:
    def __init__(self, path: Path, alerts: Alerts) -> None:
        self.path = path
        self._alerts = alerts

    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            self.discard(str(error.strerror))
            return None

    def write(self, data: bytes) -> bool:
        code = f"{self.path.stem}_unsaved"
        try:
            write_atomically(self.path, data)
        except OSError as error:
            self._alerts.add(code, f"Cannot write {self.path}: {error.strerror}.")
            return False
        self._alerts.clear(code)
        return True

    def discard(self, cause: str) -> None:
        message = f"{self.path}: {cause}. It is made again"
        with suppress(OSError):
            message += f"; the old one is now {set_aside(self.path).name}"
        self._alerts.add(f"{self.path.stem}_damaged", f"{message}.", DAMAGE_SHOWN_S)
