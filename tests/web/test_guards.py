"""What the web server refuses, and that refusing costs the daemon nothing."""

import asyncio
import base64
import logging
import socket
import time
from contextlib import closing, suppress

import pytest

from rigfuse.config import InputError
from rigfuse.daemon.publish import open_publisher
from rigfuse.web import connections, routes, worker
from rigfuse.web.replies import RefusedError
from support.ports import free_port, listening
from support.rigs import rig_of
from support.web import served, web_rig

BODY = '[channels.p1]\nunit = "mm"\nu = 1\n'
TOKEN = "a-token-of-some-length"
REQUEST = b"GET /api/v1/rig HTTP/1.1\r\nHost: localhost\r\n\r\n"


async def exchange(port, data):
    """All that the server says before it closes the connection."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with closing(writer):
        writer.write(data)
        said = b""
        with suppress(ConnectionError):
            while part := await asyncio.wait_for(reader.read(65536), 30):
                said += part
        return said


async def admitted(port):
    async with asyncio.timeout(30):
        while b" 200 " not in await exchange(port, REQUEST.replace(b"1.1", b"1.0")):
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('listen = "0.0.0.0:8080"', "web: listens on 0.0.0.0:8080, beyond loopback, so it needs a token"),
        ('listen = "[::]:8080"', "beyond loopback"),
        ('listen = "rig.example:8080"', "beyond loopback"),
        ('listen = "127.0.0.1:8080"\ntoken_env = "A"\ntoken_file = "b"', "not both"),
        ('listen = "127.0.0.1:8080"\nheadline = ["p2"]', r'web.headline\[1\]: "p2" is not a channel'),
        ('listen = "127.0.0.1:8080"\nmax_clients = 0', "web.max_clients"),
    ],
)
def test_a_wrong_section_is_refused_at_load(keys, message):
    with pytest.raises(InputError, match=message):
        rig_of(f"{BODY}[web]\n{keys}")


def test_a_rig_beyond_loopback_loads_without_its_secret():
    rig = rig_of(f'{BODY}[web]\nlisten = "0.0.0.0:8080"\ntoken_env = "NOT_SET_HERE"')
    assert not rig.outputs["web"].listen.loopback


@pytest.mark.parametrize(
    ("keys", "content", "message"),
    [
        (
            'token_env = "NOT_SET_HERE"',
            "",
            "web.token_env: the environment variable that it names is not set",
        ),
        ('token_file = "absent"', "", "web.token_file: the file that it names cannot be read"),
        ('token_file = "token"', "", "web.token_file: the secret must be one line"),
        ('token_file = "token"', "hunter2", "a token has 16 to 512"),
        ('token_file = "token"', "hunter2 and some more words", "no spaces"),
    ],
)
async def test_no_server_starts_without_a_sound_token(tmp_path, keys, content, message):
    (tmp_path / "token").write_text(content)
    rig = web_rig(BODY, tmp_path, keys)
    with pytest.raises(InputError, match=message) as refusal:
        async with served(rig):
            pass
    assert "hunter2" not in str(refusal.value)
    assert not listening(rig.outputs["web"].listen.port)


@pytest.mark.parametrize("keys", ['token_env = "WEB_TOKEN"', 'token_file = "token"'])
async def test_the_token_guards_all_but_healthz(tmp_path, monkeypatch, caplog, keys):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("WEB_TOKEN", TOKEN)
    (tmp_path / "token").write_text(f"\ufeff{TOKEN}\r\n")  # as Notepad saves it
    basic = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    async with served(web_rig(BODY, tmp_path, keys)) as site, site.scanning(p1=5):
        for path in ("/", "/metrics", "/api/v1/scan", "/api/v1/status", "/panel/rig", "/panel/live"):
            for wrong in ("", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", "Basic %%%", "Bearer ç", TOKEN):
                reply = await site.ask(f"{path}?token={TOKEN}", headers={"Authorization": wrong})
                assert (reply.status, reply.headers["WWW-Authenticate"][:5]) == (401, "Basic")
            for right in (f"Bearer {TOKEN}", f"Basic {basic}"):
                reply = await site.ask(path, headers={"Authorization": right})
                assert reply.status == 200 and TOKEN not in await reply.text()
        assert (await site.json("/healthz")).keys() == {"state", "age"}
    assert TOKEN not in caplog.text


async def test_on_loopback_only_local_names_are_answered(tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site:
        for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:80", "[::1]:8080"):
            await site.json("/api/v1/rig", headers={"Host": host})
        for host in (
            "rig.example",
            "localhost.example:80",
            "127.0.0.1.example",
            "a@localhost",
            "[::1",
            ":80",
        ):
            await site.json("/api/v1/rig", 403, headers={"Host": host})


async def test_writes_and_malformed_requests_are_refused_in_silence(tmp_path, caplog):
    async with served(web_rig(BODY, tmp_path)) as site, site.scanning(p1=5):
        for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS"):
            reply = await site.ask("/api/v1/values/p1", method, data=b"7")
            assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD")
        for request, status in [
            (b"\x16\x03\x01 not HTTP\r\n\r\n", 400),
            (b"GET / HTTP/1.1\r\nno colon\r\n\r\n", 400),
            (b"GET /" + b"a" * 10_000 + b" HTTP/1.1\r\n\r\n", 400),
            (b"GET / HTTP/1.1\r\n" + b"".join(b"h%d: x\r\n" % i for i in range(200)) + b"\r\n", 400),
            (b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\nabc", 405),
            (b"GET /api/v1/values/%ff%00 HTTP/1.0\r\n\r\n", 404),
            (b"GET /api/v1/values/\xff HTTP/1.0\r\n\r\n", (400, 404)),
            (b"GET /panel/static/..%2f..%2fguard.py HTTP/1.0\r\n\r\n", 404),
            (b"GET /panel/static/../guard.py HTTP/1.0\r\n\r\n", 404),
            (b"GET /certificates/" + b"9" * 5000 + b" HTTP/1.0\r\n\r\n", 404),
        ]:
            answered = int((await exchange(site.port, request)).split()[1])
            assert answered in (status if isinstance(status, tuple) else [status]), request[:40]
        assert (await site.json("/api/v1/values/p1"))["value"] == 5
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


async def test_every_reply_has_the_strict_policy(tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site:
        for path in ("/", "/panel/static/trends.js", "/api/v1/scan", "/absent"):
            headers = (await site.ask(path)).headers
            policy = headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy and "unsafe" not in policy
            assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")


async def test_a_client_past_the_limit_is_told_so(tmp_path, caplog):
    async with served(web_rig(BODY, tmp_path, "max_clients = 2")) as site:
        held = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(2)]
        assert "max_clients" in (await site.json("/api/v1/rig", 503))["error"]
        held[0][1].close()
        await admitted(site.port)
        held[1][1].close()
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"GET / HTTP/1.1\r\nHost: loc",
        REQUEST,
        REQUEST.replace(b"api/v1/rig", b"panel/static/trends.js") * 1000,
    ],
    ids=["silent", "half a request", "idle after one", "never reading"],
)
async def test_an_idle_client_loses_its_place(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(connections, "IDLE", 0.3)
    monkeypatch.setattr(connections, "LINGER", 0.05)
    async with served(web_rig(BODY, tmp_path, "max_clients = 1")) as site:
        with socket.create_connection(("127.0.0.1", site.port)) as idle:
            idle.sendall(sent)
            await admitted(site.port)


async def test_requests_are_paced(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "REQUESTS_PER_SECOND", 100)
    async with served(web_rig(BODY, tmp_path)) as site:
        started = time.monotonic()
        await asyncio.gather(*(site.json("/api/v1/rig") for _ in range(40)))
        assert time.monotonic() - started >= (40 - connections.BURST - 1) / 100


async def test_the_worker_refuses_past_its_queue(monkeypatch):
    monkeypatch.setattr(worker, "MAX_WAITING", 3)
    with closing(worker.Worker()) as one:
        outcomes = await asyncio.gather(*(one.run(abs, -n) for n in range(5)), return_exceptions=True)
        assert outcomes[:3] == [0, 1, 2]
        assert [(type(error), error.status) for error in outcomes[3:]] == [(RefusedError, 503)] * 2
        assert await one.run(abs, -7) == 7


async def test_a_bug_is_logged_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(routes, "status", lambda *_: 1 / 0)
    async with served(web_rig(BODY, tmp_path)) as site:
        for _ in range(3):
            await site.json("/api/v1/status", 500)
    assert caplog.text.count("cannot answer /api/v1/status") == 1


async def test_a_port_in_use_names_the_key_but_does_not_stop_a_replay(tmp_path, caplog):
    rig = web_rig(BODY, tmp_path, port=(port := free_port()))
    with socket.create_server(("127.0.0.1", port)):
        with pytest.raises(InputError, match=r"web\.listen: cannot listen on 127\.0\.0\.1"):
            async with served(rig):
                pass
        beside = web_rig(f'{BODY}\n[json_server]\nlisten = "127.0.0.1:{free_port()}"', tmp_path, port=port)
        async with open_publisher(beside, paced=True):
            assert "The recording is not shown there" in caplog.text
