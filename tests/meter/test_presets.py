import pytest

from edgepv.core.errors import InputError
from edgepv.meter.checking.finding import Finder
from tests.support.meters import T0, means, meter, send

SERIAL = "116182345678"
EVENT = '{"method":"NotifyStatus","params":{"ts":1.5,"switch:0":{"id":0,"apower":-412.5}}}'
MINUTE = '{"method":"NotifyStatus","params":{"switch:0":{"aenergy":{"total":9.1}}}}'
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
    ("esphome", "node/sensor/pv/state", "node/sensor/pv/state", "412.5"),
    ("tasmota", "tasmota/plug/tele", "tasmota/plug/tele/SENSOR", '{"ENERGY":{"Power":412.5}}'),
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


def test_a_home_assistant_value_stands_while_it_is_clipped():
    m = meter('preset = "home-assistant"\ntopic = "ha/sensor/pv/state"')
    send(m, (0, "ha/sensor/pv/state", 800))
    assert list(means(m, 8 * 3600).values()) == [800] * 96


@pytest.mark.parametrize(
    ("table", "first", "sign_of_life"),
    [
        (
            'preset = "shelly"\ntopic = "plus"',
            ("plus/events/rpc", EVENT),
            ("plus/events/rpc", MINUTE),
        ),
        (
            'preset = "shelly"\ntopic = "plus/status/switch:0"',
            ("plus/status/switch:0", '{"apower":412.5}'),
            ("plus/events/rpc", MINUTE),
        ),
        (
            'preset = "victron"\ntopic = "c0"',
            ("N/c0/system/0/Dc/Pv/Power", '{"value":412.5}'),
            ("N/c0/heartbeat", '{"value":1}'),
        ),
    ],
)
def test_a_steady_value_is_a_reading_while_the_device_is_alive(table, first, sign_of_life):
    m = meter(table)
    send(m, (0, *first), *((second, *sign_of_life) for second in range(60, 7201, 60)))
    assert list(means(m, 14400).values()) == [412.5] * 26


def test_a_unit_that_follows_its_state_applies_to_it():
    m = meter('preset = "home-assistant"\ntopic = "ha/sensor/pv"')
    send(m, (0, "ha/sensor/pv/state", 3.2), (0, "ha/sensor/pv/unit_of_measurement", '"kW"'))
    send(m, (300, "ha/sensor/pv/state", 900), (300, "ha/sensor/pv/unit_of_measurement", '"W"'))
    assert means(m, 600) == {0: 3200, 300: 900}


@pytest.mark.parametrize(
    ("table", "topic", "will"),
    [
        ('preset = "esphome"\ntopic = "n/sensor/pv"', "n/sensor/pv/state", ("n/status", "offline")),
        (
            'preset = "home-assistant"\ntopic = "n/sensor/pv"',
            "n/sensor/pv/state",
            ("n/status", "offline"),
        ),
        ('preset = "ahoydtu"', "inverter/total/P_AC", ("inverter/mqtt", "not_connected")),
        (
            'preset = "ahoydtu"\ntopic = "a/b/HM/ch0"',
            "a/b/HM/ch0/P_AC",
            ("a/b/mqtt", "not_connected"),
        ),
        ('preset = "tasmota"\ntopic = "plug"', "tele/plug/SENSOR", ("tele/plug/LWT", "Offline")),
        (
            'preset = "shelly"\ntopic = "shellies/p"',
            "shellies/p/relay/0/power",
            ("shellies/p/online", "false"),
        ),
    ],
)
def test_each_devices_own_will_is_heeded(table, topic, will):
    m = meter(table)
    send(m, (0, topic, 900), (300, *will))
    assert means(m, 900) == {0: 900}


def test_an_esphome_node_is_offered_as_one():
    finder = Finder("edgepv")
    finder.see("node/sensor/pv_power/state", b"900")
    finder.see("node/status", b"online")
    assert [each.table["preset"] for each in finder.candidates()] == ["esphome"]


def test_ahoydtus_total_is_no_reading_while_it_is_partial():
    m, total = meter('preset = "ahoydtu"'), "inverter/total/P_AC"
    send(m, (0, total, 900), (300, "inverter/status", 1), (301, total, 450))
    send(m, (600, "inverter/status", 2), (601, total, 800))
    assert means(m, 900) == {0: 900, 600: 800}


def test_a_sudden_zero_of_evcc_is_a_meter_that_it_failed_to_read():
    m = meter('preset = "evcc"')
    for n, parts in enumerate([(900, 500), (900, 0), (900, 0), (30, 20), (20, 0), (0, 0)]):
        for second in (300 * n, 300 * n + 30):
            send(m, (second, "evcc/site/pvPower", sum(parts)))
            send(m, *((second, f"evcc/site/pv/{i}/power", w) for i, w in enumerate(parts, 1)))
    assert means(m, 1800) == {0: 1400, 900: 50, 1200: 20, 1500: 0}


@pytest.mark.parametrize("gone", [b"", '{"value":null}'])
def test_a_victron_device_that_vanishes_by_day_leaves_no_reading(gone):
    m = meter('preset = "victron"\ntopic = "c0"')
    dc, ac = "N/c0/system/0/Dc/Pv/Power", "N/c0/system/0/Ac/PvOnGrid/L1/Power"
    send(m, (0, dc, '{"value":1003}'), (0, ac, '{"value":3003}'), (300, ac, gone))
    send(m, (301, dc, '{"value":1004}'), (400, "N/c0/heartbeat", 1), (600, ac, '{"value":3000}'))
    assert means(m, 900) == {0: 4006, 600: 4004}


@pytest.mark.parametrize(("channels", "power_w"), [(3, 6000), (2, 2000)])
def test_a_shelly_3em_has_three_phases_and_an_em_two_circuits(channels, power_w):
    m = meter('preset = "shelly"\ntopic = "shellies/em"')
    send(m, *((0, f"shellies/em/emeter/{n}/power", -2000) for n in range(channels)))
    assert means(m, 300) == {0: power_w}


def hoymiles(m, second, limit_pct, inputs_w):
    own = {"status/limit_relative": limit_pct, "status/limit_absolute": 16 * limit_pct}
    own |= {f"{n}/power": w for n, w in enumerate((sum(inputs_w), *inputs_w))}
    send(m, *((second, f"solar/{SERIAL}/{topic}", value) for topic, value in own.items()))
    send(m, (second, "solar/ac/power", sum(inputs_w)))


def test_a_hoymiles_limit_holds_back_each_input_by_itself():
    m = meter('preset = "opendtu"')
    hoymiles(m, 0, 50, (200, 200, 40, 40))
    hoymiles(m, 300, 50, (150, 150, 150, 150))
    hoymiles(m, 600, 0, (0, 0, 0, 0))
    assert m.close(T0 + 900).curtailed.tolist() == [True, False, True]


@pytest.mark.parametrize("old_pct", [0, 30])
def test_the_retained_limit_of_a_replaced_inverter_flags_nothing(old_pct):
    m = meter('preset = "opendtu"')
    m.receive("solar/114100000000/status/limit_relative", b"%d" % old_pct, True, T0)
    m.receive("solar/114100000000/status/limit_absolute", b"%d" % (8 * old_pct), True, T0)
    send(m, (0, "solar/ac/power", 900))
    hoymiles(m, 300, 100, (60, 60, 60, 60))
    assert m.close(T0 + 600).curtailed.tolist() == [False, False]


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
