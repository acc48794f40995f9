"""The office's quick writer of weather runs gives the same bytes as the general one."""

from pathlib import Path

import numpy as np
import pytest

from edgepv.core.series import WEATHER_FIELDS, WeatherRun
from edgepv.history.folder import WEATHER_HEADER, weather_rows
from edgepv.history.table import table_bytes
from edgepv_training.office.weather_lines import weather_bytes

EDGES = [0, -0.0004, -0.001, 0.9996, 10, 100.5, 99_999, np.nan]


def random_run(rng):
    rows = int(rng.integers(1, 30))
    source = rng.choice(["open-meteo"] * 5 + ["a,b", '"', "=1", "-x", "Süd"])
    time_s = 1_780_000_200 + 900 * rng.integers(1, 4, rows).cumsum()
    fields = {}
    for name in rng.choice(list(WEATHER_FIELDS), 3):
        values = rng.normal(size=rows) * 10.0 ** rng.integers(-2, 6)
        fields[str(name)] = np.where(rng.random(rows) < 0.3, rng.choice(EDGES, rows), values)
    return WeatherRun(str(source), 1_780_000_007, time_s, 900, fields)


@pytest.mark.parametrize("name", ["weather.csv", "weather.csv.gz"])
def test_any_run_is_written_as_an_export_writes_it(name):
    rng = np.random.default_rng(0)
    for run in (random_run(rng) for _ in range(100)):
        rows = weather_rows([run], WEATHER_FIELDS)
        assert weather_bytes(Path(name), [run]) == table_bytes(
            Path(name), rows, len(WEATHER_HEADER)
        )
