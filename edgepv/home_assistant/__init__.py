"""Reading Home Assistant over its WebSocket API. A read-only user's token is enough."""
