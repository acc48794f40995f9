"""Choosing the bundle in use: loading what the updater installs, and rolling back what fails."""

import logging
from contextlib import ExitStack
from pathlib import Path

from edgepv.bundles import Bundle
from edgepv.bundles.loading import counting_crashes, load_current
from edgepv.bundles.store import ModelStore, Outcome, StoredModel
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.daemon.alerts import Alerts

log = logging.getLogger(__name__)

_OUTCOME_SHOWN_S = 7 * DAY_S


class Serving:
    def __init__(self, site: Site, state: Path, alerts: Alerts) -> None:
        self._site = site
        self._store = ModelStore(state)
        self._alerts = alerts
        self._listed: StoredModel | None = None
        self._trial = ExitStack()
        self.stored: StoredModel | None = None
        self.bundle: Bundle | None = None
        self.outcome: Outcome | None = None

    def refresh(self, now_s: float) -> bool:
        """Load the current bundle if it is new, and return whether the one in use has changed."""
        before = self.stored
        try:
            while (listed := self._store.current()) != self._listed:
                self._listed = listed
                if listed != self.stored:
                    self._load(now_s)
            self._alerts.clear("models_unreadable")
        except OSError as error:
            self._alerts.add("models_unreadable", f"{self._store.folder}: {error.strerror}.")
        self.outcome = self._store.outcome()
        return self.stored != before

    def end_trial(self) -> None:
        """Stop blaming a crash on the bundle, as the process has outlived its first forecast."""
        self._trial.close()

    def give_up(self, reason: str, now_s: float) -> None:
        failed, self.stored, self.bundle = self.stored, None, None
        self.end_trial()
        if failed:
            try:
                log.warning("%s", self._store.roll_back(failed, reason, now_s))
            except OSError:
                message = f"{failed.name} is not used: {reason}."
                self._alerts.add("model_failed", message, _OUTCOME_SHOWN_S)

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        outcome = self.outcome
        went_well = outcome is None or outcome.result in ("installed", "up_to_date")
        if outcome is None or went_well or now_s - outcome.time_s > _OUTCOME_SHOWN_S:
            return ()
        return (Notice(f"update_{outcome.result}", outcome.message),)

    def _load(self, now_s: float) -> None:
        self.end_trial()
        self.stored, self.bundle = load_current(self._store, self._site, now_s) or (None, None)
        if self.stored:
            log.info("model %s serves", self.stored.name)
            try:
                self._trial.enter_context(counting_crashes(self._store, self.stored, "serving"))
            except InputError as error:
                self.give_up(str(error), now_s)
