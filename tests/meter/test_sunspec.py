import math
import socket
import struct
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient
from sunspec2.device import get_model_def

from edgepv.config.meter_kinds import REGISTER_TYPES, SunSpecMeter
from edgepv.core.errors import InputError
from edgepv.meter.modbus import client as modbus
from edgepv.meter.modbus import sunspec
from edgepv.meter.modbus.register import decode
from edgepv.meter.modbus.sunspec_models import GROUPS, POINTS
from edgepv.meter.polling import NoAnswerError
from tests.support.broker import free_port, wait_until
from tests.support.devices import ModbusDevice, model, sunspec_unit
from tests.support.meters import read

AC = model(103, W=32005, W_SF=-1, St=4)
CODES = {"int16": "h", "uint16": "H", "enum16": "H", "float32": "f"}


def trackers(**powers_w):
    modules = [{"IDStr": name.replace("_", " "), "DCW": w} for name, w in powers_w.items()]
    return model(160, modules, DCW_SF=0)


def values(units, more=""):
    with ModbusDevice(units) as device:
        return read(f'preset = "sunspec"\n{device.toml}{more}')


def layout(group):
    offset, found = 0, {}
    for point in group["points"]:
        found[point["name"]] = offset, point
        offset += point["size"]
    return found, offset


@pytest.mark.parametrize("model_id", [*POINTS, *GROUPS])
def test_every_point_is_where_pysunspec2_has_it(model_id):
    group = get_model_def(model_id)["group"]
    fixed, size = layout(group)
    theirs, ours = fixed, POINTS.get(model_id)
    if model_id in GROUPS:
        (theirs, repeated_size), ours = layout(group["groups"][0]), GROUPS[model_id].points
        assert (GROUPS[model_id].start, GROUPS[model_id].size) == (size, repeated_size)
    for name, point in ours.items():
        offset, known = theirs[name]
        assert (point.offset, point.code) == (
            offset,
            CODES.get(known["type"], f"{2 * known['size']}s"),
        )
        if name != "WChaMax":  # only compared with 0
            assert point.scale_offset == (fixed[known["sf"]][0] if "sf" in known else None)


@pytest.mark.parametrize(
    ("inverter", "power_w", "curtailed"),
    [
        *((model(n, W=32005, W_SF=-1, St=4), 3200.5, 0) for n in (101, 102, 103)),
        *((model(n, W=3200.5, St=5), 3200.5, 1) for n in (111, 112, 113)),
        (model(103, W=32, W_SF=2, St=5), 3200, 1),
        (model(701, W=320, W_SF=1, InvSt=3, ThrotPct=0), 3200, 0),
        (model(701, W=320, W_SF=1, InvSt=4), 3200, 1),
        (model(701, W=320, W_SF=1, InvSt=3, ThrotPct=40), 3200, 1),
        (model(103, St=2), 0, 0),  # asleep, with nothing implemented
        (model(113, St=4), math.nan, 0),
        (model(103, W=3200, St=4), math.nan, 0),  # no scale factor
    ],
)
def test_each_inverter_model_is_read(inverter, power_w, curtailed):
    found = values({1: sunspec_unit(inverter)})
    assert (found["pv"], found["curtailed"]) == (pytest.approx(power_w, nan_ok=True), curtailed)


@pytest.mark.parametrize(("unit", "base"), [(1, 0), (126, 40000), (71, 50000)])
def test_the_unit_and_the_base_are_found(unit, base):
    assert values({unit: sunspec_unit(model(120), AC, base=base)})["pv"] == 3200.5


def test_a_device_that_hangs_up_on_a_wrong_unit_is_found(monkeypatch):
    def exchange(self, unit, *rest, real=modbus.Modbus._exchange):
        if unit != 71:
            raise ConnectionResetError
        return real(self, unit, *rest)

    monkeypatch.setattr(modbus.Modbus, "_exchange", exchange)
    assert values({71: sunspec_unit(AC)})["pv"] == 3200.5


def test_the_second_usual_port_is_tried(monkeypatch):
    with ModbusDevice({1: sunspec_unit(AC)}) as device:
        monkeypatch.setattr(sunspec, "PORTS", (free_port(), device.port))
        assert read('preset = "sunspec"\nhost = "127.0.0.1"')["pv"] == 3200.5


def test_a_fronius_hybrid_gives_its_panels_its_battery_and_its_meter():
    dc = trackers(MPPT_1=3000, MPPT_2=2000, StCha_3=1700, StDisCha_4=0)
    battery = model(124, WChaMax=5000, ChaState=5550, ChaState_SF=-2)
    inverter = sunspec_unit(AC, dc, battery, maker="Fronius")
    found = values({1: inverter, 200: sunspec_unit(model(213, W=-2500.0))})
    assert found == {"pv": 5000, "battery": -1700, "soc": 55.5, "grid": -2500, "curtailed": 0}


def test_a_solaredge_hybrid_has_its_battery_outside_sunspec_and_its_meter_turned():
    def swapped(value):
        return list(struct.unpack(">HH", struct.pack(">f", value)))[::-1]

    inverter = model(103, W=970, W_SF=0, DCW=1000, DCW_SF=0, St=4)
    own = model(1, Opt="Production"), model(203, W=970, W_SF=0)
    grid = model(1, Opt="Export+Import"), model(203, W=500, W_SF=0)
    unit = sunspec_unit(inverter, *own, *grid, maker="SolarEdge ")
    assert values({1: unit})["pv"] == 970
    found = values({1: unit | {0xE174: [*swapped(3000), *[0] * 14, *swapped(40)]}})
    assert found == {"pv": 4000, "battery": -3000, "soc": 40, "grid": -500, "curtailed": 0}


@pytest.mark.parametrize(
    "models",
    [
        (trackers(A=2500, B=1500, C=None), model(802, SoC=50, SoC_SF=0)),
        (trackers(**{f"S{n}": 400 for n in range(10)}, Battery=900),),
        (model(714, [{"PrtTyp": 0, "DCW": 400}, {"PrtTyp": 1, "DCW": 9}], DCW_SF=1),),
    ],
    ids=["an unused input", "longer than one request", "DC ports"],
)
def test_other_hybrids_give_their_panels_alone(models):
    assert values({1: sunspec_unit(AC, *models)})["pv"] == 4000


@pytest.mark.parametrize("storage", [model(124), model(124, WChaMax=0, ChaState=0, ChaState_SF=0)])
def test_a_storage_model_without_a_battery_leaves_the_ac_power(storage):
    found = values({1: sunspec_unit(AC, trackers(A=3400), storage)})
    assert found["pv"] == 3200.5 and "soc" not in found


def test_a_hybrid_that_cannot_give_its_panels_alone_says_so():
    found = values({1: sunspec_unit(AC, model(713, SoC=50, Pct_SF=0))})
    assert "includes its battery" in found["pv"]


def test_it_only_reads_and_leaves_after_each_poll():
    with ModbusDevice({1: sunspec_unit(AC)}) as device:
        reader = sunspec.Reader(SunSpecMeter(host="127.0.0.1", port=device.port), {"pv"})
        reader.read()
        searching = len(device.functions)
        reader.read()
        wait_until(lambda: device.open == 0, "the connection's end")
    assert set(device.functions) == {3} and device.connections == 2
    assert len(device.functions) == searching + 1


def test_models_that_moved_are_found_again_and_never_misread():
    with ModbusDevice({1: sunspec_unit(AC)}) as device:
        reader = sunspec.Reader(SunSpecMeter(host="127.0.0.1", port=device.port), {"pv"})
        reader.read()
    with ModbusDevice({1: sunspec_unit(model(113, W=900.0))}, port=device.port):
        with pytest.raises(NoAnswerError):
            reader.read()
        assert reader.read()["pv"] == 900


@pytest.mark.parametrize(
    ("units", "more", "words"),
    [
        ({1: sunspec_unit(AC)}, "unit_id = 7", "unit 7 does not answer.*check unit_id"),
        ({9: sunspec_unit(AC)}, "", "none of the usual units.*set unit_id"),
        ({1: {100: [1, 2]}}, "", "not SunSpec"),
    ],
)
def test_a_wrong_unit_is_named(units, more, words):
    with pytest.raises((InputError, NoAnswerError), match=words):
        values(units, more)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "not Modbus"),
        (b"\0\1\0\0\0\5\1\3\4\0\0", "not Modbus"),
        (b"", "another client"),
        (None, "does not answer"),
    ],
)
def test_what_is_no_answer_is_explained(reply, words, monkeypatch):
    if reply is None:
        monkeypatch.setattr(modbus, "SLOW_ANSWER_S", 0.2)

    def answer():
        with server.accept()[0] as connection:
            connection.recv(100)
            connection.recv(100) if reply is None else connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        with pytest.raises((InputError, NoAnswerError), match=words):
            read(f'host = "127.0.0.1:{server.getsockname()[1]}"\nregister = 5')


def test_the_client_reads_what_pymodbus_reads():
    words = [n * 211 for n in range(300)]
    with ModbusDevice({3: {500: words}}) as device:
        with ModbusTcpClient("127.0.0.1", port=device.port) as theirs:
            expected = theirs.read_holding_registers(610, count=125, device_id=3).registers
        with modbus.Modbus("127.0.0.1", device.port) as ours:
            assert ours.read(3, 610, 125) == struct.pack(">125H", *expected)


@given(st.sampled_from(list(REGISTER_TYPES)), st.binary(min_size=8, max_size=8), st.booleans())
def test_registers_are_decoded_as_by_pymodbus(name, data, low_first):
    code = REGISTER_TYPES[name]
    data = data[: struct.calcsize(f">{code}")]
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    kind, order = ModbusTcpClient.DATATYPE[name.upper()], "little" if low_first else "big"
    expected = ModbusTcpClient.convert_from_registers(words, kind, order)
    none = not abs(expected) < 1e38 or (
        code != "f" and -expected in (2 ** (8 * len(data) - 1), 1 - 2 ** (8 * len(data)))
    )
    found = decode(data, code, low_first)
    assert math.isnan(found) if none else found == expected


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("register = 101", 3200),
        ('register = 100\nregister_type = "int32"', 3200),
        ('register = 101\nregister_type = "uint32"\nlow_word_first = true', 3200),
        ('register = 103\nregister_type = "int32"', math.nan),
        ("register = 100\ninput_register = true", 77),
    ],
)
def test_a_plain_register_is_read(keys, value):
    with ModbusDevice({3: {100: [0, 3200, 0, 0x8000, 0]}}, inputs={100: [77]}) as device:
        assert read(f"{device.toml}unit_id = 3\n{keys}") == {
            "pv": pytest.approx(value, nan_ok=True)
        }
        with pytest.raises(InputError, match="no register 900; check register"):
            read(f"{device.toml}unit_id = 3\nregister = 900")


def reader_at(device):
    return sunspec.Reader(SunSpecMeter(host="127.0.0.1", port=device.port), {"pv"})


@pytest.fixture
def meddle(monkeypatch):
    """Gives each request's unit and address to a function, which may answer it, or raise."""

    def install(answer, real=modbus.Modbus._exchange):
        def exchange(self, unit, request, most_s):
            address = struct.unpack(">BHH", request)[1]
            return answer(unit, address) or real(self, unit, request, most_s)

        monkeypatch.setattr(modbus.Modbus, "_exchange", exchange)

    return install


def test_a_device_that_calls_a_wrong_register_a_failure_is_found(meddle):
    meddle(lambda unit, address: b"\x83\4" if address < 50000 else None)
    assert values({1: sunspec_unit(AC, base=50000)})["pv"] == 3200.5


@pytest.mark.parametrize("others", [{}, {2: sunspec_unit(model(113, W=900.0))}])
def test_a_unit_is_not_passed_over_because_another_client_had_the_connection(meddle, others):
    refusals = [ConnectionResetError]

    def once(unit, address):
        if refusals:
            raise refusals.pop()

    meddle(once)
    assert values({1: sunspec_unit(AC), **others})["pv"] == 3200.5


def test_a_scale_factor_that_changes_between_two_requests_gives_no_value(meddle):
    dc = trackers(**{f"S{n}": 400 for n in range(10)}, Battery=900)
    with ModbusDevice({1: sunspec_unit(AC, dc)}) as device:
        reader = reader_at(device)
        assert reader.read()["pv"] == 4000
        scale_at = reader._layout.models[-1].address + 4
        meddle(lambda unit, address: b"\3\2\xff\xff" if address == scale_at else None)
        with pytest.raises(NoAnswerError, match="scale factor changed"):
            reader.read()


def test_an_inverter_that_lists_its_model_late_is_read_at_the_next_poll():
    with ModbusDevice({1: sunspec_unit()}) as device:
        reader = reader_at(device)
        assert "no inverter" in reader.read()["pv"]
    with ModbusDevice({1: sunspec_unit(AC)}, port=device.port):
        assert reader.read()["pv"] == 3200.5


def test_a_battery_that_gives_its_power_alone_makes_a_hybrid():
    assert values({1: sunspec_unit(AC, trackers(A=900), model(802, W=2300, W_SF=0))})["pv"] == 900
