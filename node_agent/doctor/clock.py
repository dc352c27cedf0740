"""Is the system clock good enough for this node's epochs to meet the others'?"""

import ctypes
from datetime import UTC, datetime

from bandwatch.settings import Settings
from node_agent.doctor.broker import is_on_this_machine
from node_agent.doctor.finding import Finding

# Before this software existed.
_EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)
# A node that is off by this share of an epoch still shares the rest of it with the others.
_MAX_ERROR_EPOCHS = 0.1
_TIME_ERROR = 5
_FIX = "run chrony with a time server or a GPS in reach; `chronyc sources` shows what it hears"


class _Timex(ctypes.Structure):
    """The start of Linux's struct timex, and room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("frequency", ctypes.c_long),
        ("max_error_us", ctypes.c_long),
        ("estimated_error_us", ctypes.c_long),
        ("rest", ctypes.c_byte * 256),
    )


def kernel_clock_error_s() -> float | None:
    """The error that the time service estimates: infinite with none, None if it cannot be asked.

    The kernel is asked, since chrony, ntpd and timesyncd all report to it.
    """
    timex = _Timex()
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    # With no mode set, the call only reads.
    state = adjtimex(ctypes.byref(timex)) if adjtimex else -1
    if state < 0:
        return None
    return float("inf") if state == _TIME_ERROR else timex.estimated_error_us / 1e6


def check_clock(settings: Settings, now_s: float, error_s: float | None) -> Finding:
    now = datetime.fromtimestamp(now_s, UTC)
    if now < _EARLIEST:
        return Finding("clock", "fail", f"the clock was never set: it says {now:%Y-%m-%d}", _FIX)
    reading = f"it is {now:%Y-%m-%d %H:%M:%S} UTC"
    if error_s is None:
        return Finding("clock", "skip", f"{reading}, but this system does not say how surely")
    sensing, rate_hz = settings.sensing, settings.radio.rate_hz
    allowed_s = _MAX_ERROR_EPOCHS * sensing.window * sensing.windows_at(rate_hz) / rate_hz
    if error_s <= allowed_s:
        return Finding("clock", "ok", f"{reading}, synchronised to about {error_s * 1000:.1f} ms")
    # Nodes and a host on one machine agree whatever its clock says.
    alone = not settings.consensus.enabled and is_on_this_machine(settings.broker)
    detail = (
        f"the clock is not synchronised to a tenth of an epoch ({allowed_s * 1000:g} ms), "
        f"so epochs may miss other machines' ({reading})"
    )
    return Finding("clock", "warn" if alone else "fail", detail, _FIX)
