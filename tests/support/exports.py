"""A simulated roof, written out in the shapes that portals and loggers use."""

import io
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import xlwt

from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, local_midnight, parse_time
from edgepv.importer import read_exports
from edgepv.importer.choices import Choices
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import power_w
from edgepv.physics.sky import Sky, diffuse_fraction, split

SITE = Site("roof", 52.0, 5.0, "Europe/Amsterdam", (Array(5, 30, 150),), altitude_m=0)
SITE_TOML = (
    '[site]\nname = "roof"\nlatitude = 52\nlongitude = 5\ntimezone = "Europe/Amsterdam"\n'
    "[[array]]\nkwp = 5\n"
)
NOW_S = parse_time("2026-01-01")


@dataclass(frozen=True)
class Row:
    start: datetime  # local
    end: datetime
    w: float
    wh: float
    today_wh: float  # the counters, at the end
    total_wh: float

    @property
    def utc(self):
        return self.start.astimezone(UTC)


@dataclass(frozen=True, eq=False)
class Roof:
    site: Site
    time_s: np.ndarray
    power_w: np.ndarray

    def rows(self, minutes, daytime=False):
        zone, rows, today, total = ZoneInfo(self.site.timezone), [], 0.0, 31_415_926.0
        means = self.power_w.reshape(-1, minutes // 5).mean(axis=1).tolist()
        for time_s, w in zip(self.time_s[:: minutes // 5].tolist(), means, strict=True):
            start, end = (datetime.fromtimestamp(time_s + s, zone) for s in (0, 60 * minutes))
            wh = w * minutes / 60
            today, total = (0.0 if end.day != start.day else today + wh), total + wh
            rows += [Row(start, end, w, wh, today, total)] * (w > 0 or not daytime)
        return rows

    def error(self, readings):
        """The hourly energy that is missing, extra or misplaced, as a share of all."""
        hours = len(self.time_s) // 12
        got = np.zeros(hours)
        hour = (readings.time_s - self.time_s[0]) // HOUR_S
        inside = (hour >= 0) & (hour < hours)
        np.add.at(got, hour[inside], readings.power_w[inside] * readings.step_s / HOUR_S)
        true = self.power_w.reshape(hours, 12).mean(axis=1)
        stray = readings.power_w[~inside].sum() * readings.step_s / HOUR_S
        return (np.abs(got - true).sum() + stray) / true.sum()


@cache
def roof(first="2025-05-20", days=4, site=SITE):
    start_s = local_midnight(parse_time(first) + DAY_S // 2 - 240 * site.longitude, site.timezone)
    sun = compute_sun(site, start_s, local_midnight(start_s, site.timezone, days))
    slots = len(sun.ghi_clear)
    knots = np.random.default_rng(4).uniform(0.25, 1.25, slots // 9 + 2)
    ghi = sun.ghi_clear * np.minimum(np.interp(np.arange(slots) / 9, range(len(knots)), knots), 1)
    power = power_w(site, sun, Sky(ghi, *split(ghi, diffuse_fraction(ghi, sun), sun)))
    return Roof(site, start_s + SLOT_S * np.arange(slots), np.where(power > 8, power, 0))


def read(folder, files, site=SITE, **choices):
    """`files` is one file's content, or contents by name."""
    files = files if isinstance(files, dict) else {"export": files}
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_exports([folder / name for name in files], site, Choices(**choices), NOW_S)


def lines(head, rows, line, foot=""):
    return "\n".join([head, *map(line, rows), foot]).lstrip("\n")


def comma(value, decimals=3):
    """As in German: 1.234,5"""
    return f"{value:,.{decimals}f}".translate(str.maketrans(",.", ".,"))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def old_workbook_of(rows):
    """With every cell as text."""
    book = xlwt.Workbook()
    sheet = book.add_sheet("Report")
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(line, column, str(cell))
    book.save(data := io.BytesIO())
    return data.getvalue()


def house_w(row):
    return 300 + 900 * (row.start.hour in (7, 18, 19)) + row.start.minute


SHAPES = {}


def shape(write):
    SHAPES[write.__name__] = write
    return write


@shape
def sunny_portal_days(roof):
    head = (
        "\ufeff ;Direct consumption / Mean values [W]  ;Grid feed-in / Mean values [W]  ;"
        "PV power generation / Mean values [W]  ;Limiting of active power feed-in / Mean values [W]"
    )
    rows = roof.rows(15)
    return {
        f"Energy_Balance_{day:%Y_%m_%d}.csv": lines(
            head,
            [r for r in rows if r.start.date() == day],
            lambda r: (
                f'"=""{r.end:%H:%M}""";{min(r.w, 400):.0f};{comma(max(r.w - 400, 0), 0)};'
                f"{comma(r.w, 0) if r.w else ''};3.500"
            ),
        )
        for day in {r.start.date() for r in rows}
    }


@shape
def sunny_explorer_two_inverters(roof):
    head = (
        "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma\n\n"
        ";SN: 2100001;SN: 2100001;SN: 2100002;SN: 2100002\n"
        ";SB 3000TL;SB 3000TL;SB 2000HF;SB 2000HF\n"
        ";Gesamtertrag;Leistung;Gesamtertrag;Leistung\n;Counter;Analog;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW"
    )
    return lines(
        head,
        roof.rows(5),
        lambda r: (
            f"{r.end:%d.%m.%Y %H:%M:%S};"
            + ";".join(comma(share * v / 1000) for share in (0.6, 0.4) for v in (r.total_wh, r.w))
        ),
    ).encode("utf-16")


@shape
def solar_web_workbook(roof):
    head = [
        ["Datum und Uhrzeit", "Direkt verbraucht", "Energie aus Batterie bezogen",
         "Energie ins Netz eingespeist", "PV Produktion", "Verbrauch", "State of Charge"],
        ["[dd.MM.yyyy HH:mm]", *["[Wh]"] * 5, "[%]"],
    ]  # fmt: skip
    rows = [
        [f"{r.start:%d.%m.%Y %H:%M}", min(r.wh, 30), 20 * (not r.w), r.wh / 2, r.wh, 30, 50]
        for r in roof.rows(5)
    ]
    return workbook(Bericht=head + rows)


@shape
def solar_web_inverter_channels(roof):
    head = (
        "Date and time,Energy | Symo 5.0-3-M (1),Energy MPP1 | Symo 5.0-3-M (1),"
        "Specific yield | Symo 5.0-3-M (1),Voltage AC L1 | Symo 5.0-3-M (1),PV production\n"
        "[dd.MM.yyyy HH:mm],[Wh],[Wh],[kWh/kWp],[V],[Wh]"
    )
    return lines(
        head,
        roof.rows(5),
        lambda r: (
            f"{r.start:%d.%m.%Y %H:%M},{r.wh:.2f},{0.6 * r.wh:.2f},{r.wh / 5e3:.4f},"
            f"{231 * (r.w > 0)},{r.wh:.2f}"
        ),
    )


@shape
def enphase_report(roof):
    return lines(
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh)",
        roof.rows(15),
        lambda r: f'{r.start:%Y-%m-%d %H:%M:%S %z},"{r.wh:,.0f}",{house_w(r) // 4},{r.wh // 2}',
        'Total,"91,234","40,000","45,000"',
    )


@shape
def enphase_api(roof):
    rows = [
        {"end_at": int(r.end.timestamp()), "devices_reporting": 14, "powr": round(r.w),
         "enwh": round(r.wh)}
        for r in roof.rows(5, daytime=True)
    ]  # fmt: skip
    return json.dumps({"system_id": 7, "total_devices": 14, "intervals": rows})


@shape
def solaredge_power_details(roof):
    def meter(kind, value):
        values = [
            {"date": f"{r.start:%Y-%m-%d %H:%M:%S}", **({"value": value(r)} if value(r) else {})}
            for r in roof.rows(15)
        ]
        return {"type": kind, "values": values}

    meters = [
        meter("Consumption", house_w),
        meter("FeedIn", lambda r: r.w / 2),
        meter("Production", lambda r: r.w),
    ]
    details = {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "W", "meters": meters}
    return json.dumps({"powerDetails": details})


@shape
def fusionsolar_plant_report(roof):
    head = ["Statistical Period", "Theoretical Yield (kWh)", "PV Yield (kWh)",
            "Inverter Yield (kWh)", "Export (kWh)", "Charge (kWh)", "Revenue (€)"]  # fmt: skip
    rows = [
        [f"{r.start:%Y-%m-%d %H:%M:%S} DST", r.wh / 800, r.wh / 1e3, r.wh / 2e3 + 0.3,
         r.wh / 4e3, r.wh / 2e3, r.wh / 9e3]
        for r in roof.rows(60)
    ]  # fmt: skip
    return workbook(Sheet1=[["Plant Report_My roof"], head, *rows])


@shape
def fusionsolar_two_inverters(roof):
    head = (
        "Time range:,2025-05-20 00:00:00 - 2025-05-23 23:59:59\n"
        "Export time:,2025-06-01 08:00:00\n\n"
        "Site Name,ManageObject,Start Time,Active power(kW),Total input power(kW),"
        "Grid frequency(Hz),Inverter status"
    )
    both = [(r, name, share) for name, share in (("INV-A7", 0.7), ("INV-B2", 0.3))
            for r in roof.rows(5, daytime=True)]  # fmt: skip
    return lines(
        head,
        both,
        lambda each: (
            f"Home,{each[1]},{each[0].start:%Y-%m-%d %H:%M:%S},"
            f"{each[0].w * each[2] / 1e3:.3f},{each[0].w * each[2] / 970:.3f},50.01,Grid connected"
        ),
    )


@shape
def growatt_newest_first(roof):
    head = ["Serial number", "Time", "Status", "Vpv1(V)", "Ppv1(W)", "Ppv(W)", "Pac(W)", "PacR(W)",
            "Temperature(℃)", "Eac_today(kWh)", "Eac_total(kWh)", "T_total(H)"]  # fmt: skip
    rows = [
        ["AB12345", f"{r.start + timedelta(seconds=7 + i % 9):%Y-%m-%d %H:%M:%S}",
         "Normal" if r.w > 30 else "Waiting", "310.2",
         *(f"{r.w * share:.1f}" for share in (0.5, 1.03, 1, 0.33)), "31.0",
         f"{r.today_wh // 100 / 10}", f"{r.total_wh // 100 / 10}", f"{9000 + i / 12:.1f}"]
        for i, r in enumerate(roof.rows(5, daytime=True))
    ]  # fmt: skip
    return workbook(history=[["Historical data"], [], head, *rows[::-1]])


@shape
def isolarcloud(roof):
    return lines(
        "\ufeffZeit,PV-Ertrag(W),Netz(W),Batterie(W),Gesamtverbrauch(W)",
        roof.rows(5),
        lambda r: f"{r.start:%Y-%m-%d %H:%M:%S},{r.w:.0f},0,{house_w(r) - r.w:.0f},{house_w(r)}",
        "2025-05-24 00:00:00,--,--,--,--",
    )


@shape
def sems_as_html(roof):
    head = "<tr><th>Time</th><th>PV(W)</th><th>SOC(%)</th><th>Meter(W)</th><th>Load(W)</th></tr>"
    return lines(
        f"<html><body><table><tr><td colspan=5>Roof &amp; shed</td></tr>{head}",
        roof.rows(5),
        lambda r: (
            f"<tr><td>{r.start:%m.%d.%Y %H:%M:%S}<td>{r.w:.0f}<td>50"
            f"<td>{r.w - house_w(r):.0f}<td>{house_w(r)}</tr>"
        ),
        "</table></body></html>",
    )


@shape
def soliscloud(roof):
    head = (
        "Inverter History Report\nInverter SN:;1234567890\nCapacity:;5 kWp\n\nNumber;Time;State;"
        "DC Power PV1(W);Total Inverter Power(W);Today Yield(kWh);Total Yield(kWh)"
    )
    return lines(
        head,
        enumerate(roof.rows(5, daytime=True), 1),
        lambda each: (
            f"{each[0]};{each[1].start:%d/%m/%Y %H:%M:%S} (UTC+02:00);Online;"
            f"{each[1].w * 1.04:.0f};{each[1].w:.0f};{comma(each[1].today_wh // 100 / 10, 1)};"
            f"{each[1].total_wh // 1000:.0f}"
        ),
    )


@shape
def solarman_with_winter_zone(roof):
    head = ["Plant Name", "Updated Time", "Time Zone", "Production Power(W)",
            "Consumption Power(W)", "Grid Power(W)", "Battery Power(W)", "SoC(%)"]  # fmt: skip
    rows = [
        ["Casa", f"{r.start:%Y/%m/%d %H:%M}", " UTC+01:00 ", f"{r.w:.2f}", house_w(r), 0, -r.w, 40]
        for r in roof.rows(5)
    ]
    return workbook(Sheet1=[head, *rows])


@shape
def victron_flows(roof):
    head = (
        "timestamp,Grid to battery,Grid to consumers,PV to battery,PV to grid,PV to consumers,"
        "Battery to consumers\nEurope/Amsterdam (+02:00),kWh,kWh,kWh,kWh,kWh,kWh"
    )

    def line(r):
        flows = (min(max(r.wh - 100, 0), 300), max(r.wh - 400, 0), min(r.wh, 100), 90 * (not r.w))
        cells = (f"{wh / 1e3:.4f}" if wh else "" for wh in flows)
        return f"{r.start:%Y-%m-%d %H:%M:%S},,0.01,{','.join(cells)}"

    return lines(head, roof.rows(15), line)


@shape
def tesla_app(roof):
    return lines(
        "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)",
        roof.rows(5),
        lambda r: f"{r.start.isoformat()},0.4,{r.w / 1e3:.1f},{0.4 - r.w / 1e3:.1f},0,80",
    )


@shape
def kostal_log(roof):
    head = (
        "Wechselrichter Logdaten\nWechselrichter Nr:\t1\nName:\tscb\nakt. Zeit:\t1748700000\n\n"
        "Logdaten U[V], I[mA], P[W], E[kWh], F[Hz], R[kOhm], Ain T[digit], Zeit[sec]\n"
        "Zeit\tDC1 U\tDC1 I\tDC1 P\tAC1 U\tAC1 I\tAC1 P\tAC2 U\tAC2 P\tAC3 P\tAC F\tHC1 P\tErr"
    )
    return lines(
        head,
        roof.rows(5),
        lambda r: "\t".join(
            f"{v:.0f}"
            for v in (r.start.timestamp(), 400 * (r.w > 0), r.w * 2.6, r.w * 1.04, 230, r.w * 1.4,
                      r.w / 3, 231, r.w / 3, r.w / 3, 50, house_w(r), 0)
        ),
    )  # fmt: skip


@shape
def solar_log_two_inverters(roof):
    def line(r):
        inverters = (
            f"{i};{r.w / 2:.0f};{r.today_wh / 2:.0f};7;{r.w / 1.9:.0f};230" for i in (1, 2)
        )
        return f"{r.end:%d.%m.%y;%H:%M:%S};{';'.join(inverters)}"

    return lines("#Date;Time" + ";INV;Pac;DaySum;Status;Pdc1;Uac" * 2, roof.rows(5)[::-1], line)


@shape
def pvoutput(roof):
    return lines(
        "Date,Time,Energy Generation,Energy Efficiency,Instantaneous Power,Average Power,"
        "Normalised Output,Energy Consumption,Temperature",
        roof.rows(5, daytime=True),
        lambda r: (
            f"{r.end:%Y%m%d,%H:%M},{r.today_wh:.0f},{r.today_wh / 5e3:.3f},{r.w:.0f},"
            f"{r.w:.0f},{r.w / 5e3:.3f},NaN,15.2"
        ),
    )


@shape
def shelly_em(roof):
    return lines(
        "Date/time UTC,Active energy Wh (1),Returned energy Wh (1),Min V,Max V",
        roof.rows(10),
        lambda r: f"{r.utc:%Y-%m-%d %H:%M},{r.wh:.2f},{0.2 * (not r.w)},229.1,233.5",
    )


@shape
def shelly_cloud_sections(roof):
    def section(title, share):
        rows = (f"{r.start:%d/%m/%Y %H:%M} , {r.wh * share:.2f}" for r in roof.rows(60))
        return lines(f"{title}\nTime, Wh", rows, str)

    return "\n".join(map(section, ("Phase A", "Phase B", "Phase C", "Total"), (0.3, 0.3, 0.4, 1)))


@shape
def senec(roof):
    return lines(
        "Uhrzeit;Netzbezug [kW];Stromverbrauch [kW];Akkubeladung [kW];Stromerzeugung [kW];"
        "Akku Spannung [V]",
        roof.rows(5),
        lambda r: (
            f"{r.start + timedelta(seconds=r.start.minute % 7):%d.%m.%Y %H:%M:%S};0,01;0,4;"
            f"{comma(r.w / 2e3)};{comma(r.w / 1e3, 6)};53,69"
        ),
    ).replace("\n", "\r\r\n")


def _changes(roof, entity, value):
    """As a recorder logs them: at odd moments, and only when the value changes."""
    rng, last = np.random.default_rng(1), None
    for r in roof.rows(5):
        for seconds in sorted(rng.uniform((0, 30), (8, 290))):
            if (state := value(r, seconds)) != last:
                moment = r.utc + timedelta(seconds=seconds)
                yield f"{entity},{state},{moment:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
                last = state


@shape
def home_assistant_several_sensors(roof):
    def solar(r, seconds):
        return round(r.w + seconds / 99) if r.w else "unavailable"

    rows = [
        *_changes(roof, "sensor.house_consumption", lambda r, _: house_w(r)),
        *_changes(roof, "sensor.outside_temperature", lambda r, _: r.start.hour),
        *_changes(roof, "sensor.solar_power", solar),
    ]  # fmt: skip
    return lines("entity_id,state,last_changed", rows, str)


@shape
def home_assistant_daily_counter(roof):
    def today(r, seconds):
        return round(max(r.today_wh - r.wh * (1 - seconds / 300), 0) / 1e3, 2)

    return lines("entity_id,state,last_changed", _changes(roof, "sensor.yieldday", today), str)


@shape
def home_assistant_api(roof):
    def states(entity, unit, value):
        attributes = {"unit_of_measurement": unit, "friendly_name": "Inverter"}
        return [
            {"entity_id": entity, "state": str(value(r)), "attributes": attributes,
             "last_changed": r.utc.isoformat(), "last_updated": r.utc.isoformat()}
            for r in roof.rows(5)
        ]  # fmt: skip

    return json.dumps(
        [states("sensor.grid", "W", house_w), states("sensor.pv", "kW", lambda r: r.w / 1e3)]
    )


@shape
def influx_annotated(roof):
    head = (
        "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,"
        "dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,mean,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement"
    )
    span = "2025-05-19T22:00:00Z,2025-05-23T22:00:00Z"
    fields = (("house_power", house_w), ("inverter_power", lambda r: r.w))
    rows = [
        f",,{table},{span},{r.end.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ},{value(r):.1f},{name},site"
        for table, (name, value) in enumerate(fields)
        for r in roof.rows(60)
    ]
    return lines(head, rows, str)


@shape
def influx_json(roof):
    values = [[int(r.start.timestamp()) * 1000, r.w or None] for r in roof.rows(15)]
    series = {"name": "W", "columns": ["time", "mean"], "values": values}
    return json.dumps({"results": [{"statement_id": 0, "series": [series]}]})


@shape
def grafana_formatted(roof):
    return lines(
        'sep=,\n"Time","PV"',
        roof.rows(15),
        lambda r: (
            f"{r.start:%Y-%m-%d %H:%M:%S},"
            + (f"{r.w / 1e3:.2f} kW" if r.w >= 1000 else f"{r.w:.0f} W")
        ),
    )


@shape
def json_channels(roof):
    def channels(r):
        return [
            {"channelName": "EnergyFeedIn", "unit": "Wh", "value": r.wh / 2},
            {"channelName": "EnergyProductionTotal", "unit": "Wh", "value": r.wh},
        ]

    rows = [
        {"logDateTime": r.utc.isoformat(), "logDuration": 900, "channels": channels(r)}
        for r in roof.rows(15)
    ]
    return json.dumps({"pvSystemId": "x", "data": rows})


@shape
def json_parallel_lists(roof):
    rows = roof.rows(15)
    lists = {"xAxis": [f"{r.start:%Y-%m-%d %H:%M}" for r in rows],
             "productPower": [f"{r.w / 1e3:.3f}" if r.w else "--" for r in rows],
             "usePower": [house_w(r) / 1e3 for r in rows]}  # fmt: skip
    return json.dumps({"success": True, "data": lists})


@shape
def json_by_time(roof):
    return json.dumps({"watts": {r.start.isoformat(): round(r.w) for r in roof.rows(30)}})


@shape
def json_lines(roof):
    return lines(
        "",
        roof.rows(15),
        lambda r: json.dumps({"ts": r.start.timestamp(), "power": {"solar": r.w, "grid": -r.w}}),
    )


@shape
def operator_day_by_quarters(roof):
    rows = roof.rows(15)
    head = "Energia (kWh)\nGiorno;" + ";".join(f"{r.start:%H:%M}-{r.end:%H:%M}" for r in rows[:96])
    days = [rows[i : i + 96] for i in range(0, len(rows), 96)]
    return lines(
        head, days, lambda d: f"{d[0].start:%d/%m/%Y};" + ";".join(comma(r.wh / 1e3) for r in d)
    )


@shape
def operator_hour_numbers(roof):
    return lines(
        "CUPS;Fecha;Hora;Consumo_kWh;Energía generada_kWh",
        roof.rows(60),
        lambda r: f"ES01;{r.start:%d/%m/%Y};{r.start.hour + 1};0,300;{comma(r.wh / 1e3)}",
    ).encode("cp1252")


@shape
def operator_registers(roof):
    return lines(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;Register;Volume;Eenheid",
        [(r, *each) for r in roof.rows(15) for each in (("Afname", 99), ("Productie", r.wh))],
        lambda e: (
            f"{e[0].start:%d-%m-%Y;%H:%M:%S};{e[0].end:%d-%m-%Y;%H:%M:%S};{e[1]};"
            f"{comma(e[2] / 1e3)};kWh"
        ),
    )


@shape
def ranges_in_french(roof):
    return lines(
        "Période;Énergie produite (Wh)",
        roof.rows(30),
        lambda r: f"{r.start:%d/%m/%Y %H:%M}-{r.end:%H:%M};{r.wh:,.1f}".replace(",", "\u202f")
        .replace(".", ","),
    )  # fmt: skip


@shape
def date_in_parts(roof):
    return lines(
        "Year,Month,Day,Hour,Minute,AC Output (W)",
        roof.rows(30),
        lambda r: ",".join(map(str, (*r.start.timetuple()[:5], round(r.w)))),
    )


@shape
def no_header_and_spaces(roof):
    return lines("", roof.rows(5), lambda r: f"{r.start:%Y-%m-%d %H:%M}   {r.w:7.1f}")


@shape
def american_clock(roof):
    return lines(
        "Timestamp,Generation [kW]",
        roof.rows(15),
        lambda r: f'"{r.start:%b %d, %Y %I:%M %p}",{-r.w / 1e3:.3f}',
    )


@shape
def chinese_in_gbk(roof):
    return lines(
        "时间,发电功率(kW),用电功率(kW),电网功率(kW)",
        roof.rows(15),
        lambda r: f"{r.start:%Y年%m月%d日 %H:%M},{r.w / 1e3:.3f},0.4,{r.w / 2e3:.3f}",
    ).encode("gbk")


@shape
def workbook_with_a_sheet_a_day(roof):
    rows = roof.rows(15)
    sheets = {
        str(day): [["Time", "Power (kW)"]]
        + [[r.start.time(), r.w / 1e3] for r in rows if r.start.date() == day]
        for day in {r.start.date() for r in rows}
    }
    return workbook(Summary=[["Plant", "Roof"], ["Exported", "2025-06-01"]], **sheets)


@shape
def workbook_with_real_dates(roof):
    rows = [[None, r.start.replace(tzinfo=None), r.wh / 1e3] for r in roof.rows(15)]
    return workbook(Data=[[], [None, "Tijdstip", "Opbrengst (kWh)"], *rows, [None, "Totaal", 91]])


@shape
def old_workbook(roof):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Report"), xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm")
    for column, name in enumerate(("update time", "daily PV yield(kWh)", "feed-in power(W)")):
        sheet.write(1, column, name)
    for line, r in enumerate(roof.rows(15), 2):
        sheet.write(line, 0, r.end.replace(tzinfo=None), dated)
        sheet.write(line, 1, round(r.today_wh / 1e3, 3))
        sheet.write(line, 2, r.w / 2)
    book.save(data := io.BytesIO())
    return data.getvalue()


@shape
def units_in_a_row_of_their_own(roof):
    return lines(
        "Zeit;Einspeisung;Erzeugung\n-;W;kW",
        roof.rows(15),
        lambda r: f"{r.start:%d.%m.%Y %H:%M} Uhr;{r.w // 4:.0f};{comma(r.w / 1e3)}",
    )


@shape
def excel_2003_xml(roof):
    def row(time, power):
        return (
            f'<Row><Cell><Data ss:Type="String">{time}</Data></Cell>'
            f'<Cell ss:Index="3"><Data ss:Type="Number">{power}</Data></Cell></Row>'
        )

    return lines(
        '<?xml version="1.0"?><Workbook><Worksheet ss:Name="Day"><Table>' + row("Time", "Pac(W)"),
        roof.rows(15),
        lambda r: row(f"{r.start:%Y-%m-%dT%H:%M:%S}.000", r.w),
        "</Table></Worksheet></Workbook>",
    )


@shape
def home_assistant_energy_dashboard(roof):
    rows = roof.rows(60)
    sensors = (
        ("sensor.p1,grid_consumption", house_w),
        ("sensor.x,solar_production", lambda r: r.wh),
    )
    return lines(
        "entity_id,type,unit," + ",".join(f"{r.utc:%Y-%m-%dT%H:%M:%S}.000Z" for r in rows),
        sensors,
        lambda each: f"{each[0]},kWh," + ",".join(f"{each[1](r) / 1e3:.3f}" for r in rows),
    )


@shape
def solaredge_energy_balance(roof):
    return lines(
        "01.06.2025 10:11,4711\nMeasurement Time,Production (W),To Home (W),From Solar (W)",
        roof.rows(15),
        lambda r: f"{r.start:%Y-%m-%dT%H:%M:%S},{r.w:.1f},{min(r.w, 300)},{min(r.w, 300)}",
    )


@shape
def egauge_registers(roof):
    return lines(
        '"Date & Time","Generation [kWh]","Solar [kWh]","Solar+ [kWh]"',
        roof.rows(15)[::-1],
        lambda r: f"{r.end.timestamp():.0f}" + f",{r.total_wh / 1e3:.4f}" * 3,
    )


@shape
def plain_power_beside_a_coarse_counter(roof):
    return lines(
        "Data;Godzina;Moc [kW];Napięcie [V];Uzysk dzienny [kWh]",
        roof.rows(5),
        lambda r: f"{r.start:%Y-%m-%d;%H:%M};{comma(r.w / 1e3)};230,1;{comma(r.today_wh / 1e3, 1)}",
    ).encode("cp1250")


@shape
def hours_as_ranges(roof):
    return lines(
        "Date;Hour;Production (kWhs)",
        roof.rows(60),
        lambda r: f"{r.start:%Y-%m-%d;%H}-{r.start.hour + 1:02};{comma(r.wh / 1e3)}",
    )


@shape
def json_by_day(roof):
    days = {}
    for r in roof.rows(15):
        days.setdefault(f"{r.start:%F}", []).append({"time": f"{r.start:%H:%M}", "power": r.w})
    return json.dumps([{"date": day, "values": values} for day, values in days.items()])


@shape
def prometheus(roof):
    result = [
        {
            "metric": {"__name__": name},
            "values": [[r.start.timestamp(), str(value(r))] for r in roof.rows(15)],
        }
        for name, value in (("grid_watts", house_w), ("pv_watts", lambda r: r.w))
    ]
    return json.dumps({"status": "success", "data": {"result": result}})
