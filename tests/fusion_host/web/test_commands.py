import os
import re
import signal
import socket
import sys
from pathlib import Path

import pytest

from bandwatch.errors import BandwatchError, InputError
from bandwatch.settings import load_settings
from bandwatch_tools.demo.running import with_page
from fusion_host.web.site import Site
from tests.fusion_host.web.station import get
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto


def url_of(command):
    return wait_until(lambda: re.search(r"http://127\S+", command.stderr), "the address")[0]


def web_process(command):
    for path in Path(f"/proc/{command.process.pid}/task").glob("*/children"):
        for pid in path.read_text().split():
            if b"fusion_host.web.server" in Path(f"/proc/{pid}/cmdline").read_bytes():
                return int(pid)
    return None


def refuses(url):
    try:
        get(url)
    except ConnectionError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


@pytest.mark.slow
def test_the_demo_serves_its_page_and_decides_whatever_befalls_the_server():
    with Running("demo", "--seconds", "inf", "--nodes", 2, "--json") as command:
        url = url_of(command)
        assert b"<title>Bandwatch" in get(url).body
        wait_until(lambda: get(f"{url}api/decisions").json(), "a decision")
        server = web_process(command)
        os.kill(server, signal.SIGSTOP)
        before = command.stdout.count("\n")
        wait_until(lambda: command.stdout.count("\n") > before + 2, "more decisions")
        os.kill(server, signal.SIGKILL)
        assert get(f"{url}healthz").json()["nodes_online"] == 2
        assert command.stop(signal.SIGINT) == 0
    assert "restarting the web server" in command.stderr
    assert all("source_on" in decision for decision in json_lines(command.stdout))
    assert refuses(url)


def test_health_follows_the_broker_and_the_server_ends_with_a_killed_host(tmp_path):
    with Mosquitto(tmp_path) as broker:
        flags = ("--broker", broker.url, "--db", tmp_path / "log.db", "--http", "127.0.0.1:0")
        with Running("fusion", *flags) as command:
            url = url_of(command)
            wait_until(lambda: get(f"{url}healthz").json()["status"] == "no_decisions", "health")
            assert get(f"{url}healthz").status == 503
            assert get(f"{url}api/decisions").json() == []
            broker.kill()
            wait_until(lambda: get(f"{url}healthz").json()["status"] == "no_broker", "the loss")
    wait_until(lambda: refuses(url), "the server to end")


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = load_settings(None, {"web.http": f"127.0.0.1:{taken.getsockname()[1]}"})
        with pytest.raises(BandwatchError, match="the port is taken"):
            Site(settings)


@pytest.mark.parametrize("address", ["", "localhost", "127.0.0.1:65536", "::1:80", True])
def test_a_malformed_address_is_explained(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        load_settings(None, {"web.http": address})


def test_without_the_extra_the_host_refuses_and_the_demo_goes_on(monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setitem(sys.modules, "starlette", None)
    with pytest.raises(InputError, match=r"pip install '\.\[web\]'"):
        Site(load_settings(None, {"web.http": "127.0.0.1:0"}))
    assert with_page(load_settings(), consensus=False).web.http is None
    assert "pip install '.[web]'" in caplog.text


def test_consensus_has_no_page():
    with pytest.raises(InputError, match="drop --http"):
        with_page(load_settings(None, {"web.http": "127.0.0.1:0"}), consensus=True)
