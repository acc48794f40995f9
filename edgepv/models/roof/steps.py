"""The likeliest step in the level of a roof's bright days."""

from typing import NamedTuple

import numpy as np

from edgepv.core.series import Floats

MIN_DAYS = 10  # before a step, to know the usual level by
MAX_STEP_DAYS = 21  # what has not shown itself by then is followed as a drift
USUAL_DAYS = 28  # the usual level is that of so many days before a step
FAIR_SUNSHINE = 0.7
BRIGHT_SPREAD = 0.07  # of the logarithm of a bright day's best hour; more where there is smog
DULL_DEPTH = 0.55  # the same for the other days, which lie below
# As logarithms. The seasons do less than the first; smog and snow can do up to the second for
# days, so it takes this much more evidence.
MIN_STEP, SMALL_STEP, SMALL_STEP_CHARGE = 0.19, 0.27, 4
_STEPS = np.arange(-3.3, 3.3, 0.03)
_STEPS = _STEPS[np.abs(_STEPS) >= MIN_STEP]
_SMALL = np.abs(_STEPS) < SMALL_STEP - 1e-9


class Step(NamedTuple):
    evidence: float = 0.0
    days: int = 0  # its age
    # Its size as a logarithm: in the best hours, and in what the forecast has not yet followed.
    of_top: float = 0.0
    of_energy: float = 0.0


def likeliest_step(level: Floats, sunshine: Floats, energy: Floats, undoing: float) -> Step:
    """Levels and energies are logarithms. `undoing` is the step that would undo the last, or 0."""
    best, back = Step(), _STEPS * undoing > 0
    weather = np.where(np.isnan(sunshine), 2, sunshine > FAIR_SUNSHINE)
    for days in range(1, MAX_STEP_DAYS + 1):
        known = np.flatnonzero(~np.isnan(level[:-days]))[-USUAL_DAYS:]
        if len(known) < MIN_DAYS:
            break
        before = level[known]
        low, usual, high = np.sort(before)[(np.array([0.5, 0.75, 0.95]) * len(known)).astype(int)]
        spread = min(max(0.4 * (high - low), BRIGHT_SPREAD), 0.2)
        # A day at the usual level refutes a step down, but may be a dull one after a step up.
        if abs(level[-days] - usual) < spread and level[-days:].max() < usual + 3 * spread:
            break
        # How often, at this site, each kind of forecast is followed by a bright hour.
        bright, kinds = np.abs(before - usual) < 2 * spread, weather[known]
        chance = (np.bincount(kinds, bright, 3) + 1) / (np.bincount(kinds, minlength=3) + 3)
        chance = np.minimum(chance[weather[-days:]], 0.85)
        since = level[-days:] - usual
        densities = _log_density(since - np.append(_STEPS, 0)[:, None], spread, chance).sum(axis=1)
        evidences = densities[:-1] - densities[-1] - SMALL_STEP_CHARGE * (_SMALL & ~back)
        # Dull weeks have no level that their best hours keep to, and the sun's return is no step.
        if (np.abs(before - usual) < 2 * BRIGHT_SPREAD).sum() < max(6, len(before) / 3):
            evidences[(_STEPS > 0) & ~back] = 0
        evidence, step = evidences.max(), _STEPS[evidences.argmax()]
        if evidence > best.evidence and (bright_since := since - step > -3 * spread).any():
            # Sunshine after dull weeks is no step: the forecast expects it.
            unexpected = float(np.median(energy[-days:][bright_since]))
            if unexpected / step > 0.5:
                # Clouds only ever take away, so the brightest day tells how far up it went.
                size = min(since.max(), step + 2 * spread) if step > 0 else step
                best = Step(float(evidence), days, float(size), unexpected)
    return best


def _log_density(level: Floats, spread: float, chance_bright: Floats) -> Floats:
    """Of a day's best hour, as a logarithm over the usual. Now and then anything happens."""
    bright = np.exp(-0.5 * (level / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
    dull = np.exp(np.minimum(level / DULL_DEPTH, -level / spread)) / DULL_DEPTH
    density: Floats = np.log(chance_bright * bright + (1 - chance_bright) * dull + 0.01)
    return density
