"""When Home Assistant's statistics are imported: at a start, after a gap, and every few hours."""

import json
import logging
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from edgepv.config import Config
from edgepv.config.home_assistant import HomeAssistantConfig
from edgepv.config.meter import PV, MeterConfig
from edgepv.config.meter_kinds import EntityMeter
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.notice import Notice
from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.outputs.rivals import PastForecasts
from edgepv.system.child import Child

log = logging.getLogger(__name__)

EVERY_S = 6 * HOUR_S
FIRST_RETRY_S = 30
STEP = "step: "  # how the child begins a line of progress
RIVALS = "rivals: "  # how it begins the line of other integrations' past forecasts
WARNING = "Warning: "  # begins a line of progress that stays as a warning afterwards
# With the waits doubling, this many failures take 3.5 minutes, as a restart of Home Assistant may.
_WARN_AFTER_FAILURES = 4
# A gap in the readings is filled if it is longer than this. Home Assistant has the gap's last
# statistics this long after the gap ends.
_GAP_S = 3 * SLOT_S


def are_entities(meters: Sequence[MeterConfig]) -> bool:
    """Whether all PV meters are Home Assistant entities, whose statistics are then this site's."""
    panels = [meter for meter in meters if meter.measures == PV]
    return bool(panels) and all(isinstance(meter, EntityMeter) for meter in panels)


class Backfill:
    """Runs each import in a child process, so that years of rows do not stay in memory."""

    def __init__(self, config_path: Path, state: Path, wake: Callable[[], None]) -> None:
        self._arguments = str(config_path), str(state)
        self._wake = wake
        self._thread: threading.Thread | None = None
        self._child: Child | None = None
        self._stopping = False
        self._step = self._shown_step = self._problem = self._unused = ""
        self.rivals: PastForecasts = {}
        self._config: Config | None = None
        self._began_s, self._failures = -math.inf, 0
        self._reading_s = self._gap_known_s = math.inf

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def tend(
        self, config: Config, now_s: float, reading_s: float | None, before: Callable[[], None]
    ) -> bool:
        """Start an import if one is due, and return whether there is new progress to show.

        `reading_s` is when the meters last gave a value. `before` is called before an import
        starts.
        """
        if not self.busy and config is not self._config:
            self._config, self._began_s, self._failures = config, -math.inf, 0
            self._unused, self.rivals = "", {}
        if reading_s:
            if reading_s - self._reading_s > _GAP_S:
                self._gap_known_s = reading_s + _GAP_S
            if self._failures and abs(reading_s - self._reading_s) > _GAP_S:
                self._began_s = -math.inf  # Home Assistant answers again, so retry at once
            self._reading_s = reading_s
        wait_s = min(FIRST_RETRY_S << (self._failures - 1), EVERY_S) if self._failures else EVERY_S
        due = abs(now_s - self._began_s) >= wait_s or self._began_s < self._gap_known_s <= now_s
        if due and not self.busy and config.home_assistant and are_entities(config.meters):
            before()
            self._began_s = now_s
            job = config.home_assistant, int(now_s)
            self._thread = threading.Thread(
                target=self._run, args=job, name="backfill", daemon=True
            )
            self._thread.start()
        shown, self._shown_step = self._shown_step, self._step
        return shown != self._shown_step

    def warnings(self) -> tuple[Notice, ...]:
        if step := self._step:
            return (Notice("importing", f"Importing the past from Home Assistant: {step}."),)
        if self._failures >= _WARN_AFTER_FAILURES:
            message = (
                "The import of the past from Home Assistant failed, and will be tried again: "
                f"{self._problem}."
            )
            return (Notice("import_failing", message),)
        return (Notice("past_unused", f"{self._unused}."),) if self._unused else ()

    def stop(self) -> None:
        self._stopping = True
        if child := self._child:
            child.cancel()

    def _run(self, home_assistant: HomeAssistantConfig, now_s: int) -> None:
        from edgepv.home_assistant.session import Session, read_token

        try:
            # Log in here first: this process remembers a refused token, which a child would retry.
            Session(home_assistant.url, read_token(home_assistant)).close()
            self._follow_child(now_s)
        except (EdgepvError, OSError) as error:
            if str(error) != self._problem and not (
                isinstance(error, InputError) or self._stopping
            ):
                log.info("the import of the past is put off: %s", error)
            self._problem, self._failures = str(error), min(self._failures + 1, 20)
        else:
            self._problem, self._failures = "", 0
        self._step = ""
        self._wake()

    def _follow_child(self, now_s: int) -> None:
        module = "edgepv.daemon.past.backfill_child"
        self._child = Child(module, *self._arguments, str(now_s), on_line=self._hear)
        if self._stopping:
            self._child.cancel()
        self._child.result()

    def _hear(self, line: str) -> None:
        if line.startswith(STEP + WARNING):
            self._unused = line.removeprefix(STEP + WARNING)
        elif line.startswith(RIVALS):
            listed = json.loads(line.removeprefix(RIVALS))
            self.rivals = {source: dict(hours) for source, hours in listed.items()}
        elif line.startswith(STEP):
            self._step = line.removeprefix(STEP)
            log.info("importing: %s", self._step)
            self._wake()
