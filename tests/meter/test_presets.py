import pytest

from edgepv.core.errors import InputError
from tests.support.meters import T0, means, meter, send

SERIAL = "116182345678"
EVENT = '{"method":"NotifyStatus","params":{"ts":1.5,"switch:0":{"id":0,"apower":-412.5}}}'
CASES = [
    ("opendtu", None, "solar/ac/power", "412.5"),
    ("OpenDTU", "solar/ac/power", "solar/ac/power", "412.5"),
    ("opendtu", "home/dtu/", "home/dtu/ac/power", "412.5"),
    ("opendtu", f"solar/{SERIAL}", f"solar/{SERIAL}/0/power", "412.5"),
    ("ahoydtu", None, "inverter/total/P_AC", "412.5"),
    ("ahoydtu", "inverter/HM800/ch0/P_AC", "inverter/HM800/ch0/P_AC", "412.5"),
    ("ahoydtu", "inverter/HM800/ch0", "inverter/HM800/ch0", '{"P_AC":412.5,"ts":1}'),
    ("tasmota", "plug", "tele/plug/SENSOR", '{"Time":"x","ENERGY":{"Power":412.5}}'),
    ("tasmota", "tele/plug/SENSOR", "tele/plug/SENSOR", '{"ENERGY":{"Power":[-400,-12.5]}}'),
    ("shelly", "shellies/plug", "shellies/plug/relay/0/power", "412.5"),
    ("shelly", "shellies/em/emeter/1/power", "shellies/em/emeter/1/power", "-412.5"),
    ("shelly", "plus", "plus/events/rpc", EVENT),
    ("shelly", "mini/status/pm1:0", "mini/status/pm1:0", '{"id":0,"apower":-412.5}'),
    ("shelly", "pro/status/em:0", "pro/status/em:0", '{"a_act_power":1,"total_act_power":412.5}'),
    ("victron", "c0619a", "N/c0619a/system/0/Dc/Pv/Power", '{"value":412.5}'),
    ("victron", "N/c0/pvinverter/20/Ac/Power", "N/c0/pvinverter/20/Ac/Power", '{"value":412.5}'),
    ("evcc", None, "evcc/site/pvPower", "412.5"),
    ("SolarAssistant", None, "solar_assistant/total/pv_power/state", "412.5"),
    ("home_assistant", "ha/sensor/pv", "ha/sensor/pv/state", "412.5"),
]


@pytest.mark.parametrize(("preset", "given", "topic", "payload"), CASES)
def test_each_device_is_read(preset, given, topic, payload):
    m = meter(f'preset = "{preset}"\n' + (f'topic = "{given}"' if given else ""))
    assert topic in m.topics
    send(m, (0, topic, payload))
    assert means(m, 300) == {0: 412.5}


def test_opendtu_repeats_a_total_that_is_not_valid():
    m = meter('preset = "opendtu"')
    send(m, (0, "solar/ac/power", 900), (300, "solar/ac/is_valid", 0), (305, "solar/ac/power", 900))
    send(m, (600, "solar/ac/is_valid", 1), (605, "solar/ac/power", 700))
    assert means(m, 900) == {0: 900, 600: 700}


def test_a_last_will_ends_the_hold_but_does_not_bar_later_values():
    m = meter('preset = "evcc"')
    send(m, (0, "evcc/site/pvPower", 900), (300, "evcc/status", "offline"))
    send(m, (600, "evcc/site/pvPower", 700))
    assert means(m, 900) == {0: 900, 600: 700}


def test_an_opendtu_limit_curtails_only_while_the_power_is_at_it():
    m = meter('preset = "opendtu"')
    m.receive(f"solar/{SERIAL}/status/limit_relative", b"50.00", True, T0)
    m.receive(f"solar/{SERIAL}/status/limit_absolute", b"800.00", True, T0)
    send(m, (0, "solar/ac/power", 300), (300, "solar/ac/power", 795))
    send(m, (600, f"solar/{SERIAL}/status/limit_relative", 100))
    assert m.close(T0 + 900).curtailed.tolist() == [False, True, False]


def test_a_shelly_event_about_something_else_is_no_zero():
    m = meter('preset = "shelly"\ntopic = "plus"')
    send(m, (0, "plus/events/rpc", EVENT), (9, "plus/events/rpc", '{"params":{"sys":{}}}'))
    assert means(m, 300) == {0: 412.5}
    assert m.devices[0].problem is None


def test_invert_takes_the_place_of_a_presets_absolute_value():
    m = meter('preset = "shelly"\ntopic = "shellies/em"\ninvert = true')
    send(m, (0, "shellies/em/emeter/0/power", 3))
    assert means(m, 300) == {0: -3}


def test_victron_adds_up_what_is_there():
    m = meter('preset = "victron"\ntopic = "N/c0"')
    dc, ac = "N/c0/system/0/Dc/Pv/Power", "N/c0/system/0/Ac/PvOnGrid/L1/Power"
    send(m, (0, dc, '{"value":1000}'), (0, ac, '{"value":500}'))
    send(m, (0, "N/c0/system/0/Ac/PvOnGenset/L1/Power", '{"value":null}'))
    send(m, (300, "N/c0/solarcharger/279/MppOperationMode", '{"value":1}'))
    send(m, (300, ac, '{"value":0}'))
    send(m, (300, ac, b""))
    readings = m.close(T0 + 600)
    assert readings.power_w.tolist() == [1500, 1000]
    assert readings.curtailed.tolist() == [False, True]


def test_victron_is_kept_alive_and_asked_for_everything_only_after_a_break():
    m = meter('preset = "victron"\ntopic = "c0"')
    everything = [("R/c0/keepalive", b"")]
    assert m.keep_alives(T0) == everything
    assert m.keep_alives(T0 + 20) == []
    assert b"suppress-republish" in m.keep_alives(T0 + 40)[0][1]
    m.interrupt(T0 + 41)
    assert m.keep_alives(T0 + 42) == everything
    assert meter('preset = "evcc"').keep_alives(T0) == []


def test_home_assistant_announces_its_unit():
    m = meter('preset = "home-assistant"\ntopic = "ha/sensor/pv/state"')
    m.receive("ha/sensor/pv/unit_of_measurement", b'"kW"', True, T0)
    send(m, (0, "ha/sensor/pv/state", 3.25))
    assert means(m, 300) == {0: 3250}


def test_home_assistant_may_be_slow_but_not_gone():
    m = meter('preset = "home-assistant"\ntopic = "ha/sensor/pv/state"')
    send(m, (0, "ha/sensor/pv/state", 1000), (900, "ha/sensor/pv/state", 2000))
    send(m, (1200, "homeassistant/status", "offline"))
    assert means(m, 3600) == {0: 1000, 300: 1000, 600: 1000, 900: 2000}


def test_a_home_assistant_counter_is_not_taken_for_power():
    m = meter('preset = "home-assistant"\ntopic = "ha/sensor/pv"')
    send(m, (0, "ha/sensor/pv/unit_of_measurement", '"kWh"'), (0, "ha/sensor/pv/state", 3.25))
    assert means(m, 300) == {}
    assert 'unit = "kWh"' in m.warnings(T0)[0].message


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('preset = "opendu"', "did you mean 'opendtu'"),
        ('preset = "victron"', "needs the device's topic"),
        ('topic = "solar/#"', "wildcard"),
        ('topic = ""', "printable"),
        ('topic = "pv"\nunit = "Watt"', "unknown"),
        ('topic = "pv"\nunit = "mW"', "scale = 0.001"),
        ('topic = "pv"\nscale = -1', "invert = true"),
        ('preset = "evcc"\nunit = "kWh"', "reads power"),
        ('topic = "pv"\ncurtailed_when = "<full"', "<100"),
        ('unit = "W"', "a topic or a preset"),
    ],
)
def test_a_wrong_table_says_how_to_mend_it(table, words):
    with pytest.raises(InputError, match=words):
        meter(table)
