"""Who gets which bundle: sites, groups, shares and withdrawals."""

import socket

import pytest

from edgepv_ota.channels import lot
from tests.support.updates import Gateway

pytestmark = pytest.mark.usefixtures("no_trial")


def fleet(tmp_path, office, count, more=""):
    return [Gateway(tmp_path / f"g{n}", office, name=f"site{n}", more=more) for n in range(count)]


def updated(gateways):
    assert {gateway.update() for gateway in gateways} == {0}
    return {gateway.site.name: gateway.serving for gateway in gateways if gateway.serving}


def test_a_bundle_is_fetched_once_and_a_newer_one_follows(office, gateway, server):
    assert gateway.update() == 0
    assert gateway.outcome.startswith("up_to_date: nothing is published for roof")
    office.publish(gateway.bundle(1))
    assert (gateway.update(), gateway.update()) == (0, 0)
    assert gateway.outcome == "up_to_date: roof-2026-01-01 serves"
    assert sum(path.endswith(".bundle") for path in server.requests) == 1
    office.publish(gateway.bundle(2))
    assert gateway.update() == 0
    assert gateway.serving == "roof-2026-01-02"


def test_a_share_of_the_sites_goes_first_and_each_gets_its_own(tmp_path, office):
    gateways = fleet(tmp_path, office, 20)
    bundles = tmp_path / "bundles"
    bundles.mkdir()
    for gateway in gateways:
        (bundles / f"{gateway.site.name}.bundle").write_bytes(gateway.bundle(1))
    assert office.run("publish", bundles, "--share", "10") == 0
    first = updated(gateways)
    assert len(first) == 2
    assert office.run("publish", bundles, "--share", "25%") == 0
    assert len(second := updated(gateways)) == 5
    assert set(first) < set(second)
    assert office.run("publish", bundles) == 0
    assert updated(gateways) == {f"site{n}": f"site{n}-2026-01-01" for n in range(20)}


def test_a_group_shares_a_bundle_and_the_rest_keep_theirs_during_rollouts(tmp_path, office):
    gateways = fleet(tmp_path, office, 6, 'group = "valley"')
    outsider = Gateway(tmp_path / "outsider", office)
    office.publish(outsider.bundle(1), "--group", "valley")
    for day in range(2, 7):
        office.publish(outsider.bundle(day), "--group", "valley", "--share", "50")
    serving = updated([*gateways, outsider])
    assert serving == {
        f"site{n}": "roof-2026-01-06" if lot(f"site{n}") < 50 else "roof-2026-01-01"
        for n in range(6)
    }
    assert len(set(serving.values())) == 2


def test_a_sites_own_bundle_comes_before_its_groups(tmp_path, office, gateway):
    (member,) = fleet(tmp_path, office, 1, 'group = "valley"')
    office.publish(member.bundle(1))
    office.publish(gateway.bundle(2), "--group", "valley")
    assert updated([member]) == {"site0": "site0-2026-01-01"}


def test_a_withdrawn_bundle_leaves_for_good(tmp_path, office, gateway, capsys):
    for day in (1, 2):
        office.publish(gateway.bundle(day))
        gateway.update()
    late = Gateway(tmp_path / "late", office)
    late.update()
    assert office.run("withdraw", "roof-2026-01-02") == 0

    assert gateway.update() == 0
    assert gateway.serving == "roof-2026-01-01"
    assert "rolled_back" in gateway.outcome
    assert "roof-2026-01-02 was withdrawn" in gateway.outcome
    assert updated([late]) == {"roof": "roof-2026-01-01"}  # which it had never held
    assert office.run("publish", office.folder / "new.bundle") == 2
    assert "was withdrawn" in capsys.readouterr().err


def test_the_only_bundle_can_be_withdrawn_by_its_file(office, gateway):
    office.publish(gateway.bundle(1))
    gateway.update()
    assert office.run("withdraw", office.folder / "new.bundle") == 0
    assert gateway.update() == 0
    assert gateway.serving is None


def test_a_bundle_that_was_rolled_back_is_not_installed_again(office, gateway):
    office.publish(gateway.bundle(1))
    gateway.update()
    gateway.store.roll_back(gateway.store.current(), "it answered NaN", 0)
    assert gateway.update() == 1
    assert gateway.serving is None
    assert gateway.outcome == "refused: roof-2026-01-01 is not installed again: it answered NaN"
    office.publish(gateway.bundle(2))
    assert updated([gateway]) == {"roof": "roof-2026-01-02"}


def test_a_bundle_that_the_owner_installed_stays_until_the_next_release(office, gateway):
    office.publish(gateway.bundle(1))
    gateway.update()
    gateway.store.install(gateway.bundle(5), "mine")
    assert updated([gateway]) == {"roof": "mine"}


def test_a_bundle_that_decayed_on_disk_is_fetched_again(office, gateway):
    office.publish(gateway.bundle(1))
    gateway.update()
    gateway.store.current().path.write_bytes(b"")
    assert gateway.update() == 0
    assert gateway.store.read(gateway.store.current()) == gateway.bundle(1)


@pytest.mark.parametrize("name", ["roof", "Scheune_Süd", "屋根"])
def test_a_server_a_stick_and_a_file_url_all_work(tmp_path, office, server, name):
    for place, source in enumerate((server.url + "/", "stick", "file")):
        gateway = Gateway(tmp_path / str(place), office, server.url + "/nothing", name)
        office.publish(gateway.bundle(1))
        stick = office.copy(f"USB stick {place}")
        assert (
            gateway.update("--from", {"stick": stick, "file": stick.as_uri()}.get(source, source))
            == 0
        )
        assert gateway.serving == f"{name}-2026-01-01"


def test_a_failure_names_the_host_but_not_the_private_path(tmp_path, office, server, capsys):
    gateway = Gateway(tmp_path / "g", office, server.url + "/s3cret")
    assert gateway.update() == 1
    assert "failed: 127.0.0.1" in gateway.outcome
    server.faults[".json"] = lambda handler: handler.connection.close()
    assert gateway.update() == 1
    assert "cannot read from 127.0.0.1" in gateway.outcome
    assert "s3cret" not in capsys.readouterr().err + gateway.outcome


def test_a_server_that_is_down_is_not_called_slow(tmp_path, office):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        gateway = Gateway(tmp_path / "g", office, f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert gateway.update() == 1
    assert gateway.outcome.endswith("Connection refused")
