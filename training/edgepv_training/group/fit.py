"""From several roofs' histories to one bundle for a new roof.

The regression's prior pools what the members' gateways have learned. The other parts are fitted on
the errors that a new gateway still makes with that prior: each member is replayed for some weeks
from an empty start, with the prior of the other members. A part is kept only if it helps on the
later days of sites that were left out of the fit.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.bundles import Manifest, pack_bundle
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, format_date
from edgepv.history.intervals import as_measured
from edgepv.models.ridge import Ridge
from edgepv.models.trained.part import Part
from edgepv_training.group.first_weeks import WEEK_S, FirstWeek, first_week, week_starts_s
from edgepv_training.group.members import HISTORY_S, Member, learned
from edgepv_training.group.priors import fit_band_prior, fit_regression_prior
from edgepv_training.group.validation import NO_METER, PRIOR_PART, Losses, score_week
from edgepv_training.progress import Announce, silent
from edgepv_training.site.dataset import has_forecast
from edgepv_training.site.fit import (
    HELD_OUT_SHARE,
    LEAST_DAYS,
    MOST_HELD_OUT_DAYS,
    Options,
    TooLittleHistory,
)
from edgepv_training.site.held_out import Gain
from edgepv_training.site.mar import fit_mar

# More members would add time but little accuracy. A larger group is sampled at even intervals.
MAX_MEMBERS = 32
# Sites are left out one at a time, or in a larger group a share at a time.
MAX_FOLDS = 4
# The number of first weeks, over all members, on which the parts are fitted and scored.
FITTED_WEEKS, SCORED_WEEKS = 48, 16

Sums = Mapping[str, Ridge]


@dataclass(frozen=True, eq=False)
class FittedGroup:
    data: bytes  # the bundle's file
    manifest: Manifest
    parts: Mapping[str, Part]
    held_out_from_s: int
    gains: Mapping[str, Gain]  # by part, and with no meter
    notes: tuple[str, ...]


def fit_group(
    members: Sequence[Member],
    options: Options,
    *,
    until_s: int | None = None,
    announce: Announce = silent,
) -> FittedGroup:
    if options.blend or options.reconcile or options.gap in ("lstm", "both"):
        raise InputError(
            "a group's bundle holds no network; use --gap xgboost or --gap none, "
            "without --blend and --reconcile"
        )
    options.require_libraries()
    notes: list[str] = []
    members = _usable(members, until_s, notes)
    split_s, end_s = _split_s(members), max(int(m.days_s[-1]) for m in members) + DAY_S
    earlier, latest = [], []
    for member in members:
        announce(f"replaying {member.site.name}")
        before, after = learned(member, [split_s, end_s])
        earlier.append(before)
        latest.append(after)

    gains = _validate(members, earlier, split_s, options, announce)
    for name, gain in gains.items():
        if name != NO_METER and not gain.helps:
            notes.append(gain.why_left_out(name))
    kept = {name for name, gain in gains.items() if gain.helps}
    announce("fitting on all sites and days")
    weeks = _first_weeks(members, latest if PRIOR_PART in kept else None, end_s)
    fitted = _fit_parts(members, latest, [week for own in weeks for week in own], options)
    parts = {name: part for name, part in fitted.items() if name in kept}
    if not parts:
        raise InputError(
            "no part helped the sites that were left out, so there is no bundle; "
            "group roofs with a similar climate and the same weather sources, or add history"
        )
    if PRIOR_PART in parts:
        notes.append(f"it serves the weather sources {', '.join(parts[PRIOR_PART].sources)}")
    manifest = _manifest(members, parts, end_s, gains)
    return FittedGroup(pack_bundle(manifest, parts), manifest, parts, split_s, gains, tuple(notes))


def _usable(members: Sequence[Member], until_s: int | None, notes: list[str]) -> list[Member]:
    usable = []
    for member in members:
        ends_s = member.readings.time_s[-1:] + member.readings.step_s
        end_s = int(min([*ends_s, *([] if until_s is None else [until_s])], default=0))
        member = member.between(end_s - HISTORY_S, end_s)
        if len(member.days_s) >= LEAST_DAYS:
            usable.append(member)
        else:
            notes.append(f"{member.site.name} is left out: it has {len(member.days_s)} usable days")
    if len(usable) < 2:
        raise TooLittleHistory(
            f"a group needs two sites with {LEAST_DAYS} days of both readings and weather "
            f"forecasts, and there are {len(usable)}; `edgepv-train fetch-weather` gets "
            "archived forecasts"
        )
    usable.sort(key=lambda m: (m.site.name, m.site.latitude, m.site.longitude))
    if len(usable) > MAX_MEMBERS:
        notes.append(f"{MAX_MEMBERS} of the {len(usable)} sites are used")
    chosen = np.linspace(0, len(usable) - 1, min(len(usable), MAX_MEMBERS)).round().astype(int)
    return [usable[index] for index in chosen]


def _split_s(members: Sequence[Member]) -> int:
    """Return when the held-out days begin. It is one time for all, as neighbours share weather."""
    days = np.unique(np.concatenate([member.days_s // DAY_S for member in members]))
    held = int(np.clip(HELD_OUT_SHARE * len(days), WEEK_S // DAY_S, MOST_HELD_OUT_DAYS))
    return int(min(m.days_s[m.days_s >= days[-held] * DAY_S].min(initial=2**62) for m in members))


def _validate(
    members: Sequence[Member],
    sums: Sequence[Sums],
    split_s: int,
    options: Options,
    announce: Announce,
) -> dict[str, Gain]:
    later = {
        index: days_s
        for index, m in enumerate(members)
        if len(days_s := m.days_s[m.days_s >= split_s])
    }
    folds = min(len(members), MAX_FOLDS)
    gains: dict[str, Gain] = {}
    for bare in (False, True):  # if the prior does not help, the other parts are judged without it
        weeks, losses = _first_weeks(members, None if bare else sums, split_s), Losses()
        for fold in range(folds):
            left_out = [index for index in later if index % folds == fold]
            others = [index for index in range(len(members)) if index % folds != fold]
            known = [week for index in others for week in weeks[index]]
            if not left_out or not any(has_forecast(day) for w in known for day in w.examples):
                continue
            announce(f"scoring without {', '.join(members[i].site.name for i in left_out)}")
            parts = _fit_parts(members, [sums[index] for index in others], known, options)
            for index in left_out:
                for start_s in week_starts_s(later[index], -(-SCORED_WEEKS // len(later))):
                    score_week(losses, members[index], start_s, parts, bare)
        gains |= losses.gains()
        if PRIOR_PART not in gains:
            raise TooLittleHistory(
                f"no site has a valid week from {format_date(split_s)} on, after another's; "
                "add history, or check the power's unit and sign and each site's kwp and position"
            )
        if gains[PRIOR_PART].helps:
            break
    return gains


def _first_weeks(
    members: Sequence[Member], sums: Sequence[Sums] | None, until_s: int
) -> list[list[FirstWeek]]:
    """Replay each member's first weeks, with a prior from the others' `sums` if these are given."""
    found = []
    for index, member in enumerate(members):
        others = sums and [*sums[:index], *sums[index + 1 :]]
        parts = {PRIOR_PART: fit_regression_prior(others)} if others else {}
        days_s = member.days_s[member.days_s + DAY_S <= until_s]
        starts_s = week_starts_s(days_s, -(-FITTED_WEEKS // len(members)))
        found.append([first_week(member, start_s, parts) for start_s in starts_s])
    return found


def _fit_parts(
    members: Sequence[Member], sums: Sequence[Sums], weeks: Sequence[FirstWeek], options: Options
) -> dict[str, Part]:
    from edgepv_training.site.gap_trees import fit_gap_trees  # XGBoost may be missing
    from edgepv_training.site.quantile_trees import fit_quantile_trees

    days = [day for week in weeks for day in week.examples]
    step_s = max(part.step_s for member in members for part in as_measured(member.readings))
    parts = {
        PRIOR_PART: fit_regression_prior(sums),
        "band-prior": fit_band_prior([week.band_counts for week in weeks], len(days)),
        "mar": fit_mar(days, step_s),
    }
    if options.gap != "none":
        parts["gap-trees"] = fit_gap_trees(days, options.seed, shared=True)
        parts["quantile-trees"] = fit_quantile_trees(days, options.seed, shared=True)
    return parts


def _manifest(
    members: Sequence[Member], parts: Mapping[str, Part], end_s: int, gains: Mapping[str, Gain]
) -> Manifest:
    """Make the manifest. It has whole UTC days, since a solar day's start reveals a longitude."""
    first_s = min(int(member.days_s[0]) for member in members) // DAY_S * DAY_S
    end_s = -(-end_s // DAY_S) * DAY_S
    content = b"".join(array.tobytes() for part in parts.values() for array in part.arrays.values())
    # Bundles are withdrawn by name, so two group bundles of the same day need different names.
    name = f"group-{format_date(end_s)}-{hashlib.sha256(content).hexdigest()[:6]}"
    scores = {key: value for part, g in gains.items() for key, value in g.flat(part).items()}
    return Manifest(name, "group", first_s, end_s, scores=scores, members=len(members))
