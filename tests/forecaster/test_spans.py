"""What a span of the forecast rests on, and how it divides among the arrays."""

from dataclasses import replace

import pytest

from edgepv.core.site import Array, Inverter
from edgepv.core.times import HOUR_S
from tests.support.roofs import SITE, simulated_roof

EAST, WEST = Array(3, 40, 90), Array(2, 40, 270)


def forecast_of(roof, day, hour=0):
    return roof.gateway(day, hour).forecast(roof.at(day, hour), roof.at(day), roof.at(day + 7))


@pytest.mark.parametrize(("hour", "today"), [(8, "weather"), (16, "measured")])
def test_a_day_rests_on_what_most_of_its_energy_does(hour, today):
    roof = simulated_roof(3, cloudy=False)
    forecast = forecast_of(roof, 2, hour)
    days = [forecast.rests_on(roof.at(day), roof.at(day + 1)) for day in range(2, 9)]
    assert days == [today, *["weather"] * 3, *["season"] * 3]
    assert forecast.past_weather(HOUR_S).tolist() == [False] * 96 + [True] * 72


def test_a_day_that_was_neither_measured_nor_forecast_rests_on_the_season():
    roof = simulated_roof(1)
    late = replace(roof.runs[0], issue_s=roof.at(0, 20), time_s=roof.runs[0].time_s + 20 * HOUR_S)
    roof = replace(roof, runs=(late,), readings=roof.readings.between(0, 0))
    forecast = forecast_of(roof, 0, 20)
    days = [forecast.rests_on(roof.at(day), roof.at(day + 1)) for day in (0, 1)]
    assert days == ["season", "weather"]


@pytest.mark.parametrize(
    ("east", "inverters"),
    [
        (EAST, ()),
        (replace(EAST, horizon=((40, 35), (170, 35))), ()),
        (replace(EAST, inverter="small"), (Inverter("small", 0.8),)),
    ],
)
@pytest.mark.parametrize("cloudy", [False, True])
def test_an_array_s_share_is_what_it_would_make_alone(east, inverters, cloudy):
    def tomorrow(*arrays):
        roof = simulated_roof(1, replace(SITE, arrays=arrays, inverters=inverters), cloudy=cloudy)
        forecast, span = forecast_of(roof, 0), (roof.at(1), roof.at(2))
        return forecast.energy(*span).kwh, forecast.arrays_kwh(*span)

    total, shares = tomorrow(east, WEST)
    assert sum(shares) == pytest.approx(total)
    assert shares[0] == pytest.approx(tomorrow(east)[0], rel=0.04 if cloudy else 0.02)
