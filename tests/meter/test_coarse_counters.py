"""A counter in whole or tenths of kWh, on a simulated roof of 5 kWp."""

import numpy as np
import pytest

from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.physics.almanac import sun_height
from tests.support.meters import T0, means, meter, send

PLACE = Site("roof", 52, 5, "Europe/Amsterdam", arrays=(Array(5),))
MIDNIGHT_S = 14 * HOUR_S  # after T0
SECONDS = np.arange(MIDNIGHT_S, MIDNIGHT_S + 2 * DAY_S, SLOT_S)
CLEAR_W = 4500 * np.maximum(sun_height(PLACE, T0 + SECONDS + SLOT_S / 2), 0) ** 1.3
SECOND_DAY = SECONDS >= MIDNIGHT_S + DAY_S


def stored(true_w, step_kwh, every_s, sends=lambda count, last, power_w: True, first_s=MIDNIGHT_S):
    """The readings, NaN where there is none, and the codes of all warnings."""
    m, found, codes, last = meter('topic = "pv"\nunit = "kWh"'), {}, set(), None
    made_kwh = 7310.4 + np.r_[0, np.cumsum(true_w)[:-1]] / 12_000
    for second in range(first_s + 10, SECONDS[-1], every_s):
        count = f"{np.interp(second, SECONDS, made_kwh) // step_kwh * step_kwh:.1f}"
        if sends(count, last, np.interp(second, SECONDS, true_w)):
            send(m, (second, "pv", count))
        last = count
        found |= means(m, second)
        codes |= {notice.code for notice in m.warnings(T0 + second)}
    return np.array([found.get(second, np.nan) for second in SECONDS.tolist()]), codes


SENDERS = {
    "always": lambda count, last, power_w: True,
    "on change": lambda count, last, power_w: count != last,
    "by day": lambda count, last, power_w: power_w > 5,
}


@pytest.mark.parametrize("sends", SENDERS)
@pytest.mark.parametrize(("step_kwh", "every_s"), [(1, 600), (1, 60), (0.1, 300)])
def test_a_clear_day_and_a_dull_one_show_neither_clouds_nor_an_outage(step_kwh, every_s, sends):
    true_w = CLEAR_W * np.where(SECOND_DAY, 0.15, 1)
    power_w, codes = stored(true_w, step_kwh, every_s, SENDERS[sends])
    assert not codes
    noon = CLEAR_W / CLEAR_W.max() > 0.7
    share = power_w / np.maximum(true_w, 1)
    assert np.std(share[noon & ~SECOND_DAY]) < 0.12
    assert np.all(share[noon] > 0.5) and np.nanmax(power_w) < 1.25 * true_w.max()
    assert not np.any(power_w[CLEAR_W == 0] > 20)
    assert np.nansum(power_w) / 12_000 == pytest.approx(true_w.sum() / 12_000, abs=1.5 * step_kwh)


def test_a_roof_that_stops_is_still_seen_to_give_nothing():
    power_w, _ = stored(np.where(SECOND_DAY, 0, CLEAR_W), 1, 600)
    assert np.all(power_w[SECOND_DAY & (CLEAR_W > 0)] == 0)


def test_a_step_just_after_a_start_is_no_burst():
    for minute in range(0, 20, 3):
        first_s = MIDNIGHT_S + 11 * HOUR_S + 60 * minute
        power_w, codes = stored(CLEAR_W, 1, 120, first_s=first_s)
        assert np.nanmax(power_w) <= 5000 and not codes
