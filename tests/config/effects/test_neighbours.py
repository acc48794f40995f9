from edgepv.core.times import SLOT_S
from tests.support.home import covers
from tests.support.secured_broker import BROKER_KEYS, secure


def produce(home, neighbours):
    home.use({"meter": [{"topic": "pv"}], "neighbours": neighbours})
    home.send("pv", 1000)
    home.wait(SLOT_S)


def shared(client, topic):
    return client.next(topic, lambda message: message.payload).json["output"][-1]


@covers("neighbours.share")
def test_output_is_shared_only_while_that_is_switched_on(home):
    produce(home, {"share": True})
    assert shared(home.heard, "edgepv/roof/share") == 0.2
    home.use("[neighbours]\nshare = false")
    home.heard.next("edgepv/roof/share", lambda message: not message.payload)


@covers("neighbours.prefix", *(f"neighbours.{key}" for key in BROKER_KEYS))
def test_it_is_shared_on_the_common_broker_and_the_forecast_is_not(home):
    table, client = secure(home)
    produce(home, table | {"share": True, "prefix": "valley"})
    assert shared(client, "valley/roof/share") == 0.2
    assert {message.topic for message in client.messages} == {"valley/roof/share"}
