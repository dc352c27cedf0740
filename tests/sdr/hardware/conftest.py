import pytest

from sdr.live.driver import inventory
from tests.support.standin import StandIn, debian_rtl_tcp


@pytest.fixture(params=["pyrtlsdr", "rtl_tcp"])
def source(request, tmp_path, monkeypatch):
    """The attached dongle with --hardware, else the stand-in, by each way to reach it."""
    if not request.config.getoption("--hardware"):
        StandIn(tmp_path / "usb").use(monkeypatch)
    elif request.param == "pyrtlsdr" and not inventory().dongles:
        pytest.fail("--hardware needs an attached RTL-SDR dongle", pytrace=False)
    if request.param == "pyrtlsdr":
        yield "rtlsdr:index=0"
    else:
        with debian_rtl_tcp() as url:
            yield url


@pytest.fixture
def run_s(request):
    """A real dongle gets long enough to show its losses."""
    return 20 if request.config.getoption("--hardware") else 1.2
