"""When the daemon salvages a damaged history, and what the owner is told of it."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path

from edgepv.core.times import DAY_S, SLOT_S
from edgepv.daemon.alerts import Alerts
from edgepv.disk.damage import last_set_aside
from edgepv.history import store_salvage
from edgepv.history.store import FILE_NAME, BusyStoreError, Store, StoreError

_CODE = "history_damaged"
_LOG_BYTES = 1_000_000  # room for the new file's write-ahead log


class Repair:
    """Salvages a damaged history.

    `keep_going` is called many times a second during a salvage, and can feed a watchdog.
    """

    def __init__(self, state: Path, alerts: Alerts, keep_going: Callable[[], bool]) -> None:
        self._path, self._alerts, self._keep_going = state / FILE_NAME, alerts, keep_going
        self.salvages = 0
        self._finding = f"{self._path} was damaged"
        self._is_needed = store_salvage.is_unfinished(state)
        # Infinite from a failure until `follow_clock` gives the time.
        self._failed_s: float | None = None

    @property
    def is_due(self) -> bool:
        return self._is_needed and self._failed_s is None

    def found(self, finding: str) -> None:
        self._finding, self._is_needed = finding, True

    def follow_clock(self, now_s: float) -> None:
        """Allow another try some minutes after a failure.

        While the disk lacks room, that is only once a day, since each try wears the disk.
        """
        if self._failed_s == math.inf:
            self._failed_s = now_s
        if self._failed_s is not None:
            waited_s = abs(now_s - self._failed_s)
            if waited_s >= DAY_S or (waited_s >= SLOT_S and not self._lacking_bytes()):
                self._failed_s = None

    def salvage(self) -> None:
        try:
            store_salvage.salvage(self._path.parent, self._progress)
        except StoreError as error:
            self._failed_s = math.inf
            cure = f"It cannot be repaired yet ({error}), and is used as it is."
            if lacking_mb := math.ceil(self._lacking_bytes() / 1e6):
                cure += f" Free {lacking_mb} MB more on its disk."
            self._alerts.add(_CODE, f"{self._finding}. {cure}")
        else:
            self.salvages, self._is_needed = self.salvages + 1, False

    def tell(self, store: Store) -> None:
        """Warn of a recent salvage. The store remembers it, so a restart does not hide it."""
        if self._is_needed:
            return
        if store.counter(store_salvage.UNTOLD_DAYS) <= 0:
            self._alerts.clear(_CODE)
            return
        message = (
            f"{self._finding}. {store.counter(store_salvage.SAVED_READINGS)} readings were saved "
            f"from it; the old file is now {last_set_aside(self._path).name}."
        )
        if store.counter(store_salvage.LOST_OVERRIDES):
            message += " If you have used `edgepv forget` or `import --replace`, repeat that."
        self._alerts.add(_CODE, message)

    def count_day(self, store: Store) -> None:
        if (days := store.counter(store_salvage.UNTOLD_DAYS)) > 0:
            store.record((), (), (), **{store_salvage.UNTOLD_DAYS: days - 1})
            self.tell(store)

    def _progress(self) -> None:
        if not self._keep_going():
            raise BusyStoreError("the daemon is stopping")

    def _lacking_bytes(self) -> int:
        try:
            needed_bytes = self._path.stat().st_size + _LOG_BYTES
            return max(needed_bytes - shutil.disk_usage(self._path).free, 0)
        except OSError:
            return 0
