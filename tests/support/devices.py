"""Stand-ins on loopback for inverters and meters: pymodbus with pysunspec2's models, and HTTP."""

import asyncio
import json
import ssl
import struct
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2 import device as sunspec

from tests.support.broker import DEADLINE_S


def model(model_id, repeated=(), **points):
    """Its registers, by pysunspec2. Values are raw; what is not given is "not implemented"."""
    groups = sunspec.get_model_def(model_id)["group"].get("groups", ())
    data = {"ID": model_id, **points}
    if groups:
        data |= {groups[0]["count"] or "N": len(repeated), groups[0]["name"]: list(repeated)}
    raw = sunspec.Model(model_id, data=data).get_mb()
    words = list(struct.unpack(f">{len(raw) // 2}H", raw))
    return [model_id, len(words) - 2, *words[2:]]


def sunspec_unit(*models, maker="Acme", product="Sun 5", base=40000, serial=None):
    """Registers by their first address."""
    chain = [word for each in (model(1, Mn=maker, Md=product, SN=serial), *models) for word in each]
    return {base: [0x5375, 0x6E53, *chain, 0xFFFF, 0]}


class ModbusDevice:
    """`with ModbusDevice({unit: {address: registers}}) as device:`."""

    def __init__(self, units, inputs=None, port=0):
        self.port, self.functions, self.connections, self.open = port, [], 0, 0
        self._devices = [
            SimDevice(unit, _blocks(blocks, inputs) if inputs else _registers(blocks))
            for unit, blocks in units.items()
        ]

    @property
    def toml(self):
        return f'host = "127.0.0.1"\nport = {self.port}\n'

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._serve())
        return self

    def __exit__(self, *_):
        self._call(self._server.shutdown())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(DEADLINE_S)

    async def _serve(self):
        self._server = ModbusTcpServer(
            self._devices,
            address=("127.0.0.1", self.port),
            trace_pdu=self._see,
            trace_connect=self._count,
        )
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]

    def _see(self, sending, pdu):
        if not sending:
            self.functions.append(pdu.function_code)
        return pdu

    def _count(self, connected):
        self.connections += connected
        self.open += 1 if connected else -1


def _registers(blocks):
    return [SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks.items()]


def _blocks(holding, inputs):
    bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    return (*bits, _registers(holding), _registers(inputs))


class WebDevice:
    """`with WebDevice({path: reply}) as device:`.

    A reply is JSON, bytes, a status, or a function of the request that gives one or answers itself.
    """

    def __init__(self, pages, tls=None):
        self.pages, self.requests = dict(pages), []
        device = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                device.requests.append((self.path, self.headers.get("Authorization")))
                reply = device.pages.get(self.path, 404)
                if callable(reply) and (reply := reply(self)) is None:
                    return
                status, reply = (reply, b"") if type(reply) is int else (200, reply)
                body = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a client that hangs up
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.toml = f'host = "127.0.0.1"\nport = {self.port}\n'

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def self_signed(folder):
    pem = folder / "device.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=envoy"
    subprocess.run([*command.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    return context


def fronius(pv_w=3200, grid_w=None, battery_w=None, soc_pct=None):
    inverter = {"DT": 1, "P": 1} | ({} if soc_pct is None else {"SOC": soc_pct})
    site = {"Mode": "meter", "P_PV": pv_w, "P_Grid": grid_w, "P_Akku": battery_w}
    body = {"Data": {"Site": site, "Inverters": {"1": inverter}}}
    reply = {"Head": {"Status": {"Code": 0}}, "Body": body}
    return {"/solar_api/v1/GetPowerFlowRealtimeData.fcgi": reply}


def envoy(pv_w=3200, grid_w=0, metered=True, soc_pct=None):
    def clamp(kind, power_w):
        active = {"activeCount": int(metered), "wNow": power_w * metered}
        return {"type": "eim", "measurementType": kind} | active

    micro = {"type": "inverters", "activeCount": 12, "wNow": 111 if metered else pv_w}
    return {
        "/info.xml": b"<?xml version='1.0'?><envoy_info><device/></envoy_info>",
        "/ivp/ensemble/secctrl": {"agg_soc": soc_pct or 0, "Max_energy": 5000 * bool(soc_pct)},
        "/production.json": {
            "production": [micro, clamp("production", pv_w)],
            "consumption": [clamp("total-consumption", 999), clamp("net-consumption", grid_w)],
            "storage": [{"type": "acb", "activeCount": 0, "wNow": 0}],
        },
    }


def shelly(status, generation=2):
    if generation == 1:
        return {"/shelly": {"type": "SHEM", "mac": "A8032AB12345"}, "/status": status}
    about = {"model": "SNSW-001P16EU", "mac": "A8032AB12345", "gen": generation}
    return {"/shelly": about, "/rpc/Shelly.GetStatus": status}


def opendtu(inputs_w=(1600, 1600), limit_w=None, reachable=True):
    def power(power_w):
        return {"Power": {"v": power_w, "u": "W", "d": 1}}

    inverter = {"serial": "116182345678", "poll_enabled": True, "reachable": reachable}
    inverter |= {"limit_relative": (limit_w or 4000) / 40, "limit_absolute": limit_w or 4000}
    sides = {"AC": {"0": power(sum(inputs_w))}, "DC": dict(enumerate(map(power, inputs_w)))}
    total = {"total": power(sum(inputs_w))}
    return {
        "/api/livedata/status": {"inverters": [inverter]} | total,
        "/api/livedata/status?inv=116182345678": {"inverters": [inverter | sides]} | total,
    }
