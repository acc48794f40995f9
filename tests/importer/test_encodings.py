"""An export's letters, in whichever code page Windows saved them."""

import pytest

from edgepv.importer.sheets import read_sheets
from tests.support.exports import lines, read, roof

ROWS = "".join(f"01.06.2025 {hour:02}:00;{hour * 37},5\r\n" for hour in range(24))
HEADINGS = {
    "cp1250": ["Čas;Výroba FVE (W);Spotřeba FVE (W)", "Czas;Zużycie (kWh);Sieć", "Idő;Termelés"],
    "cp1251": ["Время;Мощность (W)"],
    "cp1252": [
        "Zeit;Süd",
        "Date;Énergie (Wh)",
        "Tid;Solceller på tak øst (W)",
        "Tid;Sør (W)",
        "Heure;Première rangée (W)",
        "Tijd;Geïnstalleerd",
        "Data;Produção",
        "t;°C;W/m²",
    ],
    "cp1254": ["Zaman;Üretim (kWh);Tüketim;Güç"],
    "cp932": ["日時;発電(kW)"],
    "cp949": ["시간;발전량(kWh)"],
    "gb18030": ["时间;发电功率(W)"],
    "big5": ["時間;發電功率(W)"],
    **{
        name: ["time;power", "Čas;Výkon", "时间;功率", "Päivämäärä;Teho (W)"]
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")
    },
    # With no byte order mark.
    **{name: ["time;power", "Zeit;Süd"] for name in ("utf-16-le", "utf-16-be")},
}


def heading_of(folder, data, encoding=None):
    (path := folder / "export.csv").write_bytes(data)
    return ";".join(read_sheets(path, encoding)[0].rows.head(1)[0])


@pytest.mark.parametrize("encoding", HEADINGS)
@pytest.mark.parametrize(("days", "newline"), [(1, "\r\n"), (400, "\n"), (1, "\r")])
def test_a_heading_keeps_its_letters(tmp_path, encoding, days, newline):
    for heading in HEADINGS[encoding]:
        text = f"{heading}\r\n{ROWS * days}".replace("\r\n", newline)
        assert heading_of(tmp_path, text.encode(encoding)) == heading


def test_the_zero_bytes_of_a_power_cut_do_not_hide_the_code_page(tmp_path):
    data = f"Zeit;Süd\r\n{ROWS}{chr(0) * 300}{ROWS}".encode("cp1252")
    assert heading_of(tmp_path, data) == "Zeit;Süd"


def test_any_other_encoding_can_be_named(tmp_path):
    assert heading_of(tmp_path, f"Ώρα;Ισχύς\n{ROWS}".encode("cp1253"), "cp1253") == "Ώρα;Ισχύς"


def test_consumption_is_left_out_even_where_capitals_hide_the_code_page(tmp_path):
    day = roof("2025-06-15", 1)
    text = lines(
        "ČAS;VÝROBA FVE (W);SPOTŘEBA FVE (W)",
        day.rows(15),
        lambda row: f"{row.start:%d.%m.%Y %H:%M};{row.w:.0f};{min(row.w, 600):.0f}",
    )
    assert day.error(read(tmp_path, {"export.csv": text.encode("cp1250")})[0]) < 0.005
