"""Run all checks side by side, so that a slow or broken one costs the others nothing."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator

from bandwatch.settings import Settings
from node_agent.doctor.broker import check_broker
from node_agent.doctor.clock import check_clock, kernel_clock_error_s
from node_agent.doctor.core import check_core
from node_agent.doctor.driver import check_driver
from node_agent.doctor.finding import Finding, skipped
from node_agent.doctor.gps import check_gps
from node_agent.doctor.radio import RadioCheck
from node_agent.doctor.state import check_calibration, check_state, node_is_running

# Each check gives up by itself well before this. It is for one that hangs in the kernel.
_HUNG_S = 45.0


def run_checks(settings: Settings) -> Iterator[Finding]:
    """One finding for each check, always in the same order."""
    running = node_is_running(settings.node)
    radio = RadioCheck(settings, running)

    local = [
        _Job(lambda: check_driver(settings), "driver", "dvb", "permissions"),
        _Job(radio.run, "settings", "dongle", "gain", "samples"),
        _Job(lambda: [check_clock(settings, time.time(), kernel_clock_error_s())], "clock"),
        _Job(lambda: [check_gps(settings.gps, running)], "gps"),
        _Job(lambda: [check_state(settings.node)], "state"),
        _Job(lambda: [check_core()], "core"),
    ]
    network = _Job(lambda: check_broker(settings, running), "broker", "publish", "host", "node")
    for job in local:
        yield from job.findings()
    # A calibration is tied to the radio, which is known only once it has been heard.
    stored = _Job(
        lambda: [check_calibration(settings, radio.tuning, time.time(), radio.plan)], "calibration"
    )
    yield from stored.findings()
    yield from network.findings()


class _Job:
    """Runs checks on a thread, from the moment it is built. `work` yields one finding a check."""

    def __init__(self, work: Callable[[], Iterable[Finding]], *checks: str) -> None:
        self._checks = checks
        self._found: list[Finding] = []
        self._why_unfinished = f"no result in {_HUNG_S:g} s"
        self._end_s = time.monotonic() + _HUNG_S
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[], Iterable[Finding]]) -> None:
        try:
            for finding in work():
                self._found.append(finding)
        except Exception as error:  # Whatever broke, the other checks still count.
            self._why_unfinished = f"the check itself failed: {error!r:.200}"

    def findings(self) -> list[Finding]:
        self._thread.join(max(self._end_s - time.monotonic(), 0))
        found = list(self._found)
        if missing := self._checks[len(found) :]:
            fix = "look for hardware errors in `sudo dmesg`; if there are none, report it as a bug"
            found.append(Finding(missing[0], "fail", self._why_unfinished, fix))
            found += skipped(f"needs the {missing[0]} check", *missing[1:])
        return found
