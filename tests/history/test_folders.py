"""Site folders: written and read back, however they were saved in between."""

import gzip
import re

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import HOUR_S, parse_time
from edgepv.history import table
from edgepv.history.folder import read_folder, read_power, read_weather, write_folder
from tests.support.exports import SITE_TOML

START_S = parse_time("2025-06-13T08:00Z")
TIME_S = START_S + HOUR_S * np.array([0, 1, 2, 3, 5, 6])
READINGS = Readings(TIME_S, HOUR_S, np.array([0, 812.5, 1234, 4321.25, 99, 7]), TIME_S == START_S)
FIELDS = {"ghi_w_m2": np.array([100, np.nan, 300.5, 400]), "temp_c": np.array([-1.5, 0, 1, 2])}
RUNS = tuple(
    WeatherRun(source, START_S - before_s, TIME_S[:4], HOUR_S, FIELDS)
    for source, before_s in (("météo", 7200), ("=cmd()", 3600), ("météo", 3600))
)


def _reversed(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


def _header_in_capitals(text):
    header, _, rows = text.partition("\n")
    return f"{header.upper()}\n{rows}"


SAVED = {
    "as written": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "gzipped": lambda text: gzip.compress(text.encode()),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "a title": lambda text: f"My roof\n\n{text}",
    "capitals": _header_in_capitals,
    "German": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": lambda text: re.sub("[^,\n]+", r'"\g<0>"', text),
    "newest first": _reversed,
    "twice over": lambda text: text + text,
    "a spreadsheet's dates": lambda text: re.sub(r"2025-06-13T(.{5}):00Z", r"13/06/2025 \1", text),
    "offsets": lambda text: re.sub(
        r"T(\d\d)(.{6})Z", lambda m: f" {int(m[1]) + 2:02}{m[2]}+02", text
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_folder_reads_back_the_same_however_it_was_saved(how, tmp_path):
    write_folder(tmp_path, SITE_TOML, READINGS, RUNS)
    for path in list(tmp_path.glob("*.csv")):
        saved = SAVED[how](path.read_text(encoding="utf-8"))
        path.unlink()
        name = path.name.upper() + ".gz" * (how == "gzipped")
        (tmp_path / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    folder = read_folder(tmp_path)
    np.testing.assert_equal(vars(folder.readings), vars(READINGS))
    np.testing.assert_equal(list(map(vars, folder.runs)), list(map(vars, RUNS)))


def test_a_source_cannot_become_a_formula(tmp_path):
    write_folder(tmp_path, SITE_TOML, READINGS, RUNS)
    assert ",=" not in (tmp_path / "weather.csv").read_text(encoding="utf-8")


def test_one_stray_byte_or_capital_does_not_split_a_source(tmp_path):
    rows = (f"2025-06-13T00:00Z,2025-06-13T0{i}:00Z,{'mM'[i % 2]}étéo,50\n" for i in range(8))
    text = "issue_time,time,source,cloud_cover_pct\n" + "".join(rows)
    (tmp_path / "weather.csv").write_bytes(text.encode() + b"# \xff\n")
    assert [run.source for run in read_weather(tmp_path / "weather.csv")] == ["météo"]


def test_rows_of_a_minute_are_averaged_and_a_change_of_step_is_followed(tmp_path):
    path = tmp_path / "power.csv"
    path.write_text("time,power_w\n" + "".join(f"{START_S + 60 * i},{i}\n" for i in range(10)))
    assert read_power(path).power_w == pytest.approx([2, 7])
    time_s = START_S + np.r_[HOUR_S * np.arange(8), 8 * HOUR_S + 900 * np.arange(12)]
    path.write_text("time,power_w\n" + "".join(f"{each},100\n" for each in time_s))
    assert (read_power(path).step_s, len(read_power(path).time_s)) == (900, 44)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("", "no readings"),
        ("2025-06-13T08:00Z,much", "line 2: power_w: 'much' is not a number"),
        ("2025-06-13T08:00Z,1\nnoon,2", "line 3: time: 'noon' is not a time"),
        ("2025-06-13T08:00Z,1\n2025-06-13T08:00Z,2", "line 3: .* another value on line 2"),
        ("2025-06-13T08:00Z,1,5", "line 2: 3 cells, but the header has 2"),
        ("2025-06-13T08:00Z,inf", "too large"),
        ("01/02/2025 08:00,1", "day or the month first"),
        ("2025-06-13,1\n2025-06-14,2", "24 h apart"),
    ],
)
def test_a_bad_row_is_named(rows, said, tmp_path):
    (tmp_path / "power.csv").write_text(f"time,power_w\n{rows}\n")
    with pytest.raises(InputError, match=said):
        read_power(tmp_path / "power.csv")


def test_a_file_that_is_missing_doubled_cut_off_or_huge_is_named(tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(SITE_TOML)
    with pytest.raises(InputError, match=r"no power\.csv"):
        read_folder(tmp_path)
    packed = gzip.compress(b"time,power_w\n" + b"\n" * 10**6)
    (tmp_path / "power.csv.gz").write_bytes(packed[:500])
    with pytest.raises(InputError, match="gzip file is damaged"):
        read_folder(tmp_path)
    (tmp_path / "power.csv.gz").write_bytes(packed)
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", 10**5)
    with pytest.raises(InputError, match="larger than the limit"):
        read_folder(tmp_path)
    (tmp_path / "power.csv").touch()
    with pytest.raises(InputError, match=r"both .* remove one"):
        read_folder(tmp_path)


def test_a_misspelt_weather_column_is_told(tmp_path, caplog):
    text = "issue_time,time,ghi_wm2,temp_c\n2025-06-13T00:00Z,2025-06-13T09:00Z,500,20\n"
    (tmp_path / "weather.csv").write_text(text)
    assert list(read_weather(tmp_path / "weather.csv")[0].fields) == ["temp_c"]
    assert "did you mean 'ghi_w_m2'" in caplog.text


def test_the_end_of_a_day_is_read_and_a_day_that_does_not_exist_is_refused(tmp_path):
    path, rows = tmp_path / "power.csv", "time,power_w\n2024-02-28T23:55:00Z,1\n"
    for midnight in ("2024-02-29T00", "2024-02-28T24"):
        path.write_text(f"{rows}{midnight}:00:00Z,2\n")
        assert read_power(path).time_s.tolist() == [1709164500, 1709164800]
    path.write_text(f"{rows}2024-02-30T00:00:00Z,2\n")
    with pytest.raises(InputError, match="line 3: time: '2024-02-30"):
        read_power(path)
