import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv_training.fleet.data.folder import read_fleet, write_fleet
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

SITES = "site,latitude,longitude,capacity_w\nbarn,47.5,8.25,4000\nmill,,,6000\n"
POWER = """time,barn,mill
2026-06-01T10:00:00Z,1000.5,2000
2026-06-01T10:15:00Z,,2100
2026-06-01T10:30:00Z,1200,2200
2026-06-01T11:00:00Z,1300,2300
"""
EXPECTED_W = [[1000.5, np.nan, 1200, np.nan, 1300], [2000, 2100, 2200, np.nan, 2300]]


def read(folder, sites=SITES, power=POWER, encoding="utf-8"):
    (folder / "sites.csv").write_text(sites, encoding)
    (folder / "power.csv").write_text(power, encoding)
    return read_fleet(folder)


def test_a_written_fleet_reads_back(tmp_path):
    fleet = punch(simulate(Scenario(sites=3, days=3, weather=True)), hours=2, within=(6, 18))
    write_fleet(tmp_path, fleet)
    found = read_fleet(tmp_path, weather=True)
    assert (found.members, found.simulated, found.start_s) == (fleet.members, True, fleet.start_s)
    assert np.array_equal(found.power_w, fleet.power_w, equal_nan=True)
    ours, theirs = (each.runs["sim2"][1].fields["ghi_w_m2"] for each in (fleet, found))
    assert np.allclose(ours, theirs)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (lambda text: text.replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: "Our fleet\n\n" + text + "\n,,\n", "utf-8"),
        (lambda text: text.replace("time,barn,mill", "Time, Barn, MILL"), "utf-8"),
        (lambda text: text.replace("\n", ",checked\n"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, change, encoding):
    fleet = read(tmp_path, change(SITES), change(POWER), encoding)
    assert [(m.name, m.latitude) for m in fleet.members] == [("barn", 47.5), ("mill", None)]
    assert fleet.step_s == 900 and np.array_equal(fleet.power_w, EXPECTED_W, equal_nan=True)


@pytest.mark.parametrize(
    ("sites", "power", "words"),
    [
        (SITES + "Barn,1,1,500\n", POWER, "line 4.*listed twice"),
        (SITES + "total,1,1,500\n", POWER, "no site can be named"),
        (SITES + "../up,1,1,500\n", POWER, "line 4"),
        (SITES.replace("8.25", ""), POWER, "line 2.*both latitude and longitude"),
        (SITES.replace("4000", "4.5"), POWER, "rated power in W"),
        (SITES.replace("latitude", "lat"), POWER, "latitude"),
        (SITES, POWER.replace("barn,mill", "a,b"), "no column is named after a site"),
        (SITES, POWER.replace("1200", "lots"), "line 4"),
        (SITES, "time,barn,mill\n", "no readings"),
    ],
)
def test_a_wrong_folder_is_named_with_its_cause(tmp_path, sites, power, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, sites, power)


def test_unknown_columns_and_wrong_units_are_warned_of(tmp_path, caplog):
    read(tmp_path, SITES.replace("6000", "60"), POWER.replace("barn", "shed"))
    for words in ("not in sites.csv: shed", "no column for barn", "not both in W for mill"):
        assert words in caplog.text


def test_a_filled_value_is_a_gap_unless_a_reading_has_replaced_it(tmp_path):
    (tmp_path / "filled.csv").write_text("time,barn,mill\n2026-06-01T10:30:00Z,1200,1777\n")
    assert np.array_equal(read(tmp_path).power_w[:, 2], [np.nan, 2200], equal_nan=True)


def test_a_column_with_only_thousands_points_follows_the_other_columns(tmp_path):
    sites = "site;latitude;longitude;capacity_w\nbarn;47,5;8,25;4.000\nmill;;;12.000\n"
    power = "time;barn;mill\n2026-06-01T10:00Z;1.000,5;2.000\n2026-06-01T10:15Z;n.a.;2.100\n"
    fleet = read(tmp_path, sites, power)
    assert fleet.capacity_w.tolist() == [4000, 12000]
    assert np.array_equal(fleet.power_w, [[1000.5, np.nan], [2000, 2100]], equal_nan=True)
