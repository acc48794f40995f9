"""The forecaster: told of readings and weather, asked for forecasts.

It has no clock, file, socket or thread. It learns once a day, when it first hears of a time past
solar midnight, so what it knows does not depend on how often it is asked.
"""

from collections.abc import Callable

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_DAY, ceil_to, floor_to
from edgepv.forecaster import findings as notices
from edgepv.forecaster.forecast import Basis, Forecast
from edgepv.forecaster.report import Report
from edgepv.forecaster.state import Memory, load_memory, save_memory
from edgepv.models import stages
from edgepv.models.day_ahead.cache import Planner
from edgepv.models.daylight import solar_day_start
from edgepv.models.nowcast import joining as live_stage
from edgepv.models.quality.readings import Recent, no_readings, write_slots
from edgepv.models.quality.screening import Fault, Screened
from edgepv.models.quantiles import Calibration
from edgepv.models.study import ceiling_pu, study_day
from edgepv.models.trained.ensemble import Panel
from edgepv.models.trained.inputs import Models, TrainingExample
from edgepv.physics.sun import SunSource

DEFAULT_HORIZON_S = 72 * HOUR_S
MAX_HORIZON_S = 16 * DAY_S
MAX_NEIGHBOURS = 64


class Forecaster:
    def __init__(
        self,
        site: Site,
        sun: SunSource,
        models: Models | None = None,
        state: bytes | None = None,
        on_example: Callable[[TrainingExample], None] | None = None,
    ) -> None:
        self.site = site
        self._sun = sun
        self._on_lesson = on_example
        self._memory = Memory() if state is None else load_memory(state, site)
        self._planner = self._new_planner()
        self._neighbours: dict[str, Floats] = {}
        self._calibration: Calibration | None = None
        self._screened: Screened | None = None
        self._outlines: dict[tuple[int, int | None], stages.Outline] = {}
        self._panel: Panel | None = None
        self.use_models(models)

    @property
    def clock_s(self) -> int:
        """The latest time that it was told of."""
        return self._memory.clock_s

    @property
    def learned_until_s(self) -> int:
        return self._memory.today_s

    def save(self) -> bytes:
        """What `state` takes."""
        return save_memory(self._memory, self.site)

    def use_models(self, models: Models | None) -> None:
        self._outlines.clear()
        self._panel = None
        if models is not None:
            self._memory.standing = self._memory.standing.succeeded_by(models)
            self._panel = Panel(models, self._memory.standing)

    def add_weather(self, run: WeatherRun) -> None:
        self._advance(run.issue_s)
        self._planner.add_weather(run)
        self._outlines.clear()
        self._screened = None

    def add_readings(self, readings: Readings) -> None:
        """Readings of a day that has been learned already are ignored."""
        while len(readings.time_s):
            self._advance(int(readings.time_s[0]))
            tomorrow_s = self._memory.today_s + DAY_S
            part = readings.between(-np.inf, tomorrow_s + readings.step_s - 1)
            self._memory.recent.write(part, self._memory.today_s, self.site.capacity_w)
            self._screened = None
            end_s = int(part.time_s[-1]) + part.step_s
            self._advance(end_s)
            if end_s > tomorrow_s:  # the last reading spans midnight
                self._memory.recent.write(part, self._memory.today_s, self.site.capacity_w)
            readings = readings.between(end_s, np.inf)

    def add_neighbour(self, name: str, readings_pu: Readings) -> None:
        """Another site's output per unit of its capacity. Its stamps do not move the clock."""
        if name not in self._neighbours and len(self._neighbours) < MAX_NEIGHBOURS:
            self._neighbours[name] = no_readings(3)
        if name in self._neighbours:
            start_s = self._memory.today_s - DAY_S
            write_slots(self._neighbours[name], start_s, readings_pu, readings_pu.power_w)

    def forecast(
        self, now_s: float, start_s: int | None = None, end_s: int | None = None, live: bool = True
    ) -> Forecast:
        """From `start_s` (now; a day back at most) to `end_s` (72 h on).

        Past slots hold what was measured. With `live` off, today's readings are left out.
        """
        now_s = int(now_s)
        start_s = floor_to(now_s if start_s is None else start_s, SLOT_S)
        end_s = ceil_to(now_s + DEFAULT_HORIZON_S if end_s is None else end_s, SLOT_S)
        if now_s < self._memory.today_s:
            self._move_to(solar_day_start(now_s, self.site.longitude), None)
        self._advance(now_s)
        origin_s = self._memory.today_s - DAY_S
        if (
            not min(origin_s, now_s - DAY_S - HOUR_S)
            <= start_s
            <= end_s
            <= now_s + MAX_HORIZON_S + DAY_S
        ):
            raise InputError("a forecast reaches from one day back to 16 days ahead")
        now = (now_s - origin_s) // SLOT_S
        ahead = self._outline(max((end_s - 1 - self._memory.today_s) // DAY_S, 0), now // 12 - 24)
        # Room for a nowcast that runs past the last day.
        rows = np.zeros((4, len(ahead.tier) + SLOTS_PER_DAY))
        rows[:, : len(ahead.tier)] = ahead.power_pu, ahead.error_pu, ahead.clear_pu, ahead.most_pu
        group = np.append(ahead.tier, np.zeros(SLOTS_PER_DAY, dtype=np.int64))
        if live:
            live_stage.correct(
                rows, group, now, self._memory, self._planner.plan(0), ahead, self._today(),
                self._panel, self._neighbours,
            )  # fmt: skip
        if self._calibration is None:
            self._calibration = self._memory.bands.calibration()
        # A local day of 25 hours can begin before yesterday's solar midnight: that is night too.
        span = np.maximum(np.arange(start_s - origin_s, end_s - origin_s, SLOT_S) // SLOT_S, 0)
        rows_w = np.minimum(rows[:, span] * self.site.capacity_w, self.site.limit_w)
        return Forecast(now_s, start_s, self._basis(now_s), rows_w, group[span], self._calibration)

    def report(self) -> Report:
        memory = self._memory
        faults = Fault(0)
        for each in memory.diary.faults_within(1, memory.today_s):
            faults |= each
        if not np.isnan(memory.recent.raw_pu).all():
            faults |= self._today().faults
        curtailed = [
            f for f in memory.diary.faults_within(30, memory.today_s) if f & Fault.CURTAILED
        ]
        return Report(
            days_learned=memory.days_learned,
            findings=tuple(
                notices.findings(self.site, memory.survey, memory.level, len(curtailed))
            ),
            warnings=tuple(notices.warnings(faults, memory.level, memory.clock_s)),
            accuracy=memory.diary.accuracy(),
            days=memory.diary.days(self.site.capacity_w),
            source_weights=self._source_weights(),
            model_weights=self._panel.weights if self._panel else {},
            model_failure=self._panel.failure if self._panel else None,
        )

    def _new_planner(self) -> Planner:
        memory = self._memory
        return Planner(memory.survey.apply(self.site), self._sun, memory.day_ahead, memory.today_s)

    def _advance(self, time_s: int) -> None:
        memory = self._memory
        if time_s >= memory.today_s + DAY_S or not memory.clock_s:
            finished = None
            if not np.isnan(memory.recent.raw_pu).all():
                finished = study_day(
                    self.site, memory, self._planner, self._panel, self._neighbours, self._on_lesson
                )
            self._move_to(solar_day_start(time_s, self.site.longitude), finished)
        memory.clock_s = max(memory.clock_s, time_s)

    def _move_to(self, today_s: int, finished: Screened | None) -> None:
        """To another day. Moving back, as after a wrong clock, keeps all that was learned."""
        memory = self._memory
        next_day = today_s == memory.today_s + DAY_S
        back = today_s < memory.today_s
        memory.recent = Recent(last_end_s=0 if back else memory.recent.last_end_s)
        if next_day and finished:
            memory.recent.yesterday_seen_pu = finished.seen_pu
            memory.recent.yesterday_sound_pu = finished.sound_pu
        self._neighbours = {
            name: np.append(slots[SLOTS_PER_DAY:], no_readings())
            for name, slots in self._neighbours.items()
            if next_day and not np.isnan(slots[SLOTS_PER_DAY:]).all()
        }
        memory.today_s = memory.clock_s = today_s
        self._planner.move_to(today_s)
        if memory.survey.apply(self.site) != self._planner.site:
            self._planner = self._new_planner()
        self._outlines.clear()
        self._calibration = self._screened = None

    def _today(self) -> Screened:
        if self._screened is None:
            self._screened = stages.screen_today(self._memory, self._planner.plan(0))
        return self._screened

    def _outline(self, last_day: int, hour: int) -> stages.Outline:
        panel = self._panel if self._panel and self._panel.models.hour_models else None
        key = (last_day, hour if panel else None)
        if key not in self._outlines:
            plans = [self._planner.plan(day) for day in range(-1, last_day + 1)]
            corrected = None
            if panel:
                corrected = panel.hours(stages.view_hours(self._memory, plans, self._today(), hour))
            ceiling = ceiling_pu(self.site, self._memory)
            self._outlines = {key: stages.outline(plans, corrected, ceiling)}
        return self._outlines[key]

    def _basis(self, now_s: int) -> Basis:
        memory = self._memory
        hour = (now_s - memory.today_s) // HOUR_S
        tapes = {
            name: source.tape
            for name, source in memory.day_ahead.sources.items()
            if source.tape.reaches(hour)
        }
        issued_s = max((s.tape.issue_s for s in memory.day_ahead.sources.values()), default=0)
        return Basis(
            weather_age_s=max(now_s - issued_s, 0) if issued_s else None,
            reading_age_s=max(now_s - end_s, 0) if (end_s := memory.recent.last_end_s) else None,
            model=self._panel.models.name if self._panel and not self._panel.failure else None,
            sources=tuple(tapes),
        )

    def _source_weights(self) -> dict[str, float]:
        sources = self._memory.day_ahead.sources
        if not sources:
            return {}
        plan = self._planner.plan(0)
        shares = plan.weights[1:] @ (plan.clear_pu + 1e-9)
        return dict(zip(sources, map(float, shares / max(shares.sum(), 1e-12)), strict=True))
