import asyncio
import base64
import contextlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
import uvicorn
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from fusion_host.web import connections, listener, workers
from tests.fusion_host.web.station import Station, get
from tests.support.command import wait_until

TOKEN = "0123456789abcdef-secret"
PATHS = ("", "api/decisions", "api/events.csv", "healthz", "metrics", "_page/overview", "nothing")


def basic(text):
    return {"Authorization": f"Basic {base64.b64encode(text.encode()).decode()}"}


def test_a_token_guards_every_route(tmp_path, capfd):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    wrong = ["", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", "Basic %%%", "Bearer é", TOKEN]
    with Station(tmp_path, token_file=tmp_path / "token") as station:
        for path in PATHS:
            for header in wrong:
                assert get(station.url + path, {"Authorization": header}).status == 401
        assert get(station.url, basic(f"{TOKEN}:")).headers["www-authenticate"].startswith("Basic")
        for headers in ({"Authorization": f"Bearer {TOKEN}"}, basic(f"anyone:{TOKEN}")):
            assert get(f"{station.url}metrics", headers | {"Host": "hub.example"}).status == 200
    assert TOKEN not in "".join(capfd.readouterr())


@pytest.mark.parametrize("token", ["short", "long enough but with spaces", "é" * 20])
def test_a_weak_token_is_refused_and_not_repeated(monkeypatch, token):
    monkeypatch.setenv("BANDWATCH_TOKEN", token)
    with pytest.raises(InputError, match="BANDWATCH_TOKEN must hold") as error:
        listener.read_token(load_settings().web)
    assert token not in str(error.value)


@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0", "0:0"])
def test_an_address_beyond_loopback_needs_a_token(monkeypatch, address):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: "bound")
    with pytest.raises(InputError, match="needs a token"):
        listener.listen(address, guarded=False)
    assert listener.listen(address, guarded=True) == "bound"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:80", 200),
        ("LOCALHOST.", 200),
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost@other.example", 403),
    ],
)
def test_without_a_token_only_local_names_are_served(busy, host, status):
    reply = get(f"{busy.url}api/nodes", {"Host": host})
    assert reply.status == status
    assert "script-src 'self';" in reply.headers["content-security-policy"]


def connect(url, request=b""):
    parts = urlsplit(url)
    client = socket.create_connection((parts.hostname, parts.port), timeout=60)
    client.sendall(request)
    return client


def closed(client):
    with contextlib.suppress(ConnectionResetError):
        return client.recv(1) == b""
    return True


def test_idle_connections_give_way(busy):
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(connect(busy.url))
        for count in range(connections.MAX_CONNECTIONS):
            stack.enter_context(connect(busy.url, b"GET / HT"))
            # Lets the server empty its backlog.
            assert count % 64 or get(f"{busy.url}healthz").status == 200
        assert get(f"{busy.url}healthz").status == 200
        assert closed(first)


@pytest.mark.parametrize("sent", [b"GET / HT", b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"])
def test_a_client_that_stalls_is_dropped(monkeypatch, sent):
    monkeypatch.setattr(connections, "STALL_S", 0.3)
    config = uvicorn.Config(
        Response(bytes(30_000_000)),
        http=connections.BoundedProtocol,
        lifespan="off",
        log_config=None,
        timeout_keep_alive=600,
    )
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as bound:
        thread = threading.Thread(target=server.run, args=([bound],), daemon=True)
        url = listener.url_of(bound)
        thread.start()
        with connect(url, sent) as client:
            client.recv(1) if sent.endswith(b"\n") else closed(client)
            wait_until(lambda: not server.server_state.connections, "the drop")
        server.should_exit = True
        thread.join()


def test_equal_questions_share_one_answer_and_the_queue_is_bounded():
    release, calls = threading.Event(), []

    def work():
        calls.append(release.wait(60))
        return workers.Answer.json([])

    def ask(pool, query):
        scope = {"type": "http", "path": "/", "query_string": query, "headers": []}
        return asyncio.create_task(pool.shared(Request(scope), 0, work))

    async def crowd():
        pool = workers.Workers(1)
        queries = [b"same"] * 500 + [b"%d" % n for n in range(100)]
        tasks = [ask(pool, query) for query in queries]
        await asyncio.sleep(0)
        release.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    # A thread of its own, as Playwright may hold this one's event loop.
    with ThreadPoolExecutor(1) as thread:
        replies = thread.submit(asyncio.run, crowd()).result()
    refused = [reply.status_code for reply in replies if isinstance(reply, HTTPException)]
    assert len(calls) == workers.MAX_WAITING
    assert refused == [503] * (101 - workers.MAX_WAITING)


def test_a_query_that_runs_long_is_cut_off(busy, monkeypatch):
    monkeypatch.setattr(workers, "QUERY_S", 0)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"
    with pytest.raises(HTTPException, match="ask for less"):
        workers.reading(busy.db, lambda log: log.db.execute(endless).fetchall())()
