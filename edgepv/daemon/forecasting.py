"""Turning the readings and the weather into snapshots, for one configuration of the site."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from edgepv.config import Config
from edgepv.config.weather import names_source
from edgepv.core.notice import Notice
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.state.learning import Learning
from edgepv.daemon.state.recorder import Recorder
from edgepv.daemon.state.serving import Serving
from edgepv.daemon.state.sun_cache import SunCache
from edgepv.forecaster.replay import feed
from edgepv.outputs.snapshot import MEASURED_S, Snapshot, recent_span, take_snapshot


class Forecasting:
    """The forecaster, with its sun table and its bundle.

    Everything here is loaded from the state directory, so after a clock step it is simply made
    anew.
    """

    def __init__(
        self,
        site: Site,
        state: Path,
        recorder: Recorder,
        alerts: Alerts,
        while_waiting: Callable[[], None],
        now_s: float,
    ) -> None:
        self._recorder, self._has_named_sources = recorder, False
        self._sun = SunCache(site, state, alerts, while_waiting)
        self.serving = Serving(site, state, alerts)
        try:
            self.serving.refresh(now_s)
            bundle = self.serving.bundle
            self._learning = Learning(site, state, self._sun, recorder, alerts, bundle, now_s)
        except BaseException:
            self.serving.end_trial()
            raise

    def take_in(self, readings: Readings, runs: Sequence[WeatherRun], now_s: float) -> None:
        until_s = max([int(now_s), *(run.issue_s for run in runs)])
        # Satellite data for a missed day are stamped with that day, so runs can be out of order.
        runs = sorted(runs, key=lambda run: run.issue_s)
        feed(self._learning.forecaster, readings, runs, until_s)

    def follow_models(self, now_s: float) -> bool:
        """Load a new bundle if there is one.

        Return whether it or the last update's outcome changed.
        """
        outcome = self.serving.outcome
        if changed := self.serving.refresh(now_s):
            self._learning.use_models(self.serving.bundle)
        return changed or self.serving.outcome != outcome

    def tend(self, now_s: float) -> bool:
        """Do the slow work that follows a publication. Return whether to publish again."""
        self._sun.tend(now_s)
        return self._learning.tend(now_s, self.serving.stored.path if self.serving.stored else None)

    def snapshot(
        self,
        config: Config,
        now_s: float,
        neighbours: Iterable[tuple[str, Readings]],
        warnings: Callable[[], tuple[Notice, ...]],
        attribution: tuple[str, ...],
    ) -> Snapshot:
        """Return what is to be published now. A bundle that fails is rolled back first."""
        forecaster = self._learning.forecaster
        # A gateway that starts with no weather service has nothing better than the stored runs.
        self._has_named_sources |= bool(config.weather)
        if self._has_named_sources:
            forecaster.keep_sources(partial(names_source, config.site, config.weather))
        for name, readings_pu in neighbours:
            forecaster.add_neighbour(name, readings_pu)
        measured = self._recorder.readings(now_s - MEASURED_S, now_s)
        while True:
            outcome = self.serving.outcome
            snapshot = take_snapshot(
                config, forecaster, now_s, measured, warnings(), outcome, attribution
            )
            if snapshot.report.model_failure is None:
                self.serving.end_trial()
                days = self._recorder.read_days(tuple, *recent_span(config.site, now_s))
                return replace(snapshot, recent_days=days or ())
            self.serving.give_up(snapshot.report.model_failure, now_s)
            self.serving.refresh(now_s)
            self._learning.use_models(self.serving.bundle)

    def stop(self) -> None:
        self.serving.end_trial()
        self._learning.stop()
