import pytest

from edgepv.core.times import HOUR_S, SLOT_S
from tests.support.home import covers

EVENT = {"method": "NotifyStatus", "params": {"switch:0": {"apower": -412}}}
# The table's topic, and the device's message of 412 W.
MESSAGES = {
    "opendtu": (None, "solar/ac/power", 412),
    "ahoydtu": (None, "inverter/total/P_AC", 412),
    "tasmota": ("plug", "tele/plug/SENSOR", {"ENERGY": {"Power": 412}}),
    "shelly": ("plus", "plus/events/rpc", EVENT),
    "victron": ("N/c0", "N/c0/system/0/Dc/Pv/Power", {"value": 412}),
    "evcc": (None, "evcc/site/pvPower", 412),
    "solar-assistant": (None, "solar_assistant/total/pv_power/state", 412),
    "home-assistant": ("ha/sensor/pv", "ha/sensor/pv/state", 412),
    "esphome": ("node/sensor/pv", "node/sensor/pv/state", 412),
}


@covers(*(f"meter.preset={name}" for name in MESSAGES))
@pytest.mark.parametrize("preset", MESSAGES)
def test_each_preset_records_its_devices_power(home, preset):
    given, topic, payload = MESSAGES[preset]
    home.use({"meter": [{"preset": preset} | ({"topic": given} if given else {})]})
    home.send(topic, payload)
    assert home.recorded().power_w.tolist() == [412]


@covers("meter.topic", "meter.json_path", "meter.unit", "meter.scale", "meter.invert")
def test_a_value_is_picked_and_converted(home):
    table = {"topic": "pv", "json_path": "ac.power", "unit": "kW", "scale": 0.1, "invert": True}
    home.use({"meter": [table]})
    home.send("pv", {"dc": {"power": 9}, "ac": {"power": -32}})
    assert home.recorded().power_w.tolist() == [3200]


@covers("meter.hold_s")
def test_a_value_stands_for_so_long(home):
    home.use('[[meter]]\ntopic = "pv"\nhold_s = 1500')
    home.send("pv", 700)
    assert home.recorded(HOUR_S).power_w.tolist() == [700] * 5


@covers("meter.curtailed_topic", "meter.curtailed_json_path", "meter.curtailed_when")
def test_a_signal_flags_the_readings(home):
    signal = {"curtailed_topic": "limit", "curtailed_json_path": "pct", "curtailed_when": "<100"}
    home.use({"meter": [{"topic": "pv", **signal}]})
    home.send("pv", 700)
    for pct in (100, 60):
        home.send("limit", {"pct": pct})
        home.wait(SLOT_S)
    assert home.recorded(0).curtailed.tolist() == [False, True]


@covers(
    *(f"meter.measures={name}" for name in ("pv", "grid", "soc", "battery")),
    *("meter.export_limit_kw", "meter.full_pct", "meter.max_charge_kw"),
)
def test_the_grid_and_the_battery_flag_the_readings(home):
    tables = [{"topic": name, "measures": name} for name in ("pv", "grid", "soc", "battery")]
    tables[1] |= {"export_limit_kw": 1, "full_pct": 80, "max_charge_kw": 2}
    home.use({"meter": tables})
    states = [(-1000, 50, -900), (-1000, 50, -2000), (-1000, 80, -900), (0, 80, -900)]
    for state in states:
        for table, value in zip(tables, (3500, *state), strict=True):
            home.send(table["topic"], value)
        home.wait(SLOT_S)
    assert home.recorded(0).curtailed.tolist() == [False, True, True, False]


@covers("site.off_grid")
def test_off_the_grid_a_state_of_charge_alone_flags_the_readings(home):
    tables = [{"topic": name, "measures": name} for name in ("pv", "soc")]
    home.use({"site": {"off_grid": True}, "meter": tables})
    for soc_pct in (60, 99, 97):
        home.send("pv", 900)
        home.send("soc", soc_pct)
        home.wait(SLOT_S)
    assert home.recorded(0).curtailed.tolist() == [False, True, False]
