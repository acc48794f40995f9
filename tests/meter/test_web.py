import hashlib
import json
import math
import time
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from requests.utils import parse_dict_header

from edgepv.config.meter import MEASURES
from edgepv.config.meter_kinds import HOST_PRESETS, EnvoyMeter, UrlMeter
from edgepv.core.errors import InputError
from edgepv.meter.polling import NoAnswerError
from edgepv.meter.sources import reader_of
from edgepv.meter.web import client as web
from tests.support.broker import free_port
from tests.support.devices import WebDevice, envoy, fronius, opendtu, self_signed, shelly
from tests.support.meters import read

CLAMPS = {"emeters": [{"power": -1000}, {"power": -1100}, {"power": -1100}]}
PRESETS = [
    ("fronius", fronius(), "", {"pv": 3200}),
    ("fronius", fronius(None), "", {"pv": 0}),
    (
        "fronius",
        fronius(3200, -5, -900, 55),
        "",
        {"pv": 3200, "grid": -5, "battery": -900, "soc": 55},
    ),
    ("envoy", envoy(3200, -700, soc_pct=80), "", {"pv": 3200, "grid": -700, "soc": 80}),
    ("envoy", envoy(metered=False), "", {"pv": 3200}),
    ("shelly", shelly({"switch:0": {"apower": -3200}}), "", {"pv": 3200}),
    ("shelly", shelly({"switch:0": {"apower": -3}}), "invert = false", {"pv": -3}),
    ("shelly", shelly({"switch:0": {}, "em1:0": {"act_power": 3200}}, 3), "", {"pv": 3200}),
    ("shelly", shelly({"em1:1": {"act_power": 3200}}), "channel = 1", {"pv": 3200}),
    ("shelly", shelly({"em:0": {"total_act_power": 3200}}), "", {"pv": 3200}),
    ("shelly", shelly({"meters": [{"power": 3200, "is_valid": True}]}, 1), "", {"pv": 3200}),
    ("shelly", shelly(CLAMPS, 1), "", {"pv": 3200}),
    ("shelly", shelly({"emeters": CLAMPS["emeters"][:2]}, 1), "channel = 0", {"pv": 1000}),
    ("opendtu", opendtu(), "", {"pv": 3200, "curtailed": 0}),
    ("opendtu", opendtu((1000, 200), limit_w=2000), "", {"pv": 1200, "curtailed": 1}),
    ("opendtu", opendtu((700, 700), limit_w=2000), "", {"pv": 1400, "curtailed": 0}),
]


@pytest.mark.parametrize(("preset", "pages", "more", "expected"), PRESETS)
def test_each_preset_is_read(preset, pages, more, expected):
    with WebDevice(pages) as device:
        assert read(f'preset = "{preset}"\n{device.toml}{more}') == expected


def test_opendtus_total_is_refused_while_an_inverter_is_silent():
    with WebDevice(opendtu(reachable=False)) as device, pytest.raises(NoAnswerError):
        read(f'preset = "opendtu"\n{device.toml}')


def test_an_envoy_whose_meter_drops_out_has_no_value():
    with WebDevice(envoy()) as device:
        reader = reader_of(EnvoyMeter(host=device.url), {"pv"})
        reader.read()
        device.pages = envoy(metered=False)
        assert math.isnan(reader.read()["pv"])


def test_an_envoy_gets_its_token_over_tls(tmp_path):
    def guarded(request):
        return envoy()[request.path] if request.headers["Authorization"] == "Bearer right" else 401

    with WebDevice({"/production.json": guarded}, self_signed(tmp_path)) as device:
        table = f'preset = "envoy"\n{device.toml}token_file = "token"'
        (tmp_path / "token").write_bytes(b"\xef\xbb\xbfright\r\n")
        assert read(table, folder=tmp_path)["pv"] == 3200
        (tmp_path / "token").write_text("hunter2")
        with pytest.raises(InputError, match="refuses the token") as caught:
            read(table, folder=tmp_path)
    assert "hunter2" not in str(caught.value)


def test_any_other_certificate_is_verified_unless_the_table_says_no(tmp_path):
    with WebDevice({"/": b"3200"}, self_signed(tmp_path)) as device:
        with pytest.raises(InputError, match="verify_tls = false"):
            read(f'url = "{device.url}"')
        assert read(f'url = "{device.url}"\nverify_tls = false') == {"pv": 3200}


def challenge(request, header):
    request.send_response(401)
    request.send_header("WWW-Authenticate", header)
    request.end_headers()


@pytest.mark.parametrize("algorithm", ["SHA-256", "MD5"])
def test_a_digest_login_keeps_its_nonce_until_the_device_drops_it(algorithm, tmp_path):
    nonces, counts = [], []

    def digest(*parts):
        return hashlib.new(algorithm.replace("-", ""), ":".join(parts).encode()).hexdigest()

    def guarded(request):
        sent = parse_dict_header((request.headers["Authorization"] or "").removeprefix("Digest "))
        if nonces and sent.get("nonce") == nonces[-1]:
            secret, asked = digest("admin", "plus 1", "pass wörd"), digest("GET", request.path)
            right = digest(secret, nonces[-1], sent["nc"], sent["cnonce"], "auth", asked)
            counts.append(int(sent["nc"], 16))
            return b"3200" if sent["response"] == right else 403
        nonces.append(f"n{len(nonces)}")
        fields = f'qop="auth", realm="plus 1", nonce="{nonces[-1]}", algorithm={algorithm}'
        return challenge(request, f"Digest {fields}")

    (secret := tmp_path / "secret").write_text("pass wörd\n", encoding="utf-8")
    with WebDevice({"/p?a=1": guarded}) as device:
        reader = reader_of(UrlMeter(url=f"{device.url}/p?a=1", password_file=secret), {"pv"})
        assert [reader.read() for _ in range(3)] == [{"pv": 3200}] * 3
        assert (nonces, counts) == (["n0"], [1, 2, 3])
        nonces.append("expired")
        assert reader.read() == {"pv": 3200}


def test_a_basic_login_is_sent_only_when_it_is_asked_for(tmp_path):
    def guarded(request):
        return b"3200" if request.headers["Authorization"] else challenge(request, "Basic")

    (tmp_path / "secret").write_text("pass word\n")
    with WebDevice({"/": guarded}) as device:
        read(f'url = "{device.url}"\npassword_file = "secret"', folder=tmp_path)
    assert [login for _, login in device.requests] == [None, "Basic YWRtaW46cGFzcyB3b3Jk"]


def trickle(request):
    request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
    for _ in range(2000):
        request.wfile.write(b"1")
        time.sleep(0.05)


def cut_short(request):
    request.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 4\r\n\r\n32")


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (404, "does not serve /p; check the address"),
        (302, "redirects"),
        (401, "asks for a login"),
        (503, "busy"),
        (b"<html>", "not a number"),
        ({"b": 1}, "no field 'a'; correct json_path"),
        (b"1" * (web.MAX_REPLY_BYTES + 9), "the reply is larger"),
        (b"[" * 9999, "nested"),
        (trickle, "no complete reply"),
        (cut_short, "broke before"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_reply_is_explained_without_the_query(reply, words, monkeypatch):
    if reply is trickle:
        monkeypatch.setattr(web, "TIME_LIMIT_S", 2)
    errors = pytest.raises((InputError, NoAnswerError), match=words)
    with WebDevice({"/p?key=hunter2": reply}) as device, errors as caught:
        read(f'url = "{device.url}/p?key=hunter2"\njson_path = "a"')
    assert "hunter2" not in str(caught.value) and len(device.requests) == 1


def test_a_closed_port_is_named():
    with pytest.raises(NoAnswerError, match="refuses the connection"):
        read(f'preset = "fronius"\nhost = "127.0.0.1:{free_port()}"')


def _spoiled(content, path, junk):
    if not path or not isinstance(content, dict | list) or not content:
        return junk
    keys = list(content) if isinstance(content, dict) else range(len(content))
    key, copy = keys[path[0] % len(keys)], content.copy()
    copy[key] = _spoiled(content[key], path[1:], junk)
    return copy


@settings(max_examples=300)
@given(
    st.sampled_from(PRESETS),
    st.lists(st.integers(0, 9), max_size=5),
    st.sampled_from([None, "", "x", 0, -1e308, True, [], [[]], [1], {}, {"0": 1}]),
)
def test_a_reply_with_any_part_replaced_is_read_or_explained(case, path, junk):
    preset, pages, _, _ = case

    def get(page):
        whole = pages.get(page, {})
        return (
            whole if isinstance(whole, bytes) else json.dumps(_spoiled(whole, path, junk)).encode()
        )

    reader = reader_of(HOST_PRESETS[preset](host="127.0.0.1"), set(MEASURES))
    reader._web.get = get
    with suppress(InputError, NoAnswerError):
        assert all(isinstance(v, float) for k, v in reader.read().items() if k in MEASURES)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('preset = "sunspec"', "needs the device's host"),
        ('host = "10.0.0.1"', "needs a register or a preset"),
        ("register = 5", "needs the device's host"),
        ('preset = "evcc"\nhost = "10.0.0.1"', "host does not go with topic"),
        ('preset = "fronius"\nhost = "10.0.0.1"\nunit_id = 1', "unit_id does not go"),
        ('preset = "fronius"\nhost = "10.0.0.1"\nunit = "kW"', "knows its unit"),
        ('preset = "fronius"\nhost = "http://10.0.0.1/x"', "has a path"),
        ('preset = "opendtu"\nhost = "10.0.0.1"\nmeasures = "soc"', "measures pv, curtailed"),
        ('url = "http://me:hunter2@10.0.0.1/"', "holds a login"),
        ('url = "file:///x"', "must be an address"),
        ('url = "http://10.0.0.1:99999"', "must be an address"),
        ('url = "http://10.0.0.1"\ntoken_file = "absent"', "token_file absent"),
        ('url = "http://10.0.0.1"\ntoken = "hunter2"', "token_file"),
    ],
)
def test_a_wrong_table_says_how_to_mend_it(table, words, monkeypatch):
    monkeypatch.setattr(web.Web, "get", lambda *_: pytest.fail("the table was taken"))
    with pytest.raises(InputError, match=words) as caught:
        read(table.replace("10.0.0.1", "127.0.0.1"))
    assert "hunter2" not in str(caught.value)


def test_a_renewed_token_is_taken_up_without_a_restart(tmp_path):
    def page(request):
        return b"5" if request.headers["Authorization"] == "Bearer new" else 401

    (token := tmp_path / "token").write_text("old")
    with WebDevice({"/": page}) as device:
        reader = reader_of(UrlMeter(url=device.url, token_file=token), {"pv"})
        for text, words in (("old", "refuses the token"), ("", "token_file"), ("né", "alone")):
            token.write_text(text)
            with pytest.raises(InputError, match=words):
                reader.read()
        token.write_text("new")
        assert reader.read() == {"pv": 5} and len(device.requests) == 2


@pytest.mark.parametrize(
    "reply",
    [
        '{"t": "21 °C", "nan": 5}'.encode("latin-1"),
        b'{"t": nan, "u": [-nan, inf], "nan": 5}',
        b'{"name": "roof\t1\n", "nan": 5}',
    ],
)
def test_json_as_small_devices_write_it_is_read(reply):
    with WebDevice({"/": reply}) as device:
        assert read(f'url = "{device.url}"\njson_path = "nan"') == {"pv": 5}
