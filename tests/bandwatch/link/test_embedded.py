import socket
import subprocess
import sys

import pytest

from bandwatch.errors import LinkError
from bandwatch.link.embedded import embedded_broker
from tests.support.command import wait_until


def listens(url, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, int(url.rpartition(":")[2]))) == 0


def test_it_listens_on_one_address_until_its_block_ends():
    with embedded_broker() as url:
        assert listens(url)
        assert not listens(url, "127.0.0.2")
    assert not listens(url)


def test_it_does_not_outlive_a_killed_parent():
    script = (
        "from bandwatch.link.embedded import embedded_broker\n"
        "with embedded_broker() as url: print(url, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        url = parent.stdout.readline()
        assert listens(url)
        parent.kill()
    wait_until(lambda: not listens(url), "the broker to end")


def test_without_iotcore_the_error_names_the_way_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "iotcore", None)
    with pytest.raises(LinkError, match="Mosquitto"), embedded_broker():
        pass
