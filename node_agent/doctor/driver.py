"""Can this machine and this user drive the radio?"""

from collections.abc import Iterator
from pathlib import Path

from bandwatch.errors import BandwatchError, SourceError
from bandwatch.settings import Settings
from node_agent.doctor.finding import Finding, skipped
from sdr.live.driver import Dongle, inventory
from sdr.live.soapy_driver import library_version

_DVB_MODULE = "dvb_usb_rtl28xxu"


def check_driver(settings: Settings, sysfs: Path = Path("/sys")) -> Iterator[Finding]:
    kind = settings.radio.source.lower().partition(":")[0]
    if kind == "soapy":
        yield _soapy(settings.radio.source)
        yield from skipped("SoapySDR opens the radio", "dvb", "permissions")
        return
    if kind != "rtlsdr":
        yield from skipped("--source is not a local dongle", "driver", "dvb", "permissions")
        return
    try:
        found = inventory()
    except SourceError as error:
        dongles: tuple[Dongle, ...] = ()
        yield Finding.failure("driver", error.fault, "reinstall Bandwatch")
    else:
        dongles = found.dongles
        yield Finding("driver", "ok", f"pyrtlsdr loads {found.library}")
    yield _dvb(sysfs)
    yield _permissions(dongles)


def _soapy(source: str) -> Finding:
    try:
        return Finding("driver", "ok", f"SoapySDR {library_version(source)} has the radio's module")
    except BandwatchError as error:
        return Finding.failure("driver", error.fault, "reinstall SoapySDR")


def _dvb(sysfs: Path) -> Finding:
    fix = (
        f"run `sudo rmmod {_DVB_MODULE}`, and put `blacklist {_DVB_MODULE}` in a .conf file in "
        "/etc/modprobe.d"
    )
    # A USB interface that a driver has claimed appears in its folder, as in 1-1.2:1.0.
    if any((sysfs / "bus/usb/drivers" / _DVB_MODULE).glob("*:*")):
        return Finding("dvb", "fail", "the kernel's TV driver holds a dongle", fix)
    if (sysfs / "module" / _DVB_MODULE).exists():
        detail = "the kernel's TV driver is loaded, and will take a dongle that is replugged"
        return Finding("dvb", "warn", detail, fix)
    return Finding("dvb", "ok", "the kernel's TV driver is not loaded")


def _permissions(dongles: tuple[Dongle, ...]) -> Finding:
    if not dongles:
        return Finding("permissions", "skip", "no dongle is in sight")
    denied = sum(dongle.serial is None for dongle in dongles)
    if not denied:
        return Finding("permissions", "ok", "this user may open every attached dongle")
    return Finding(
        "permissions",
        "fail" if denied == len(dongles) else "warn",
        f"this user may not open {denied} of {len(dongles)} dongles",
        "run `bandwatch deploy DIR`, copy DIR/udev/60-bandwatch.rules to /etc/udev/rules.d, "
        "join the plugdev group, log in again and replug",
    )
