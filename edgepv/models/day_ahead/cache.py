"""The plans of the days around today, each worked out once until something changes it."""

from collections.abc import Iterable

import numpy as np

from edgepv.core.series import Floats, Ints, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.models.day_ahead.features import weather_terms
from edgepv.models.day_ahead.model import DayAhead, Opinion, Plan
from edgepv.models.day_ahead.weather_buffer import DAYS_AHEAD, DAYS_BEHIND, TIERS
from edgepv.models.daylight import Daylight, daylight, outlook
from edgepv.physics.sun import SunSource


class Planner:
    """Holds nothing that cannot be worked out again. Days count from today."""

    def __init__(self, site: Site, sun: SunSource, model: DayAhead, today_s: int) -> None:
        self.site = site
        self._sun = sun
        self._model = model
        self._today_s = today_s
        self._daylight: dict[int, Daylight] = {}
        self._opinions: dict[int, dict[int, Opinion]] = {}
        self._plans: dict[int, Plan] = {}

    def add_weather(self, run: WeatherRun) -> None:
        source = self._model.source(run.source)
        if source is None or run.issue_s < source.tape.issue_s:
            return
        member = 1 + list(self._model.sources).index(run.source)
        for day in source.tape.write(run, self._today_s - DAYS_BEHIND * DAY_S, self._sun):
            self._opinions.get(int(day) - DAYS_BEHIND, {}).pop(member, None)
        self._plans.clear()

    def move_to(self, today_s: int) -> None:
        days = (today_s - self._today_s) // DAY_S
        self._today_s = today_s
        self._model.pass_days(days)
        kept = range(days - DAYS_BEHIND, days + DAYS_AHEAD) if days > 0 else range(0)
        self._daylight = {d - days: v for d, v in self._daylight.items() if d in kept}
        self._opinions = {d - days: v for d, v in self._opinions.items() if d in kept}
        self._opinions.pop(-DAYS_BEHIND, None)  # the day that it borrowed from has left the tape
        self._plans.clear()

    def plan(self, day: int) -> Plan:
        if day not in self._plans:
            self._plans[day] = self._model.plan(self._light(day), self._newest(day), day)
        return self._plans[day]

    def plans_by_tier(self) -> Iterable[tuple[int, Plan]]:
        """Today as it was forecast from each tier that has something to say, and from none."""
        newest = self.plan(0)
        plan = newest
        for tier in range(TIERS + 1):
            if any((o.tier < tier).any() for o in plan.opinions.values()):
                older = {m: self._opinion(0, m, tier) for m in plan.opinions if m and tier < TIERS}
                opinions = {0: newest.opinions[0], **{m: o for m, o in older.items() if o}}
                plan = self._model.plan(newest.day, opinions, 0)
            if ((plan.tier == tier) & (plan.clear_pu > 0)).any():
                yield tier, plan

    def _light(self, day: int) -> Daylight:
        if day not in self._daylight:
            start_s = self._today_s + day * DAY_S
            self._daylight[day] = daylight(self.site, self._sun(start_s, start_s + DAY_S))
        return self._daylight[day]

    def _newest(self, day: int) -> dict[int, Opinion]:
        opinions = self._opinions.setdefault(day, {})
        if 0 not in opinions:
            opinions[0] = self._form(day, None, np.full(24, TIERS))
        if -DAYS_BEHIND <= day < DAYS_AHEAD:
            for member in range(1, 1 + len(self._model.sources)):
                if member not in opinions and (opinion := self._opinion(day, member, 0)):
                    opinions[member] = opinion
        return dict(sorted(opinions.items()))

    def _opinion(self, day: int, member: int, least_tier: int) -> Opinion | None:
        tape = list(self._model.sources.values())[member - 1].tape
        values, tier = tape.read(day + DAYS_BEHIND, least_tier)
        return self._form(day, values, tier) if (tier < TIERS).any() else None

    def _form(self, day: int, values: Floats | None, tier: Ints) -> Opinion:
        light = self._light(day)
        told = outlook(light, values)
        return Opinion(told, weather_terms(light, told), tier)
