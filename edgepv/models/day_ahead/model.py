"""The weather-driven forecast of a solar day: each source corrected, then all blended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgepv.core.grid import coarsen, interpolate_hours, known_mean, refine
from edgepv.core.series import Floats, Ints
from edgepv.models.day_ahead.blend import MAX_SOURCES, Blend
from edgepv.models.day_ahead.regression import SEASONAL_SIZE, Learner, design
from edgepv.models.day_ahead.weather_buffer import TIERS, Tape
from edgepv.models.daylight import Daylight, Outlook
from edgepv.models.ridge import Ridge
from edgepv.models.roof.clear_sky import Envelope

# The usual size of an error before any was measured, as a share of clear sky, by tier.
_PRIOR_ERROR = np.array([0.14, 0.15, 0.17, 0.19, 0.25])
_ERROR_TERMS = len(_PRIOR_ERROR) + 9
_RECENT_KEEP = np.array([0.3, 0.8])


@dataclass(eq=False)
class Source:
    tape: Tape = field(default_factory=Tape)
    learner: Learner = field(default_factory=Learner.empty)


@dataclass(frozen=True, eq=False)
class Opinion:
    """One member's weather for a day."""

    outlook: Outlook
    terms: dict[str, Floats]
    tier: Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """A day's forecast by hour. Member 0 knows no weather; the sources follow in their order."""

    day: Daylight
    opinions: Mapping[int, Opinion]  # by member; the silent are left out
    designs: Mapping[int, Floats]
    members_pu: Floats  # (members, 24), NaN where silent
    weights: Floats  # (members, 24)
    tier: Ints  # of the freshest source; TIERS without any
    power_pu: Floats
    clear_pu: Floats
    slot_clear_pu: Floats
    error_terms: Floats
    error_pu: Floats  # the expected size of the error

    def by_slot(self, hourly_pu: Floats) -> Floats:
        """Hourly power spread over its slots: as clear sky when bright, as daylight when dull."""
        sunny = interpolate_hours(np.clip(hourly_pu / (self.clear_pu + 1e-6), 0, 1))
        shape = sunny * self.slot_clear_pu + 0.3 * (1 - sunny) * self.day.reference_pu
        return refine(hourly_pu, shape)

    @cached_property
    def slot_pu(self) -> Floats:
        return self.by_slot(self.power_pu)

    @cached_property
    def slot_error_pu(self) -> Floats:
        return refine(self.error_pu, self.slot_clear_pu + 0.01 * self.day.lit)

    @cached_property
    def physics_pu(self) -> Floats:
        return self.mixed({m: o.outlook.physics_pu for m, o in self.opinions.items()})

    def mixed(self, by_member: Mapping[int, Floats]) -> Floats:
        """The plain mean over the sources that speak, and member 0's value where none does."""
        told = [
            np.where(np.isnan(self.members_pu[m]), np.nan, v) for m, v in by_member.items() if m
        ]
        mean = known_mean(np.array(told), axis=0) if told else by_member[0]
        return np.where(self.tier < TIERS, mean, by_member[0])


@dataclass(eq=False)
class DayAhead:
    sources: dict[str, Source] = field(default_factory=dict)
    seasonal: Learner = field(default_factory=lambda: Learner.empty(SEASONAL_SIZE))
    blend: Blend = field(default_factory=Blend)
    envelope: Envelope = field(default_factory=Envelope)
    # The first of each pair is for hours with weather, the second for those without.
    error: Ridge = field(default_factory=lambda: Ridge.empty(2, _ERROR_TERMS))
    error_weights: Floats = field(default_factory=lambda: np.array([_error_prior()] * 2))
    # Each member's error over the last day and week, as a share of clear sky.
    recent: Floats = field(default_factory=lambda: np.zeros((MAX_SOURCES + 1, len(_RECENT_KEEP))))

    @property
    def learners(self) -> list[Learner]:
        return [self.seasonal, *(source.learner for source in self.sources.values())]

    def source(self, name: str) -> Source | None:
        """The source of that name. Past the limit, a new one needs another to have gone silent."""
        if name not in self.sources and len(self.sources) == MAX_SOURCES:
            gone = next((n for n, s in self.sources.items() if np.isnan(s.tape.values).all()), None)
            if gone is None:
                return None
            self.sources = dict(
                (name, Source()) if old == gone else (old, source)
                for old, source in self.sources.items()
            )
        if name not in self.sources:
            self.sources[name] = Source()
        return self.sources[name]

    def plan(self, day: Daylight, opinions: Mapping[int, Opinion], days_ahead: int) -> Plan:
        slot_clear = self.envelope.clear_pu(day)
        clear = coarsen(slot_clear)
        learners = self.learners
        members = np.full((len(learners), 24), np.nan)
        tiers = np.full((len(learners), 24), TIERS)
        designs = {}
        for member, opinion in opinions.items():
            recent = self.recent[member] * (_RECENT_KEEP**days_ahead if days_ahead >= 0 else 0)
            x = design(day, opinion.outlook, opinion.terms if member else None, clear, recent)
            designs[member] = x
            members[member] = np.where(opinion.outlook.known, learners[member].predict(x), np.nan)
            tiers[member] = np.where(opinion.outlook.known, opinion.tier, TIERS)
        members = np.minimum(
            members, 1.25 * np.maximum(clear, day.hour_clear_pu) + 0.02 * (clear > 0)
        )
        weights = np.empty_like(members)
        pattern = (TIERS + 1) ** np.arange(len(tiers)) @ tiers
        for each in set(pattern.tolist()):
            hours = pattern == each
            weights[:, hours] = self.blend.weights(tiers[:, hours.argmax()])[:, None]
        power = (weights * np.nan_to_num(members)).sum(axis=0)
        tier = tiers.min(axis=0)
        x = _error_terms(power, clear, tier, members, weights)
        error = (x * self.error_weights[(tier == TIERS).astype(int)]).sum(axis=1)
        error = np.maximum(error, 0.025 * clear + 0.002 * (clear > 0))
        return Plan(
            day, opinions, designs, members, weights, tier, power, clear, slot_clear, x, error
        )

    def pass_days(self, days: int) -> None:
        """Whether they were learned from or not; or go back, after a wrong clock."""
        self.recent *= _RECENT_KEEP ** abs(days)
        for source in self.sources.values():
            source.tape.advance(days)

    def learn_record(self, plan: Plan, tier: int, target_pu: Floats) -> None:
        """From a plan of one tier alone, before its day is learned."""
        if tier < TIERS:
            self.blend.learn(tier, plan.members_pu, target_pu)
        size = np.abs(target_pu - plan.power_pu)
        both = np.full((2, 24), np.nan)
        both[int(tier == TIERS)] = size
        self.error.learn(plan.error_terms[None], both, 1 / (plan.clear_pu + 0.1), 1.0)

    def learn(self, plan: Plan, target_pu: Floats) -> None:
        learners = self.learners
        for member, x in plan.designs.items():
            miss = target_pu - plan.members_pu[member]
            known = ~np.isnan(miss)
            if known.any():
                share = miss[known].sum() / (plan.clear_pu[known].sum() + 0.5)
                self.recent[member] += (1 / _RECENT_KEEP - 1) * share  # `pass_days` fades it
                learners[member].learn(x, np.where(known, target_pu, np.nan), plan.clear_pu)
        self.error.fade(0.99)
        self.error_weights = self.error.solve(1.0, _error_prior())


def _error_prior() -> Floats:
    return np.pad(_PRIOR_ERROR, (0, _ERROR_TERMS - len(_PRIOR_ERROR)))


def _error_terms(
    power_pu: Floats, clear_pu: Floats, tier: Ints, members_pu: Floats, weights: Floats
) -> Floats:
    share = np.minimum(power_pu / (clear_pu + 0.005), 1.2)
    day_share = np.full(24, power_pu.sum() / (clear_pu.sum() + 0.005))
    discord = np.sqrt((weights * np.nan_to_num(members_pu - power_pu) ** 2).sum(axis=0))
    shares = [
        *(tier == np.arange(TIERS + 1)[:, None]),
        *np.exp(-0.5 * ((share - np.array([[0.1], [0.5], [0.9]])) / 0.2) ** 2),
        share - 0.6,
        day_share - 0.6,
        4 * day_share * (1 - day_share) - 0.8,
        np.abs(share - day_share),
    ]
    return np.vstack([np.array(shares) * clear_pu, discord, 0.1 * np.sqrt(clear_pu)]).T
