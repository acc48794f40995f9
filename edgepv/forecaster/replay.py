"""Telling a forecaster of the past in the order in which it became known."""

from collections.abc import Iterable, Iterator

from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.forecaster.forecaster import Forecaster
from edgepv.models.trained.inputs import Models, TrainingExample


def replay(
    forecaster: Forecaster, readings: Readings, runs: Iterable[WeatherRun], times_s: Iterable[int]
) -> Iterator[int]:
    """Yield each time once the forecaster knows all that was known by then, and no more.

    That is the readings that had ended and the runs that had been issued. `runs` and `times_s`
    ascend.
    """
    fed_s = float("-inf")
    waiting = iter(runs)
    run = next(waiting, None)
    for time_s in times_s:
        while run is not None and run.issue_s <= time_s:
            forecaster.add_readings(readings.between(fed_s, run.issue_s))
            fed_s = max(fed_s, run.issue_s)
            forecaster.add_weather(run)
            run = next(waiting, None)
        forecaster.add_readings(readings.between(fed_s, time_s))
        fed_s = time_s
        yield time_s


def feed(
    forecaster: Forecaster, readings: Readings, runs: Iterable[WeatherRun], until_s: int
) -> None:
    next(replay(forecaster, readings, runs, [until_s]))


def training_examples(
    site: Site,
    readings: Readings,
    runs: Iterable[WeatherRun],
    until_s: int,
    models: Models | None = None,
) -> list[TrainingExample]:
    """Return an example for each day up to `until_s`, as a new gateway would have seen it."""
    from edgepv.physics.ephemeris import sun_source  # the daemon imports this module

    found: list[TrainingExample] = []
    feed(
        Forecaster(site, sun_source(site), models, on_example=found.append), readings, runs, until_s
    )
    return found
