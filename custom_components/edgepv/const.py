"""Names that the integration's modules share."""

from typing import Final

DOMAIN: Final = "edgepv"
# An entry has either a `url` or this key: the MQTT topic of a discovered gateway.
CONF_TOPIC: Final = "topic"
