"""A site folder's `observed.csv`."""

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv.history.observed import folder_observed, merge_observed
from edgepv.models.daylight import solar_day_start

START_S = parse_time("2026-06-01")


def write(folder, times_s, header="time,ghi_w_m2", cells="100"):
    rows = (f"{format_time(time_s)},{cells}" for time_s in times_s)
    (folder / "observed.csv").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize("longitude", [-179, -105, 0, 7.4, 145])
@pytest.mark.parametrize("step_s", [600, HOUR_S])
def test_a_row_is_known_an_hour_after_its_end_and_before_its_day_ends(tmp_path, longitude, step_s):
    write(tmp_path, times_s := range(START_S, START_S + 3 * DAY_S, step_s))
    runs = folder_observed(tmp_path, longitude)
    assert np.concatenate([run.time_s for run in runs]).tolist() == list(times_s)
    for run in runs:
        assert (run.source, run.step_s) == (OBSERVED, step_s)
        assert run.time_s[-1] + step_s + HOUR_S <= run.issue_s
        for time_s in run.time_s.tolist():
            day_s = solar_day_start(time_s, longitude)
            assert run.issue_s < day_s + DAY_S or time_s >= day_s + 22 * HOUR_S


def test_minutes_are_averaged_and_rows_without_irradiance_left_out(tmp_path):
    write(tmp_path, range(START_S, START_S + HOUR_S, 60), "Time,GHI W m2")
    (run,) = folder_observed(tmp_path, 0)
    assert run.step_s == 300 and run.fields["ghi_w_m2"] == pytest.approx([100] * 12)
    write(tmp_path, [START_S, START_S + HOUR_S], "time,ghi_w_m2,temp_c", ",20")
    assert folder_observed(tmp_path, 0) == []
    write(tmp_path, [])
    assert folder_observed(tmp_path, 0) == []


def test_a_file_without_irradiance_or_with_daily_rows_is_refused(tmp_path):
    write(tmp_path, [START_S], "time,temp_c")
    with pytest.raises(InputError, match=r"observed\.csv, line 1: no column ghi_w_m2"):
        folder_observed(tmp_path, 0)
    write(tmp_path, range(START_S, START_S + 9 * DAY_S, DAY_S))
    with pytest.raises(InputError, match="24 h apart"):
        folder_observed(tmp_path, 0)


def test_an_export_keeps_the_files_rows_where_it_has_none_and_writes_no_forecast(tmp_path):
    def run(source, ghi_w_m2):
        hour_s = np.array([START_S + HOUR_S])
        return WeatherRun(source, START_S + DAY_S, hour_s, HOUR_S, {"ghi_w_m2": np.r_[ghi_w_m2]})

    assert not merge_observed(tmp_path, [run("observed", 1.0)]) and not list(tmp_path.iterdir())
    write(tmp_path, range(START_S, START_S + 2 * HOUR_S, 1800), "time,ghi_w_m2,temp_c", "100,9")
    merge_observed(tmp_path, [run(OBSERVED, 200.0), run(OBSERVED, 300.0), run("icon", 400.0)])
    assert (tmp_path / "observed.csv").read_text().split() == [
        "time,ghi_w_m2,temp_c",
        "2026-06-01T00:00:00Z,100,9",
        "2026-06-01T00:30:00Z,100,9",
        "2026-06-01T01:00:00Z,300,",
    ]
