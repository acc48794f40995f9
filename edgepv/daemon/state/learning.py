"""The forecaster's life: resumed from disk, saved daily, and learned anew when it has to be."""

import logging
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from edgepv.account.days import Replay
from edgepv.core.account import DayAccount
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.children.starting import start_job
from edgepv.daemon.state.recorder import Recorder
from edgepv.daemon.state.state_file import StateFile
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.forecaster.resuming import resume
from edgepv.models.roof.earlier import earlier_to_json
from edgepv.models.trained.inputs import Models
from edgepv.physics.sun import SunSource
from edgepv.system.child import Child

log = logging.getLogger(__name__)

FILE_NAME = "learner.state"
# Up to this much history is replayed in the daemon itself. More would hold up a publication.
MAX_REPLAY_S = 4 * DAY_S
_RELEARN_LIMIT_S = 2 * HOUR_S
_RELEARN_TRIES = 3
# An earlier release may have learned wrong things that this release avoids. So its state is learned
# anew, if the history holds all the days that the state remembers: at most about this many.
_MEMORY_DAYS = 360
_UPGRADED = "edgepv was upgraded"
_IMPORTED = "its past was changed"
# The name of a counter in the store. While it is 1, the history has to be learned anew, even if
# there is a saved state.
_UNFINISHED = "relearning_unfinished"


class Learning:
    """Owns the forecaster that is in use.

    Learning anew is finished only when the new state and the replayed days are on the disk. Until
    then it begins again after a restart, and once a day after failures.
    """

    def __init__(
        self,
        site: Site,
        state: Path,
        sun: SunSource,
        recorder: Recorder,
        alerts: Alerts,
        models: Models | None,
        now_s: float,
    ) -> None:
        self._site, self._state, self._sun = site, state, sun
        self._recorder, self._alerts, self._models = recorder, alerts, models
        self._file = StateFile(state / FILE_NAME, alerts)
        self._child: Child | None = None
        # The count of imports when the unfinished relearning began.
        self._imports: int | None = None
        self._failures = self._replays = 0
        self._salvages = recorder.salvages
        self._put_off_s: float | None = None
        self._save_failed_s = -math.inf
        self._may_save = True
        self._why_relearn: str | None = None
        self.forecaster = self._resume(now_s)

    def use_models(self, models: Models | None) -> None:
        self._models = models
        self.forecaster.use_models(models)

    def tend(self, now_s: float, bundle: Path | None) -> bool:
        """Save or learn anew as needed.

        Return whether a newly learned forecaster has taken over.
        """
        if self._child:
            return self._child.done() and self._finish(self._child, now_s)
        imports = self._recorder.counter("imports")
        if imports > self._recorder.counter("imports_learned") and imports != self._imports:
            self._why_relearn, self._put_off_s = _IMPORTED, None
        if self._recorder.salvages != self._salvages:  # the damage may have caused the failures
            self._salvages, self._failures, self._put_off_s = self._recorder.salvages, 0, None
        if self._why_relearn and (self._put_off_s is None or abs(now_s - self._put_off_s) >= DAY_S):
            self._imports = imports
            self._begin(now_s, bundle)
        elif self._is_save_due(now_s):
            self._save(now_s)
        return False

    def _is_save_due(self, now_s: float) -> bool:
        is_stale = self.forecaster.learned_until_s != self._saved_day_s
        return self._may_save and is_stale and abs(now_s - self._save_failed_s) >= HOUR_S

    def stop(self) -> None:
        if self._child:
            self._child.cancel()
        self._alerts.clear("relearning")

    def _resume(self, now_s: float) -> Forecaster:
        try:
            return self._continued(*self._load(now_s), now_s)
        except InputError as error:  # otherwise every start would end with the same crash
            self._file.discard(str(error))
        empty = Forecaster(self._site, self._sun, self._models)
        return self._continued(empty, "what was learned could not be used", now_s)

    def _continued(self, forecaster: Forecaster, lack: str | None, now_s: float) -> Forecaster:
        self._saved_day_s: int | None = forecaster.learned_until_s
        failed_reads = self._recorder.failed_reads
        first_s, end_s = self._recorder.span_s() or (now_s, now_s)
        from_s = forecaster.clock_s - HOUR_S
        if min(end_s, now_s) - max(first_s, from_s) > MAX_REPLAY_S:
            self._why_relearn = lack or "what was saved is far behind the history"
            from_s = int(now_s) - MAX_REPLAY_S
        elif lack:
            from_s = int(min(first_s, now_s)) - MAX_REPLAY_S
        elif forecaster.migrated:
            # Any history is better than a state with a false size.
            days = min(
                forecaster.days_learned, 1 if forecaster.has_inherited_size else _MEMORY_DAYS
            )
            self._why_relearn = _UPGRADED if end_s - first_s >= days * DAY_S > 0 else None
        if self._recorder.counter(_UNFINISHED):
            self._why_relearn = self._why_relearn or "an earlier try did not succeed"
        if not lack and not self._why_relearn:
            return self._caught_up(forecaster, from_s, now_s, self._keep_replayed)
        replay = Replay()
        self._caught_up(forecaster, from_s, now_s, replay.add)
        if self._recorder.failed_reads > failed_reads:  # the history was unreadable, not empty
            self._why_relearn = self._why_relearn or lack
        if replay.days and not self._why_relearn:  # otherwise the child replays these days
            self._recorder.renew_days(replay.days)
        return forecaster

    def _load(self, now_s: float) -> tuple[Forecaster, str | None]:
        """Return the saved forecaster, or else an empty one and the reason why."""
        lack = "nothing learned was saved"
        if (data := self._file.read()) is not None:
            try:
                history = self._recorder.readings
                saved = resume(self._site, self._sun, self._models, data, history, int(now_s))
            except InputError as error:
                self._file.discard(str(error))
                lack = "what was learned could not be read"
            else:
                if not saved.clock_s:
                    return saved, "the site has changed"
                if saved.clock_s <= now_s + DAY_S or not self._recorder.span_s():
                    return saved, None
                lack = "what was learned is dated in the future"
        return Forecaster(self._site, self._sun, self._models), lack

    def _caught_up(
        self,
        forecaster: Forecaster,
        from_s: float,
        now_s: float,
        on_day: Callable[[DayAccount], None],
    ) -> Forecaster:
        """Feed the forecaster the history since `from_s`, and check that it can forecast.

        `on_day` gets the days that end in that time. Later days are stored as live days.
        """
        forecaster.on_day = on_day
        readings, runs = self._recorder.readings(from_s, now_s), self._recorder.runs(from_s, now_s)
        try:
            feed(forecaster, readings, runs, int(now_s))
            slots = forecaster.forecast(now_s).slots(HOUR_S)
            np.asarray_chkfinite([slots.power_w, slots.p10_w, slots.p90_w])
        except (ArithmeticError, LookupError, ValueError):
            log.exception("the forecaster failed its trial")
            raise InputError("what was learned gives no forecast") from None
        forecaster.on_day = self._keep_live
        return forecaster

    def _keep_replayed(self, day: DayAccount) -> None:
        self._recorder.add_day(day, replayed=True)

    def _keep_live(self, day: DayAccount) -> None:
        # While the history is learned anew, the forecaster in use may know only a few days, so its
        # corrections of earlier days are dropped.
        if not (day.is_correction and self._why_relearn):
            self._recorder.add_day(day)

    def _begin(self, now_s: float, bundle: Path | None) -> None:
        message = f"Learning the whole history anew, since {self._why_relearn}."
        if self._why_relearn == _IMPORTED:
            message = "Learning from the imported history, or anew after `edgepv forget`."
        if self._why_relearn == _UPGRADED:  # the forecast is as good as ever meanwhile
            log.info(message)
        else:
            self._alerts.add("relearning", f"{message} The forecast goes on meanwhile.")
        self._recorder.write()
        self._replays, self._may_save = self._recorder.counter("replays"), False
        # After a failure the bundle is left out: it may have been the cause.
        path = str(bundle) if bundle and not self._failures else None
        try:
            self._child = start_job(
                "relearn", self._site, _RELEARN_LIMIT_S,
                state=str(self._state), until_s=int(now_s), bundle=path,
                earlier=earlier_to_json(self.forecaster.earlier),
            )  # fmt: skip
        except EdgepvError as error:
            self._failed(error, now_s)

    def _finish(self, child: Child, now_s: float) -> bool:
        self._child = None
        try:
            learned = Forecaster(self._site, self._sun, self._models, child.result())
            from_s = learned.clock_s - HOUR_S
            self.forecaster = self._caught_up(learned, from_s, now_s, self._keep_replayed)
        except EdgepvError as error:
            self._failed(error, now_s)
            return False
        log.info("learned %d days of history", learned.days_learned)
        self._alerts.clear("relearning_failed")
        self._alerts.clear("relearning")
        self._may_save, self._saved_day_s, self._failures = True, None, 0
        has_days = self._recorder.counter("replays") != self._replays
        if not has_days:
            self._put_off(now_s)
        if not self._save(now_s):
            self._put_off(now_s)
        elif has_days:
            self._recorder.set_counter("imports_learned", self._imports or 0)
            self._recorder.set_counter(_UNFINISHED, 0)
            self._why_relearn = self._imports = self._put_off_s = None
        return True

    def _failed(self, error: EdgepvError, now_s: float) -> None:
        self._failures += 1
        if self._failures == 1:
            self._recorder.verify()
        if self._failures == _RELEARN_TRIES:
            message = (
                f"The history could not be learned anew: {error}. "
                "Learning goes on from now, and the history is tried again each day."
            )
            self._alerts.add("relearning_failed", message)
            self._alerts.clear("relearning")
            self._put_off(now_s)
            self._recorder.write()
            # A saved state looks complete, so save one only once the store has noted that
            # relearning is unfinished.
            self._may_save, self._saved_day_s = self._recorder.is_saved, None
            if self._may_save:
                self._save(now_s)

    def _put_off(self, now_s: float) -> None:
        self._put_off_s, self._failures = now_s, 0
        self._recorder.set_counter(_UNFINISHED, 1)

    def _save(self, now_s: float) -> bool:
        self._recorder.write()  # first, since a resumed forecaster does not report its days again
        is_locked_out = not self._recorder.is_saved and self._recorder.is_busy
        if is_locked_out or not self._file.write(self.forecaster.save()):
            self._save_failed_s = now_s
            return False
        self._saved_day_s = self.forecaster.learned_until_s
        return True
