"""A stand-in for Home Assistant's WebSocket API, for the faults that the real one cannot be made
to show quickly. `tests/home_assistant/whole_story.py` holds the same code to the real one."""

import json
import threading
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from edgepv.core.times import parse_time

TOKEN = "the.secret-token"


class StandIn:
    """`statistics` maps an id to its unit and its rows, by period and then by start."""

    def __init__(self, port=0):
        self.home = {"latitude": 52.0, "longitude": 5.0, "time_zone": "Europe/Amsterdam"}
        self.sources, self.entries, self.forecasts = None, [], {}
        self.states, self.statistics = {}, {}
        self.logins, self.paths, self.raw_replies = [], [], {}
        self.token, self.port = TOKEN, port
        self._subscribers, self._connections = [], []

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        self._server = serve(self._serve, "127.0.0.1", self.port, max_size=None)
        self.port = self._server.socket.getsockname()[1]
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        while self._connections:
            self._connections.pop().close()

    def set_state(self, entity, state, unit=None):
        news = {"s": str(state), "a": {"unit_of_measurement": unit} if unit else {}}
        event = {"c": {entity: {"+": news}}} if entity in self.states else {"a": {entity: news}}
        self.states[entity] = {**news, "a": news["a"] or self.states.get(entity, news)["a"]}
        for connection, number, entities in list(self._subscribers):
            if entity in entities:
                with suppress(ConnectionClosed):
                    connection.send(json.dumps({"id": number, "type": "event", "event": event}))

    def keep(self, name, unit, time_s, values, period="hour"):
        rows = self.statistics.setdefault(name, (unit, {}))[1].setdefault(period, {})
        rows.update((int(t), float(v)) for t, v in zip(time_s, values, strict=True))

    def _serve(self, connection):
        self._connections.append(connection)
        self.paths.append(connection.request.path)
        with suppress(ConnectionClosed):
            connection.send('{"type": "auth_required"}')
            self.logins.append(token := json.loads(connection.recv())["access_token"])
            if token != self.token:
                return connection.send(json.dumps({"type": "auth_invalid", "message": token}))
            connection.send('{"type": "auth_ok"}')
            for text in connection:
                for reply in self._replies(connection, json.loads(text)):
                    connection.send(reply if isinstance(reply, str) else json.dumps(reply))
        return None

    def _replies(self, connection, asked):
        number, kind = asked["id"], asked["type"]
        if kind in self.raw_replies:
            yield from self.raw_replies[kind]
        elif kind == "ping":
            yield {"id": number, "type": "pong"}
        elif kind == "energy/get_prefs" and self.sources is None:
            yield {"id": number, "type": "result", "success": False, "error": {"code": "not_found"}}
        elif kind == "edgepv/solar_forecast" and "edgepv" not in self._domains():
            error = {"code": "unknown_command"}
            yield {"id": number, "type": "result", "success": False, "error": error}
        else:
            yield {"id": number, "type": "result", "success": True, "result": self._result(asked)}
        if kind == "subscribe_entities":
            self._subscribers.append((connection, number, asked["entity_ids"]))
            known = {name: self.states[name] for name in asked["entity_ids"] if name in self.states}
            yield {"id": number, "type": "event", "event": {"a": known}}

    def _domains(self):
        return [entry["domain"] for entry in self.entries]

    def _result(self, asked):
        if asked["type"] == "recorder/statistics_during_period":
            span = range(parse_time(asked["start_time"]), parse_time(asked["end_time"]))
            (name,), (kind,) = asked["statistic_ids"], asked["types"]
            rows = self.statistics[name][1].get(asked["period"], {})
            return {name: [{"start": 1000 * t, kind: v} for t, v in rows.items() if t in span]}
        metadata = [
            {
                "statistic_id": name,
                "has_sum": unit.endswith("h"),
                "statistics_unit_of_measurement": unit,
                "unit_class": "power" if unit.endswith("W") else None,
            }
            for name, (unit, _) in self.statistics.items()
        ]
        ticked = [e for s in self.sources or () for e in s.get("config_entry_solar_forecast", ())]
        return {
            "get_config": self.home,
            "energy/get_prefs": {"energy_sources": self.sources},
            "energy/info": {"solar_forecast_domains": self._domains()},
            "energy/solar_forecast": {e: f for e, f in self.forecasts.items() if e in ticked},
            "edgepv/solar_forecast": self.forecasts,
            "config_entries/get": self.entries,
            "recorder/get_statistics_metadata": metadata,
            "recorder/list_statistic_ids": metadata,
        }.get(asked["type"])
