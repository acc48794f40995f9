"""Reading Home Assistant over its WebSocket API. A read-only user may ask all that is asked."""
