from tests.support.home import covers
from tests.support.secured_broker import BROKER_KEYS, secure


@covers("uplink.prefix", *(f"uplink.{key}" for key in BROKER_KEYS))
def test_health_goes_to_the_installer_s_broker_and_the_forecast_does_not(home):
    table, client = secure(home)
    home.use({"uplink": table | {"prefix": "firm"}})
    assert client.next("firm/roof/uplink/health").json["site"] == "roof"
    client.next("firm/roof/uplink/parcel")
    assert all(message.topic.startswith("firm/roof/uplink/") for message in client.messages)
    assert not [message for message in home.heard.messages if "uplink" in message.topic]
