"""Brokers over ws:// and wss://, against Mosquitto."""

import signal
import socket
import subprocess
import time
from contextlib import closing

import pytest

from bandwatch.errors import InputError, LinkError
from bandwatch.link.connection import Link
from bandwatch.link.endpoint import Endpoint
from bandwatch.settings.broker import Broker
from tests.bandwatch.link.test_security import echoes, keys, tls  # noqa: F401
from tests.support.command import free_port, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.needs import tool


@pytest.fixture(params=["ws", "wss"])
def served(request, keys, tmp_path, monkeypatch):  # noqa: F811
    """A broker that wants a login, and the settings that reach it."""
    monkeypatch.setenv("BANDWATCH_PASSWORD", "secret")
    users = tmp_path / "users"
    command = [tool("mosquitto_passwd", "mosquitto"), "-c", "-b", users, "north", "secret"]
    subprocess.run(command, check=True)
    secure = request.param == "wss"
    config = f"{tls(keys) if secure else ''}password_file {users}"
    with Mosquitto(tmp_path, config, websockets=True) as broker:
        url = f"{request.param}://north@127.0.0.1:{broker.port}/some/path"
        yield broker, {"url": url, "ca_file": keys / "ca.crt" if secure else None}


def connect(link, times=1):
    wait_until(lambda: link.poll(0.05) or link.connections == times, "the connection")


def test_the_login_and_the_certificate_are_checked_and_no_web_proxy_is_used(served, monkeypatch):
    _, settings = served
    for name in ("http_proxy", "https_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert echoes("t", **settings) == ["t"]
    if settings["ca_file"]:
        with pytest.raises(LinkError, match="cannot trust the certificate"):
            echoes("t", url=settings["url"])
    with pytest.raises(LinkError, match="refused the login"):
        echoes("t", **settings, username="south")


def test_it_connects_again_after_the_broker_is_killed(served):
    broker, settings = served
    with closing(Link(Broker(**settings), ["t"])) as link:
        connect(link)
        broker.kill()
        broker.start()
        connect(link, 2)
        link.publish("t", b"again")
        assert wait_until(lambda: link.poll(0.05), "the echo")[0].payload == b"again"


def test_a_burst_that_fills_the_socket_comes_through_whole_and_in_order(served):
    broker, settings = served
    payloads = [b"%d " % n * (25_000 if n % 150 == 10 else 20) for n in range(600)]
    with closing(Link(Broker(**settings), ["t"])) as link:
        connect(link)
        with socket.fromfd(link._client.socket().fileno(), socket.AF_INET, socket.SOCK_STREAM) as s:
            s.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        broker.process.send_signal(signal.SIGSTOP)
        for payload in payloads:
            link.publish("t", payload, qos=0)
        assert link._client.want_write(), "the socket never filled"
        broker.process.send_signal(signal.SIGCONT)
        heard, end_s = [], time.monotonic() + 60
        while len(heard) < len(payloads) and link.connected and time.monotonic() < end_s:
            heard += [message.payload for message in link.poll(1)]
    assert heard == payloads


def test_a_port_that_is_no_websocket_is_named(tmp_path):
    with Mosquitto(tmp_path) as broker:
        url = broker.url.replace("mqtt", "ws")
        with closing(Link(Broker(url=url), ["t"], quiet=True)) as link:
            wait_until(lambda: link.poll(0.05) or link.fault, "the fault")
    assert "did not accept the WebSocket; check the URL's path" in str(link.fault)


def test_the_path_and_query_are_sent_and_the_query_is_never_shown():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        place = f"ws://127.0.0.1:{server.getsockname()[1]}/a/b"
        with closing(Link(Broker(url=f"{place}?token=hunter2"), ["t"])) as link:
            link.poll(0)
            with server.accept()[0] as peer:
                assert peer.recv(4096).startswith(b"GET /a/b?token=hunter2 HTTP/1.1\r\n")
    assert str(link.endpoint) == place
    assert "hunter2" not in repr(link.endpoint)


def test_urls_get_their_default_ports_and_path():
    urls = [str(Endpoint.of(Broker(url=url))) for url in ("ws://pi", "WSS://pi/", "ws://[::1]:9/A")]
    assert urls == ["ws://pi:80/mqtt", "wss://pi:443/", "ws://[::1]:9/A"]


@pytest.mark.parametrize("url", ["ws://u:12/hunter2@h", "ws://h/a b", "ws://h/é", "ws://h/#a"])
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="ws://HOST") as caught:
        Endpoint.of(Broker(url=url))
    assert "hunter2" not in str(caught.value)
