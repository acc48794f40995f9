"""`collect` on mosquitto over TLS, with the ACL of the installer's guide."""

import json
import shutil

import pytest

from edgepv.core.times import format_time, parse_time
from edgepv.outputs.payloads import health_without_forecast
from edgepv.uplink import messages
from edgepv.uplink.messages import Parcel
from edgepv_training.cli import main
from edgepv_training.cli.collect import read_office
from edgepv_training.office.health import read_health
from edgepv_training.office.queues import Arrivals, Message
from tests.support.broker import wait_until
from tests.support.manual import blocks
from tests.support.office import GUIDE, InstallersBroker, collect_command, collecting

NOW_S = parse_time("2026-06-01T12:00Z")
DAY = json.dumps({"power_w": [7] * 288, "throttled": [], "forgotten": []}).encode()


@pytest.fixture
def broker(tmp_path):
    with InstallersBroker(tmp_path, ["roof", "barn", "Roof"]) as running:
        yield running


def parcel(number):
    return messages.encode_parcel(Parcel(number, records={"readings/2026-05-01": DAY}))


def health(issued_s=NOW_S):
    return json.dumps(health_without_forecast("any", issued_s, ()))


def deliver(client, site, number):
    client.publish(f"edgepv/{site}/uplink/parcel", parcel(number))
    client.next(f"edgepv/{site}/uplink/receipt", lambda message: message.json["number"] == number)


def test_the_acl_keeps_each_gateway_to_its_own_topics(broker, tmp_path):
    roof, barn = (broker.client_of(site, "#") for site in ("roof", "barn"))
    with collecting(broker, tmp_path / "sites", NOW_S):
        roof.publish("edgepv/barn/uplink/parcel", parcel(1))
        roof.publish("edgepv/barn/uplink/health", health())
        roof.publish("edgepv/barn/uplink/receipt", b"{}")
        roof.publish("edgepv/collecting", b"from the roof")
        deliver(roof, "roof", 2)
        assert [path.name for path in (tmp_path / "sites").iterdir()] == ["roof"]
        deliver(barn, "barn", 3)
        deliver(roof, "roof", 4)
    for site, client, numbers in (("roof", roof, [2, 4]), ("barn", barn, [3])):
        call, *receipts = client.messages
        assert (call.topic, call.payload) == ("edgepv/collecting", b"")
        assert [each.json["number"] for each in receipts] == numbers
        assert {each.topic for each in receipts} == {f"edgepv/{site}/uplink/receipt"}


def test_odd_names_and_nonsense_touch_no_path_and_stop_nobody(broker, tmp_path, caplog):
    acl = broker.files / "edgepv.acl"
    acl.write_text(acl.read_text() + "\nuser barn\ntopic write #\n")  # an installer's slip
    broker.stop()
    broker.start()
    roof, barn = broker.client_of("roof", "#"), broker.client_of("barn")
    sites = tmp_path / "office/sites"
    with collecting(broker, sites, NOW_S):
        deliver(roof, "roof", 1)
        for name in ("..", ".", "", ".hidden", "a\\..\\b", "x" * 300, "Roof"):
            barn.publish(f"edgepv/{name}/uplink/parcel", parcel(1))
            barn.publish(f"edgepv/{name}/uplink/health", health())
        for payload in (b"\0", b"[]", b"{}", b"[" * 20_000, bytes(200_000)):
            for kind in ("parcel", "health"):
                barn.publish(f"edgepv/barn/uplink/{kind}", payload)
        deliver(roof, "roof", 2)
    assert list(sites.parent.iterdir()) == [sites] and list(sites.iterdir()) == [sites / "roof"]
    assert sum(each.levelname == "WARNING" for each in caplog.records) == 3
    assert "unexpected" not in caplog.text


def test_a_flood_is_cut_off_and_takes_one_turn():
    arrivals = Arrivals()
    taken = [arrivals.put(Message("barn", "parcel", bytes(150_000), False)) for _ in range(1000)]
    assert 5 < sum(taken) < 50
    assert arrivals.put(Message("roof", "parcel", b"1", False))
    assert [arrivals.take(0).site, arrivals.take(0).site, arrivals.take(0)] == [
        "barn", "roof", None,
    ]  # fmt: skip


def test_an_old_retained_health_is_no_sign_of_life_and_revives_no_site(broker, tmp_path):
    sites, clients = tmp_path / "sites", {s: broker.client_of(s, "#") for s in ("roof", "barn")}
    with collecting(broker, sites, NOW_S - 9000):
        for site, client in clients.items():
            client.publish(f"edgepv/{site}/uplink/health", health(0), retain=True)
            deliver(client, site, 1)
    assert read_health(sites / "roof").heard_s == NOW_S - 9000  # by the office's clock
    clients["roof"].publish("edgepv/roof/uplink/health", health(NOW_S - 5000), retain=True)
    shutil.rmtree(sites / "barn")
    with collecting(broker, sites, NOW_S):
        deliver(clients["roof"], "roof", 2)
    assert format_time(read_health(sites / "roof").heard_s) == format_time(NOW_S - 5000)
    assert not (sites / "barn").exists()


def test_what_has_a_receipt_outlives_a_kill_and_a_damaged_file_is_shown(broker, tmp_path, capsys):
    sites, roof = tmp_path / "sites", broker.client_of("roof", "#")
    with collect_command(broker, sites) as process:
        roof.next("edgepv/collecting")
        second = ["collect", str(broker.files / "office.toml"), "--out", str(sites)]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("signal.signal", lambda *_: None)
            assert main(second) == 1 and "another command" in capsys.readouterr().err
        roof.publish("edgepv/roof/uplink/health", health())
        deliver(roof, "roof", 1)
        process.kill()
    with collecting(broker, sites, NOW_S):
        wait_until((sites / "roof/power.csv").exists, "the readings")
    assert len((sites / "roof/power.csv").read_text().split()) == 1 + 288

    with (sites / "roof/power.csv").open("a") as file:
        file.write("2026-05-02T00:00:00Z,much\n")
    with collecting(broker, sites, NOW_S):
        later = Parcel(2, records={"readings/2026-05-03": DAY})
        roof.publish("edgepv/roof/uplink/parcel", messages.encode_parcel(later))
        roof.next("edgepv/roof/uplink/receipt")
    assert main(["fleet", "status", str(sites), "--format", "json"]) == 0
    (warning,) = json.loads(capsys.readouterr().out)["sites"][0]["warnings"]
    assert warning["code"] == "not_stored" and "power.csv, line 290" in warning["message"]


def test_the_guide_s_office_file_is_read(tmp_path):
    (tmp_path / "office.toml").write_text(blocks(GUIDE, "toml")[0])
    broker = read_office(tmp_path / "office.toml")
    assert broker.address[1] == 8883 and broker.password_file == tmp_path / "office-password"
