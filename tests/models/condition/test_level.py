"""The level filter and its verdict, on simulated best hours."""

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.models.condition.level import OUTAGE, SOUND, USUAL, Evidence, Level, Season
from edgepv.models.condition.season import SUMMER_DRIFT_DAYS
from edgepv.models.condition.verdict import Verdict

SUMMER, WINTER = Season(0.005), Season(0.01, dullness=1)
SNOWFALL, FROST = (WINTER._replace(snow_falls=each, snow_stays=0.93) for each in (0.5, 0.08))


def best_hours(days, share=1.0, bright=0.7, seed=0):
    random = np.random.default_rng(seed)
    sky = np.where(random.random(days) < bright, 1, random.uniform(0.1, 0.8, days))
    return list(share * sky * np.exp(random.normal(0, 0.04, days)))


def watch(*spells):
    """Each spell is a season and its days' best hours. Returns each day's level and verdict."""
    level, verdict, seen = Level(), Verdict(), []
    for season, shares in spells:
        for share in shares:
            day_s = (len(seen) + 1) * DAY_S
            level = level.predict(day_s, season).update(Evidence(np.log(share), 0.7))
            verdict = verdict.update(level, day_s)
            seen.append((level, verdict))
    return seen


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_roof_is_never_told_of_a_change(seed):
    dull = np.minimum(np.random.default_rng(seed).lognormal(np.log(0.3), 0.6, 90), 1)
    seen = watch((SUMMER, best_hours(270, seed=seed)), (WINTER, dull), (SUMMER, best_hours(30)))
    assert all(verdict.share == 1 for _, verdict in seen)
    assert seen[-1][0].share * seen[-1][0].gain == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("share", "within_days"), [(0.86, 30), (5 / 6, 25), (0.5, 12)])
def test_a_drop_is_dated_and_told_for_as_long_as_it_lasts(share, within_days):
    seen = watch((SUMMER, best_hours(60) + best_hours(400, share, seed=1) + best_hours(12, seed=2)))
    told = [verdict for _, verdict in seen[60 + within_days : 460]]
    assert all(verdict.share < 0.95 for verdict in told)
    assert told[30].share == pytest.approx(share, rel=0.06)
    assert told[0].first_s / DAY_S == pytest.approx(61, abs=4)
    assert seen[-1][1].share == 1 and seen[-1][1].since_s / DAY_S == pytest.approx(461, abs=5)


@pytest.mark.parametrize("share", [1, 5 / 6])
def test_a_drop_that_a_dull_winter_hid_is_told_in_the_next_summer(share):
    known_summer = SUMMER._replace(drift_days=SUMMER_DRIFT_DAYS)
    hazy_winter = Season(0.03, dullness=1), list(np.linspace(1, 0.7 * share, 120))
    spring = Season(0.03), list(np.linspace(0.7, 1, 30) * share)
    seen = watch(
        (SUMMER, best_hours(90)), hazy_winter, spring, (known_summer, best_hours(100, share))
    )
    assert all(verdict.share == 1 for _, verdict in seen[:240])
    assert seen[-1][1].share == pytest.approx(share, abs=0.07)


def test_a_repair_that_is_only_likely_leaves_the_told_loss_as_it_was():
    told, probability = Verdict(0.8, DAY_S, DAY_S), np.zeros_like(Level().probability)
    probability[USUAL, [SOUND - 2, SOUND]] = 0.1, 0.9
    assert told.update(Level(probability), 99 * DAY_S) == told


def test_a_level_that_is_far_too_low_is_revised_by_two_sunny_days():
    level, _ = watch((SUMMER, best_hours(60) + best_hours(60, 0.28) + [1.0, 1.0]))[-1]
    assert level.share == pytest.approx(1, abs=0.03)


def test_slow_soiling_is_drift_and_no_step():
    shares = np.array(best_hours(200)) * np.linspace(1, 0.88, 200)
    level, verdict = watch((SUMMER, shares))[-1]
    assert verdict.share == 1 and level.gain * level.share == pytest.approx(0.89, abs=0.03)


@pytest.mark.parametrize("share", [0.002, 0.03, 0.1])
def test_weeks_under_snow_leave_the_level_alone(share):
    seen = watch((SUMMER, best_hours(60)), (SNOWFALL, [share]), (FROST, [share] * 20))
    level, verdict = seen[-1]
    assert level.snow > 0.8 and level.share > 0.9 and verdict.share == 1


def test_no_output_after_the_thaw_is_an_outage():
    thaw = SUMMER._replace(snow_stays=0.2)
    level, _ = watch((SUMMER, best_hours(60)), (SNOWFALL, [1e-4] * 3), (thaw, [1e-4] * 7))[-1]
    assert level.probability[OUTAGE].sum() > 0.95


def test_a_refitted_clear_sky_changes_no_belief_about_the_output():
    level, _ = watch((SUMMER, best_hours(30)))[-1]
    assert level.refitted(np.log(1.2)).gain * 1.2 == pytest.approx(level.gain)
