"""The yearly degradation, on simulated days and against RdTools itself."""

import json
import os
import subprocess
from datetime import date

import numpy as np
import pytest

from edgepv.account.degradation import degradation
from edgepv.account.summary import faults
from tests.support.kept_days import kept_day

RDTOOLS = """
import json, sys
import numpy as np, pandas as pd, rdtools
np.random.seed(0)
for series in json.load(sys.stdin):
    index = pd.Series(series.values(), pd.to_datetime(list(series)))
    rate, interval, details = rdtools.degradation_year_on_year(index)
    print(json.dumps([rate, *interval, len(details["YoY_values"])]))
"""


def ageing(days, pct_per_year=-0.8, sunny=0.5, seed=0):
    """Seasons, noise and dull days without an index, across the leap day of 2024."""
    random, numbers = np.random.default_rng(seed), np.arange(days)
    index = 0.85 * (1 + pct_per_year / 100 * numbers / 365) * (1 + 0.05 * np.sin(numbers / 58.13))
    index *= random.normal(1, 0.02, days)
    known = (random.random(days) < sunny) | (numbers == 0) | (numbers == days - 1)
    return [
        kept_day(n, first=date(2023, 1, 10), performance_index=index[n] if known[n] else None)
        for n in range(days)
    ]


def test_it_equals_rdtools():
    if not (python := os.environ.get("EDGEPV_RDTOOLS_PYTHON")):
        pytest.skip("set EDGEPV_RDTOOLS_PYTHON to a Python that has RdTools")
    roofs = [ageing(731, sunny=1), ageing(1200, -2, seed=1), ageing(2200, 0.3, 0.12, seed=2)]
    series = [{str(d.date): d.performance_index for d in r if d.performance_index} for r in roofs]
    done = subprocess.run(
        [python, "-c", RDTOOLS], input=json.dumps(series), stdout=subprocess.PIPE, text=True
    )
    for roof, line in zip(roofs, done.stdout.splitlines(), strict=True):
        rate, low, high, pairs = json.loads(line)
        ours = degradation(roof)
        assert (ours.pct_per_year, ours.pairs) == (pytest.approx(rate, abs=1e-9), pairs)
        # Both intervals are drawn at random.
        interval = ours.low_pct_per_year, ours.high_pct_per_year
        assert interval == pytest.approx((low, high), abs=0.15 * (high - low))


def test_it_finds_the_rate_from_two_years_on():
    assert degradation(ageing(729)) is None
    assert degradation(ageing(800, sunny=0.02)) is None
    assert degradation(ageing(731)).pct_per_year == pytest.approx(-0.8, abs=0.6)
    found = degradation(ageing(1800))
    assert -1.1 < found.low_pct_per_year < found.pct_per_year < found.high_pct_per_year < -0.5


def test_neither_a_failed_string_nor_a_new_source_of_the_sky_is_ageing():
    def changed_from(first, **changes):
        return [
            kept_day(n, first=sound[0].date, performance_index=0.83 * index, **changes)
            if n >= first and (index := day.performance_index)
            else day
            for n, day in enumerate(sound)
        ]

    sound = ageing(1100, sunny=1)
    faulty = changed_from(750, lost={"underperforming": 3.4})
    assert degradation(faulty).pct_per_year < -3
    assert degradation(faulty, faults(faulty)) == degradation(sound[:750])
    assert degradation(changed_from(750, sky="forecast")) == degradation(sound[:750])
