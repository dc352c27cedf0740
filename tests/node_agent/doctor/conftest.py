import socket

import pytest

from node_agent.doctor import broker, radio
from sdr.live import source
from tests.support.standin import StandIn


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.delenv("BANDWATCH_PASSWORD", raising=False)
    monkeypatch.setattr(source, "_FAULT_AFTER_S", 0.05)
    monkeypatch.setattr(radio, "_LISTEN_S", 0.2)
    monkeypatch.setattr(broker, "_BEAT_S", 0)


@pytest.fixture
def dongles(tmp_path, monkeypatch):
    return StandIn(tmp_path / "usb").use(monkeypatch)


@pytest.fixture
def deaf():
    """A socket of our own that refuses connections, unless it is told to listen."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        yield port


@pytest.fixture
def no_broker(deaf):
    return f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
