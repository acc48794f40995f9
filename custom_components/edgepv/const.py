"""Names that the integration's modules share."""

from typing import Final

DOMAIN: Final = "edgepv"
# An entry has a `url` or this: the topic under which a discovered gateway publishes.
CONF_TOPIC: Final = "topic"
