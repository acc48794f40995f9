import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.series import Readings
from edgepv.demo.house import House, simulate
from edgepv.meter.throttling.export_limit import FULL_PCT, ExportLimit, Flows
from tests.support.meters import T0, meter, send

STEP_S = 30
TABLES = {
    name: f'topic = "{name}"\nmeasures = "{name}"\n' for name in ("pv", "grid", "soc", "battery")
}


def site(limit_kw, *others, more=""):
    grid = f"{TABLES['grid']}export_limit_kw = {limit_kw}\n{more}"
    return meter(TABLES["pv"], grid, *(TABLES[name] for name in others))


def house(m, possible_w, limit_w, battery_wh=0, max_charge_w=9000, top_pct=100, seed=0):
    """Simulates a house around the meter. Gives each slot's flag, and the share that was lost."""
    rng = np.random.default_rng(seed)
    soc_pct, lost_w, flags = 20.0, [], []
    appliances_w = np.repeat(rng.choice([0, 0, 0, 0, 300, 2000], len(possible_w) // 7 + 1), 7)
    for n, sun_w in enumerate(possible_w):
        load_w = 350 + appliances_w[n]
        tapered_w = max_charge_w * min((top_pct - soc_pct) / 4, 1) * bool(battery_wh)
        charge_w = np.clip(sun_w - load_w, -3000 * (soc_pct > 10) * bool(battery_wh), tapered_w)
        pv_w = min(sun_w, load_w + charge_w + limit_w)
        soc_pct += charge_w * STEP_S / 36 / (battery_wh or 1)
        grid_w = load_w + charge_w - pv_w + rng.normal(0, 40)
        values = {"pv": pv_w, "grid": grid_w, "soc": round(soc_pct), "battery": -charge_w}
        send(m, *((n * STEP_S, topic, value) for topic, value in values.items()))
        lost_w.append(sun_w - pv_w)
        if (n + 1) % 10 == 0:
            flags += m.close(T0 + (n + 1) * STEP_S).curtailed.tolist()
    return np.array(flags), np.reshape(lost_w, (-1, 10)).mean(1)


def sunny_day():
    clouds = np.repeat(np.random.default_rng(1).choice([1, 1, 1, 1, 0.3], 56), 30)
    return 4500 * np.sin(np.linspace(0, np.pi, len(clouds))) ** 2 * clouds


HOUSES = {
    "no battery": (0, (), "", {}),
    "no battery, a limit": (2, (), "", {}),
    "tapering": (0, ("soc",), "", {"battery_wh": 8000}),
    "tapering, with its power": (0, ("soc", "battery"), "", {"battery_wh": 8000}),
    "a limit": (2, ("soc",), "", {"battery_wh": 8000}),
    "stops at 80 %": (0, ("soc",), "", {"battery_wh": 8000, "top_pct": 80}),
    "stops at 80 %, told": (0, ("soc",), "full_pct = 77", {"battery_wh": 8000, "top_pct": 80}),
    "a slow charger": (
        0,
        ("soc",),
        "max_charge_kw = 1.5",
        {"battery_wh": 15000, "max_charge_w": 1500},
    ),
    "a slow charger, with its power": (
        0,
        ("soc", "battery"),
        "max_charge_kw = 1.5",
        {"battery_wh": 15000, "max_charge_w": 1500},
    ),
}


@pytest.mark.parametrize("name", HOUSES)
def test_what_a_simulated_house_loses_is_flagged_and_little_else(name):
    limit_kw, others, more, battery = HOUSES[name]
    m = site(limit_kw, *others, more=more)
    flags, lost_w = house(m, sunny_day(), 1000 * limit_kw, **battery)
    assert lost_w[flags].sum() > 0.8 * lost_w.sum() > 0
    assert flags[lost_w < 1].mean() < 0.25
    assert m.warnings(T0 + 14 * 3600) == ()


def days_of(home, soc=None, max_charge_w=np.inf, limit_w=0, asleep=False):
    """Four simulated days by the minute. Of the last three: the share of the lost energy that is
    flagged, and that of the unthrottled; and the warnings."""
    time_s = T0 - 10 * 3600 + 60 * np.arange(4 * 1440)
    sun_w = 4500 * np.maximum(-np.cos(time_s * np.pi / 43200), 0) ** 2
    flows = simulate(home, Readings(time_s, 60, sun_w), 0)
    pv_w = flows.harvested.power_w
    read_w = np.where(asleep & (pv_w == 0), np.nan, pv_w)
    grid_w = flows.grid_w + np.random.default_rng(0).normal(0, 30, len(time_s))
    soc_pct = soc(flows.soc_pct) if soc else [None] * len(time_s)
    rule = ExportLimit(limit_w, 5000, FULL_PCT, max_charge_w)
    rows = zip(time_s, read_w, grid_w, soc_pct, strict=True)
    flags = np.array([rule.binds(Flows(*values), now_s) for now_s, *values in rows])
    lost_w, free_w, flags = (v[1440:] for v in (sun_w - pv_w, pv_w * (sun_w == pv_w), flags))
    shares = (each[flags].sum() / each.sum() for each in (lost_w, free_w))
    return *shares, [notice.code for notice in rule.warnings()]


def with_jumps(soc_pct):
    """An estimate that is corrected upwards twice."""
    return np.round(soc_pct + 6 * np.isin(np.arange(len(soc_pct)), (480, 1900)).cumsum() - 12)


@pytest.mark.parametrize("soc", [np.round, with_jumps])
def test_a_slow_charger_is_full_only_above_the_base_load(soc):
    caught, mistaken, _ = days_of(House(700, battery_kwh=20, battery_w=1500), soc, 1500)
    assert caught > 0.99 and mistaken < 0.5  # by max_charge_kw alone, 0.6


@pytest.mark.parametrize("asleep", [False, True])
def test_a_battery_without_a_meter_is_named_and_its_charging_is_not_flagged(asleep):
    assert days_of(House(), asleep=asleep)[1:] == (0, ["battery_unmetered"])


@pytest.mark.parametrize("home", [House(70, battery_kwh=0), House(export_limit_w=2000)])
def test_no_battery_meter_is_asked_for_where_none_is_needed(home):
    caught, mistaken, codes = days_of(home, limit_w=home.export_limit_w)
    assert caught > 0.95 and mistaken < 0.15 and not codes


def is_flagged(m, **values):
    send(m, *((0, topic.replace("_", "/"), value) for topic, value in values.items()))
    (flag,) = m.close(T0 + 300).curtailed
    return flag


@pytest.mark.parametrize(
    ("limit_kw", "values", "expected"),
    [
        (0, {"pv": 600, "grid": 10, "soc": 100}, True),
        (0, {"pv": 600, "grid": 10, "soc": 50}, False),
        (0, {"pv": 600, "grid": 900, "soc": 100}, False),
        (0, {"pv": 0, "grid": 0, "soc": 100}, False),
        (0, {"pv": 600, "grid": 0, "soc": "unavailable"}, False),
        (0, {"pv": 600, "grid": "unavailable", "soc": 100}, False),
        (0, {"pv": 600, "grid": 0, "soc": 100, "battery": 800}, False),
        (0, {"pv": 600, "grid": 0, "soc": 60, "battery": 0}, True),
        (3, {"pv": 3500, "grid": -2990, "soc": 50}, True),
        (3, {"pv": 3500, "grid": 2990, "soc": 100}, False),
        (3, {"pv": 900, "grid": -3000, "soc": 90}, False),  # the battery is being sold
    ],
)
def test_each_state_of_the_site(limit_kw, values, expected):
    assert is_flagged(site(limit_kw, *list(values)[2:]), **values) == expected


def test_a_retained_state_of_charge_counts():
    m = site(0, "soc")
    m.receive("soc", b"100", True, T0)
    assert is_flagged(m, pv=600, grid=0)


@pytest.mark.parametrize(("soc_pct", "expected"), [(50, False), (100, True), (None, True)])
def test_a_preset_finds_the_grid_and_any_battery_by_itself(soc_pct, expected):
    battery = {} if soc_pct is None else {"evcc_site_battery_soc": soc_pct}
    m = meter('preset = "evcc"\nexport_limit_kw = 0')
    assert is_flagged(m, evcc_site_pvPower=600, evcc_site_grid_power=0, **battery) == expected


@pytest.mark.parametrize(("power_w", "expected"), [(300, True), (-300, False)])
def test_victron_counts_a_charging_battery_as_positive(power_w, expected):
    paths = {"Dc_Pv_Power": 600, "Ac_Grid_L1_Power": 400, "Ac_Grid_L2_Power": -400}
    paths |= {"Dc_Battery_Soc": 99, "Dc_Battery_Power": power_w}
    values = {f"N_c0_system_0_{path}": f'{{"value":{value}}}' for path, value in paths.items()}
    m = meter('preset = "victron"\ntopic = "c0"\nexport_limit_kw = 0')
    assert is_flagged(m, **values) == expected


def test_an_import_and_an_export_counter_make_the_grids_power():
    counter = 'measures = "grid"\nunit = "Wh"\nexport_limit_kw = 3\n'
    m = meter('topic = "pv"', f'{counter}topic = "in"', f'{counter}topic = "out"\ninvert = true')
    for s in range(0, 1801, 60):
        send(m, (s, "pv", 3500), (s, "in", 70), (s, "out", 90 + s * 3000 / 3600))
    assert m.close(T0 + 1800).curtailed[-3:].all()


def test_a_grid_meter_with_the_wrong_sign_is_warned_of():
    m = site(0)
    for second in range(0, 7200, 60):
        send(m, (second, "pv", 0), (second, "grid", -500))
    (notice,) = m.warnings(T0 + 7200)
    assert notice.code == "export_limit_exceeded" and "invert" in notice.message


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([TABLES["pv"] + "export_limit_kw = 0"], 'measures = "grid"'),
        ([TABLES["pv"], TABLES["grid"]], "give export_limit_kw"),
        ([TABLES["grid"] + "export_limit_kw = 0"], "none measures the panels"),
        (
            [TABLES["pv"] + "export_limit_kw = 1", TABLES["grid"] + "export_limit_kw = 0"],
            "in one table only",
        ),
        ([TABLES["pv"] + "full_pct = 90"], 'measures = "soc"'),
        ([TABLES["pv"] + "export_limit_kw = -3"], "must be from 0"),
    ],
)
def test_tables_that_do_not_fit_together_say_why(tables, words):
    with pytest.raises(InputError, match=words):
        meter(*tables)
