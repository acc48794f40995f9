"""Garbled and oversized exports and site folders get a message, never a traceback."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S
from edgepv.history.folder import read_power, read_weather, write_power, write_weather
from edgepv.importer import sheets
from tests.support.exports import SHAPES, read, roof
from tests.support.garbling import garbled
from tests.support.skies import fair_run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEEDS = range(4)


def require_sound(readings):
    assert len(readings.time_s) == len(readings.power_w) > 0
    assert np.all(np.diff(readings.time_s) >= readings.step_s)
    assert not np.any(readings.time_s % SLOT_S) and not readings.step_s % SLOT_S
    assert np.all(np.isfinite(readings.power_w))


def try_export(name, seeds, folder):
    made = SHAPES[name](roof(days=1))
    file, content = next(iter(made.items())) if isinstance(made, dict) else ("export", made)
    for seed in seeds:
        data = garbled(content if isinstance(content, bytes) else content.encode(), f"{name}{seed}")
        try:
            require_sound(read(folder, {file: data})[0])
        except InputError as error:
            assert str(error).startswith(str(folder)) and str(error).isprintable(), seed


@pytest.mark.parametrize("name", SHAPES)
def test_a_garbled_export_is_read_or_refused(name, tmp_path):
    try_export(name, SEEDS, tmp_path)


def try_folder(seeds, folder):
    path = folder / "file.csv"
    write_power(path, Readings(roof().time_s[100:140], SLOT_S, roof().power_w[100:140]))
    power = path.read_bytes()
    write_weather(path, [fair_run("a", hours=12), fair_run("b", hours=12)])
    weather = path.read_bytes()
    for seed in seeds:
        try:
            path.write_bytes(garbled(weather if seed % 2 else power, seed))
            if seed % 2:
                for run in read_weather(path):
                    assert run.step_s % SLOT_S == 0 and np.all(np.diff(run.time_s) >= run.step_s)
            else:
                require_sound(read_power(path))
        except InputError as error:
            assert str(error).startswith(str(path)), seed


def test_a_garbled_site_folder_is_read_or_refused(tmp_path):
    try_folder(range(200), tmp_path)


def zipped(name, content):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return data.getvalue()


REFUSED = {
    "empty": (b" \n", "the file is empty"),
    "PDF": (b"%PDF-1.7\n", "not CSV, Excel or JSON"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not CSV, Excel or JSON"),
    "archive": (zipped("day.csv", "a"), "unpack it"),
    "old workbook, cut off": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "damaged"),
    "gzip bomb": (gzip.compress(b"0" * 2 * 10**6), "larger than the limit"),
    "xlsx bomb": (zipped("xl/workbook.xml", "0" * 2 * 10**6), "unpacks to more"),
    "many cells": (b"1,2\n" * 50_000, "limit of .* cells"),
    "many columns": (b"2025-06-01 10:00" + b",1" * 3000, "limit of 2,000 columns"),
    "long cell": (b'"' + b"1" * 200_000, "separators and quotes"),
    "deep JSON": (b"[" * 100_000, "nested too deeply"),
    "deep record": (b'{"a":' * 50 + b"1" + b"}" * 50, "nested more than"),
    "many keys": (json.dumps([{str(i): 1} for i in range(600)]), "limit of 500 keys"),
    "many lists": (json.dumps({f"k{i}": [[1], [2]] for i in range(1100)}), "limit of 1,000 sheets"),
    "cut-off JSON": (b'{"values": [{"date": "2025', "is the file cut off"),
    "header alone": (b"Time,PV (W)\n", "no rows of readings"),
    "empty column": ("Time,PV (W)\n2025-06-01 10:00,\n2025-06-01 11:00,\n", "no numbers under 'PV"),
    "empty beside others": (
        "Time,PV (W),Grid (W)\n2025-06-01 10:00,-,5\n2025-06-01 11:00,-,7\n",
        "no numbers under 'PV",
    ),
    "times alone": ("Time\n2025-06-01 10:00\n2025-06-01 11:00\n", "no values beside them"),
    "no times": ("Row,PV (W)\n1,500\n2,600\n", "no column of dates and times"),
    "empty JSON": ('{"energy": {"unit": "Wh", "values": []}}', "no rows of readings"),
    "bad JSON": ('[{"t": "2025-06-01 10:00", "w": 1,}]', "line 1 column .*mend that place"),
    # Its cells are counted first. Reading it would find it damaged.
    "many cells in a workbook": (
        zipped("xl/worksheets/sheet1.xml", ("<x:row>" + "<x:c/>" * 100 + "</x:row>") * 501),
        "limit of .* cells",
    ),
    "zeros": ("Time,PV (W)\n2025-06-01 10:00,0\n2025-06-01 11:00,0\n", "only zeros or blanks"),
    "months": ("Month,kWh\n2025-04-01,400\n2025-05-01,500\n", "totals of weeks or months"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_an_export_is_refused_with_its_cause(name, tmp_path, monkeypatch):
    for limit in ("MAX_EXPORT_BYTES", "MAX_WORKBOOK_BYTES"):
        monkeypatch.setattr(sheets, limit, 10**6)
    monkeypatch.setattr(sheets, "MAX_CELLS", 50_000)
    content, said = REFUSED[name]
    with pytest.raises(InputError, match=said):
        read(tmp_path, content)
