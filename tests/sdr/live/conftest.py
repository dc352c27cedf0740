import pytest

from sdr.live import connection as link
from sdr.live import source
from tests.support.standin import StandIn


@pytest.fixture
def dongles(tmp_path, monkeypatch):
    """One stand-in dongle, whose samples spell their own time."""
    standin = StandIn(tmp_path / "usb").use(monkeypatch)
    standin.set("numbered")
    return standin


@pytest.fixture(autouse=True)
def _quick_watchdog(monkeypatch):
    monkeypatch.setattr(link, "STALL_S", 1.0)
    monkeypatch.setattr(source, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(source, "_FAULT_AFTER_S", 0.05)
