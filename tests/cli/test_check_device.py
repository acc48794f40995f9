"""`edgepv check` with meters that are polled, and `--device` of `check` and `init`."""

import io
import socket
import tomllib

import pytest

from edgepv.cli import main
from edgepv.config import load_config
from tests.cli.test_check import check  # noqa: F401
from tests.support import devices
from tests.support.broker import free_port
from tests.support.devices import ModbusDevice, WebDevice, model, sunspec_unit
from tests.support.meters import read

INVERTER = {126: sunspec_unit(model(103, W=3200, W_SF=0, St=4), maker="SMA", product="STP 5.0")}
LOCKED_ENVOY = devices.envoy() | {"/production.json": 401}
NO_BROKER = "[http]\n[[meter]]\n"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("edgepv.meter.checking.listening._LINGER_S", 0)
    monkeypatch.setattr("edgepv.meter.modbus.client._GLANCE_S", 0.2)


@pytest.fixture
def patient(quick, monkeypatch):
    """On a busy computer, a Modbus device that answers late must not pass for a web server."""
    monkeypatch.setattr("edgepv.meter.modbus.client._GLANCE_S", 60)


def probed(capsys, address):
    status = main(["check", "--device", address])
    text = capsys.readouterr().out
    return status, text, "\n".join(x for x in text.splitlines() if x.startswith(" " * 18))


@pytest.mark.parametrize(
    ("preset", "pages"),
    [
        ("fronius", devices.fronius()),
        ("envoy", devices.envoy()),
        ("shelly", devices.shelly({"switch:0": {"apower": 3200}})),
        ("opendtu", devices.opendtu()),
    ],
)
def test_a_device_is_recognised_and_its_table_works(capsys, preset, pages):
    with WebDevice(pages) as device:
        status, text, table = probed(capsys, f"127.0.0.1:{device.port}")
        assert status == 0 and "3,200 W" in text and f'preset = "{preset}"' in table
        assert read(table.partition("\n")[2])["pv"] == 3200


def test_sunspec_is_recognised_on_any_port(capsys, patient):
    with ModbusDevice(INVERTER) as device:
        status, text, table = probed(capsys, f"127.0.0.1:{device.port}")
        assert status == 0 and "SMA STP 5.0: 3,200 W" in text and set(device.functions) == {3}
        assert read(table.partition("\n")[2])["pv"] == 3200


def test_a_page_of_json_gives_its_likeliest_field_first(capsys):
    page = {"power": 7, "grid_power": 1, "inverters": [{"pv_kw": 3.2}]}
    with WebDevice({"/s.json": page}) as device:
        table = tomllib.loads(probed(capsys, f"{device.url}/s.json")[2])["meter"][0]
    assert table == {"url": f"{device.url}/s.json", "json_path": "inverters[0].pv_kw", "unit": "kW"}


def test_an_envoy_that_needs_a_token_gets_a_table_with_its_file(capsys):
    with WebDevice(LOCKED_ENVOY) as device:
        _, text, table = probed(capsys, device.url)
    assert "needs a token" in text and 'token_file = "credentials/envoy"' in table


def test_what_is_not_recognised_gets_one_line(capsys):
    with WebDevice({}) as device:
        status, text, _ = probed(capsys, device.url)
    assert status == 1 and "it is none of" in text and text.count("\n") == 1
    status, text, _ = probed(capsys, f"127.0.0.1:{free_port()}")
    assert status == 1 and "refuses the connection" in text and text.count("\n") == 1


def test_a_polled_meter_is_checked_without_a_broker(check):  # noqa: F811
    with WebDevice(devices.fronius(3200, -700, soc_pct=55)) as device:
        status, text = check(f'{NO_BROKER}preset = "fronius"\n{device.toml}export_limit_kw = 0')
    assert status == 0 and "broker    " not in text
    assert "3,200 W" in text and "700 W to the grid" in text and "the battery at 55 %" in text


@pytest.mark.parametrize(("night", "status"), [(False, 1), (True, 0)])
def test_a_silent_device_fails_by_day_only(check, night, status):  # noqa: F811
    with ModbusDevice(INVERTER) as device:
        found = check(f'{NO_BROKER}preset = "sunspec"\n{device.toml}unit_id = 3', night)
    assert found[0] == status and "check unit_id" in found[1]


def test_a_wrong_token_fails_even_by_night(check, tmp_path):  # noqa: F811
    (tmp_path / "token").write_text("hunter2")
    with WebDevice({"/": 401}) as device:
        status, text = check(f'{NO_BROKER}url = "{device.url}"\ntoken_file = "token"', night=True)
    assert status == 1 and "refuses the token" in text and "hunter2" not in text


def test_what_run_would_refuse_fails(check):  # noqa: F811
    status, text = check(f'{NO_BROKER}url = "http://127.0.0.1:{free_port()}"\ntoken_file = "none"')
    assert status == 1 and "token_file" in text


@pytest.fixture
def init(tmp_path, monkeypatch):
    def run(flags, answers=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answers))
        site = "--name roof --timezone Europe/Paris --kwp 5 --inverter-kw 5"
        status = main(["init", str(tmp_path), *f"{site} {flags}".split()])
        return load_config(tmp_path / "site.toml") if status == 0 else status

    return run


def test_init_writes_the_devices_table_and_needs_no_broker(init, capsys, patient):
    with ModbusDevice(INVERTER) as device:
        config = init(f"--lat 45 --lon 5 --device 127.0.0.1:{device.port} --export-limit-kw 0")
    (meter,) = config.meters
    assert (meter.kind, meter.port, meter.export_limit_kw) == ("sunspec", device.port, 0)
    assert not config.needs_broker and 'preset = "sunspec"' in capsys.readouterr().err


def test_init_writes_nothing_if_no_device_answers(init, tmp_path, capsys):
    assert init(f"--lat 45 --lon 5 --device 127.0.0.1:{free_port()}") == 1
    assert not (tmp_path / "site.toml").exists() and capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("by_flag", [True, False])
def test_init_asks_around_a_device(init, monkeypatch, by_flag):
    monkeypatch.setenv("TZ", "Europe/Paris")
    with WebDevice(devices.fronius()) as device:
        if by_flag:
            config = init(f"--device {device.url}", "45.17, 5.7\n\n")
        else:
            config = init("", f"45.17, 5.7\n\n\n127.0.0.1:{free_port()}\n{device.url}\n\n")
    assert config.meters[0].kind == "fronius" and config.needs_broker != by_flag


@pytest.mark.parametrize(("serials", "units"), [("ABC", [1, 2, 3]), ("AAA", [None])])
def test_each_inverter_at_the_address_gets_a_table(init, capsys, patient, serials, units):
    inverter = model(103, W=1000, W_SF=0, St=4)
    chain = {n: sunspec_unit(inverter, serial=serial) for n, serial in enumerate(serials, 1)}
    with ModbusDevice(chain | {4: sunspec_unit(model(213, W=5.0), serial="M")}) as device:
        config = init(f"--lat 45 --lon 5 --device 127.0.0.1:{device.port} --export-limit-kw 0")
        _, text, tables = probed(capsys, f"127.0.0.1:{device.port}")
    assert [meter.unit_id for meter in config.meters] == units
    assert f"{len(units)},000 W" in text and len(tomllib.loads(tables)["meter"]) == len(units)


def test_a_request_is_waited_for_until_its_failure_has_a_cause(check, monkeypatch):  # noqa: F811
    monkeypatch.setattr("edgepv.cli.check_meters.LISTEN_S", 0.1)
    monkeypatch.setattr("edgepv.meter.modbus.client.ANSWER_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        host = f"127.0.0.1:{mute.getsockname()[1]}"
        status, text = check(f'{NO_BROKER}preset = "sunspec"\nhost = "{host}"', listen=None)
    assert status == 1 and "set unit_id" in text
