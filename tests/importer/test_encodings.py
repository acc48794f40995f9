"""An export's letters, in whichever code page Windows saved them."""

import pytest

from edgepv.importer.sheets import read_sheets

ROWS = "".join(f"01.06.2025 {hour:02}:00;{hour * 37},5\r\n" for hour in range(24))
HEADINGS = {
    "cp1250": ["Čas;Výroba FVE (W);Spotřeba (W)", "Czas;Zużycie (kWh);Sieć", "Idő;Termelés"],
    "cp1251": ["Время;Мощность (W)"],
    "cp1252": [
        "Zeit;Süd",
        "Date;Énergie (Wh)",
        "Tid;Solceller på tak øst (W)",
        "Data;Produção",
        "t;°C;W/m²",
    ],
    "cp1254": ["Zaman;Üretim (kWh);Tüketim;Güç"],
    "cp932": ["日時;発電(kW)"],
    "cp949": ["시간;발전량(kWh)"],
    "gb18030": ["时间;发电功率(W)"],
    "big5": ["時間;發電功率(W)"],
    **{
        name: ["time;power", "Čas;Výkon", "时间;功率"]
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


def heading_of(folder, data, encoding=None):
    (path := folder / "export.csv").write_bytes(data)
    return ";".join(read_sheets(path, encoding)[0].rows.head(1)[0])


@pytest.mark.parametrize("encoding", HEADINGS)
@pytest.mark.parametrize("days", [1, 400])
def test_a_heading_keeps_its_letters(tmp_path, encoding, days):
    for heading in HEADINGS[encoding]:
        assert heading_of(tmp_path, f"{heading}\r\n{ROWS * days}".encode(encoding)) == heading


def test_the_zero_bytes_of_a_power_cut_do_not_hide_the_code_page(tmp_path):
    data = f"Zeit;Süd\r\n{ROWS}{chr(0) * 300}{ROWS}".encode("cp1252")
    assert heading_of(tmp_path, data) == "Zeit;Süd"


def test_any_other_encoding_can_be_named(tmp_path):
    assert heading_of(tmp_path, f"Ώρα;Ισχύς\n{ROWS}".encode("cp1253"), "cp1253") == "Ώρα;Ισχύς"
