"""What makers' devices really do. The stand-ins are built from other clients' descriptions."""

import socket
import struct
import threading

import pytest

from edgepv.cli import main
from edgepv.config.meter_kinds import RegisterMeter, SunSpecMeter
from edgepv.meter.modbus import client as modbus
from edgepv.meter.polling import NoAnswerError, Polling
from edgepv.meter.sources import reader_of
from tests.cli.test_check import check  # noqa: F401
from tests.meter.test_sunspec import meddle, values  # noqa: F401
from tests.support import devices
from tests.support.devices import ModbusDevice, WebDevice, model, sunspec_unit
from tests.support.meters import T0, meter, read, send

NO_BROKER = "[http]\n[[meter]]\n"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("edgepv.meter.checking.listening._LINGER_S", 0)


def serve(server, answers_of):
    """Each request's place in its connection tells how many answers it gets."""
    while True:
        try:
            connection = server.accept()[0]
        except OSError:
            return
        with connection:
            for number, request in enumerate(iter(lambda c=connection: c.recv(12), b"")):
                for _ in range(answers_of(number)):
                    reply = struct.pack(">HHBBBH", 0, 5, request[6], 3, 2, 3200 + request[9])
                    connection.sendall(request[:2] + reply)


def test_huaweis_dongle_drops_the_first_request_of_a_connection(monkeypatch):
    monkeypatch.setattr(modbus, "_WARM_UP_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=(server, lambda n: n > 0), daemon=True).start()
        table = RegisterMeter(host="127.0.0.1", port=server.getsockname()[1], register=0)
        reader = reader_of(table, {"pv"})
        assert [reader.read(), reader.read()] == [{"pv": 3200}] * 2


def test_a_second_answer_to_a_repeated_request_is_not_taken_for_the_next(monkeypatch):
    monkeypatch.setattr(modbus, "_WARM_UP_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        late = server, lambda n: {0: 0, 1: 2}.get(n, 1)
        threading.Thread(target=serve, args=late, daemon=True).start()
        with modbus.Modbus("127.0.0.1", server.getsockname()[1]) as client:
            found = [client.read(1, address, 1) for address in (1, 2)]
    assert found == [struct.pack(">H", 3201), struct.pack(">H", 3202)]


def solaredge(*batteries, power_w=2000, serial=None):
    """Each battery is its serial number and the power that charges it."""

    def swapped(value):
        return list(struct.unpack(">HH", struct.pack(">f", value)))[::-1]

    inverter = model(103, W=power_w - 40, W_SF=0, DCW=power_w, DCW_SF=0, St=4)
    unit = sunspec_unit(inverter, maker="SolarEdge", serial=serial)
    for slot, (name, charge_w) in zip((0xE100, 0xE200, 0xE400), batteries, strict=False):
        unit[slot + 0x30] = list(struct.unpack(">16H", name.encode().ljust(32, b"\0")))
        unit[slot + 0x74] = [*swapped(charge_w), *[0] * 14, *swapped(40)]
    return unit


@pytest.mark.parametrize(
    "batteries", [[("A", 1000), ("B", 1000), ("C", 1000)], [("A", 3000), ("A", 3000)]]
)
def test_each_solaredge_battery_counts_once(batteries):
    assert values({1: solaredge(*batteries)})["pv"] == 5000


def hang_on_batteries(times):
    left = [times]

    def answer(unit, address):
        if address >= 0xE100 and left[0]:
            left[0] -= 1
            raise TimeoutError

    return answer


def test_a_battery_that_is_silent_at_first_is_not_taken_for_none(meddle):  # noqa: F811
    meddle(hang_on_batteries(2))
    with ModbusDevice({1: solaredge(("A", 3000))}) as device:
        reader = reader_of(SunSpecMeter(host="127.0.0.1", port=device.port), {"pv"})
        for _ in range(2):
            with pytest.raises(NoAnswerError, match="asked for a battery"):
                reader.read()
        assert reader.read() == {"pv": 5000, "battery": -3000, "soc": 40, "curtailed": 0}


@pytest.mark.parametrize(
    ("more", "power_w", "codes"),
    [("", 1960, ["meter_partial"]), ("batteries = 0", 1960, []), ("batteries = 1", None, None)],
)
def test_batteries_that_stay_silent_are_warned_of(meddle, more, power_w, codes):  # noqa: F811
    meddle(hang_on_batteries(99))
    with ModbusDevice({1: solaredge(("A", 3000))}) as device:
        m = meter(f'preset = "sunspec"\n{device.toml}{more}')
        table = m.devices[0].config
        polling = Polling(table, reader_of(table, {"pv"}), m.feed(0, lambda: T0))
        for _ in range(5):
            polling.poll()
    assert m.power_w(T0) == power_w
    assert codes is None or [notice.code for notice in m.warnings(T0)] == codes


def test_a_follower_is_found_beyond_a_gap_in_the_units(check, capsys):  # noqa: F811
    units = {n: solaredge(power_w=w, serial=f"S{n}") for n, w in ((1, 1040), (3, 840), (17, 540))}
    units[2] = sunspec_unit(model(203, W=5, W_SF=0), serial="meter")
    with ModbusDevice(units) as device:
        main(["check", "--device", f"127.0.0.1:{device.port}"])
        text = capsys.readouterr().out
        assert "2,300 W" in text and "unit_id = 3" in text and "unit_id = 17" in text
        table = f'preset = "sunspec"\n{device.toml}'
        _, text = check(NO_BROKER + table)
        assert "warn  meter" in text and "unit 3, 17" in text and "ok    meter" not in text
        _, text = check(
            "[http]\n" + "".join(f"[[meter]]\n{table}unit_id = {n}\n" for n in (1, 3, 17))
        )
        assert text.count("ok    meter") == 3


def test_froniuss_frame_of_zeros_is_no_reading_but_a_real_fault_is():
    zeros = [103, 50, *[0] * 36, 7, *[0] * 13]
    with pytest.raises(NoAnswerError, match="no data just now"):
        values({1: sunspec_unit(zeros, maker="Fronius")})
    assert values({1: sunspec_unit(model(103, W=0, W_SF=0, PhVphA=230, St=7))})["pv"] == 0


@pytest.mark.parametrize(("grid_w", "unsure"), [(400, True), (-400, False)])
def test_kostals_meter_is_doubted_until_it_shows_export(grid_w, unsure):
    inverter = model(103, W=1000, W_SF=0, St=4)
    found = values({71: sunspec_unit(inverter, model(203, W=grid_w, W_SF=0), maker="KOSTAL")})
    assert ("unsure" in found) == unsure


def test_a_gen24_without_a_battery_has_no_state_of_charge():
    pages = devices.fronius(soc_pct=0.0)
    next(iter(pages.values()))["Body"]["Data"]["Inverters"]["1"]["Battery_Mode"] = "disabled"
    with WebDevice(pages) as device:
        assert read(f'preset = "fronius"\n{device.toml}') == {"pv": 3200}


@pytest.mark.parametrize("instead", [b"<!DOCTYPE html><html>Envoy</html>", 404])
def test_an_envoy_with_firmware_3_is_read(instead):
    pages = {"/production.json": instead, "/api/v1/production": {"wattsNow": 3200}}
    with WebDevice(pages) as device:
        assert read(f'preset = "envoy"\n{device.toml}') == {"pv": 3200}


def test_an_envoy_with_both_kinds_of_battery_gives_the_whole_charge():
    pages = devices.envoy(soc_pct=39)
    pages["/production.json"]["storage"] = [{"type": "acb", "activeCount": 3, "percentFull": 25}]
    with WebDevice(pages) as device:
        assert read(f'preset = "envoy"\n{device.toml}')["soc"] == 39


def test_a_shellys_other_channels_are_named(check, capsys):  # noqa: F811
    with WebDevice(devices.shelly({f"em1:{n}": {"act_power": 1000} for n in range(3)})) as device:
        main(["check", "--device", device.url])
        text = capsys.readouterr().out
        assert text.startswith("warn") and "1,000 W on channel 2" in text
        table = f'{NO_BROKER}preset = "shelly"\n{device.toml}'
        assert "warn  meter" in check(table)[1]
        assert "ok    meter" in check(f"{table}channel = 0")[1]


HOYMILES = [
    (10027, (210, 210, 30, 30), True),
    (10112, (210, 210, 30, 30), False),
    (10112, (390, 390, 30, 30), True),
]


@pytest.mark.parametrize(("firmware", "inputs_w", "throttled"), HOYMILES)
def test_a_newer_hoymiles_limits_only_its_output(firmware, inputs_w, throttled):
    pages = devices.opendtu(inputs_w, limit_w=800)
    pages["/api/devinfo/status?inv=116182345678"] = {"pdl_supported": firmware >= 10112}
    with WebDevice(pages) as device:
        assert read(f'preset = "opendtu"\n{device.toml}')["curtailed"] == throttled

    m, power_w = meter('preset = "opendtu"'), 0.95 * sum(inputs_w)
    topics = {"device/fwbuildversion": firmware, "0/power": power_w}
    topics |= {"status/limit_relative": 50, "status/limit_absolute": 800}
    topics |= {f"{n}/power": each for n, each in enumerate(inputs_w, 1)}
    send(m, *((0, f"solar/116482345678/{end}", value) for end, value in topics.items()))
    send(m, (0, "solar/ac/power", power_w))
    assert m.close(T0 + 300).curtailed.tolist() == [throttled]
