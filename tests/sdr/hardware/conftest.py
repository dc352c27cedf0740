import pytest

from sdr.live.driver import inventory
from tests.support.standin import StandIn, debian_rtl_tcp

# Debian 12's library does not know the Blog V4: test_registers.py shows what comes of that.
_WAYS = [
    ("pyrtlsdr", "shipped", "r820t"),
    pytest.param(("pyrtlsdr", "shipped", "v4"), marks=pytest.mark.slow),
    pytest.param(("pyrtlsdr", "debian", "r820t"), marks=pytest.mark.slow),
    ("rtl_tcp", "debian", "r820t"),
]


def pytest_generate_tests(metafunc):
    if "source" in metafunc.fixturenames:
        real = [("pyrtlsdr",), ("rtl_tcp",)]
        ways = real if metafunc.config.getoption("--hardware") else _WAYS
        metafunc.parametrize("source", ways, indirect=True, ids="-".join)


@pytest.fixture
def source(request, tmp_path, monkeypatch):
    """The attached dongle with --hardware, else the stand-ins, by each way to reach them."""
    route, *standin = request.param
    if standin:
        StandIn(tmp_path / "usb", library=standin[0], model=standin[1]).use(monkeypatch)
    elif route == "pyrtlsdr" and not inventory().dongles:
        pytest.fail("--hardware needs an attached RTL-SDR dongle", pytrace=False)
    if route == "pyrtlsdr":
        yield "rtlsdr:index=0"
    else:
        with debian_rtl_tcp() as url:
            yield url


@pytest.fixture
def run_s(request):
    """A real dongle gets long enough to show its losses."""
    return 20 if request.config.getoption("--hardware") else 1.2
