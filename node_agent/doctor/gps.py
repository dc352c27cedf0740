"""Does the GPS give a fix, and agree with the system clock?"""

import time

from bandwatch.messages import Location
from bandwatch.settings import radio
from node_agent.doctor.finding import Finding
from node_agent.gps.gpsd import is_gpsd
from node_agent.gps.reader import Gps

# Receivers speak once a second.
_PATIENCE_S = 4.0
# gpsd may open and probe its receiver only when a client comes.
_GPSD_PATIENCE_S = 9.0
# Opening a port cuts a line or two.
_USUAL_SKIPPED = 2


def check_gps(settings: radio.Gps, node_running: bool) -> Finding:
    if not settings.port:
        fixed = "" if settings.latitude_deg is None else ", and the position is fixed"
        return Finding("gps", "skip", f"no gps.port is set{fixed}")
    shared = is_gpsd(settings.port)
    if node_running and not shared:
        return Finding("gps", "skip", "the running node has the port; stop it to check this")
    end_s = time.monotonic() + (_GPSD_PATIENCE_S if shared else _PATIENCE_S)
    # Without the fixed position, which would hide the receiver's own state.
    with Gps(radio.Gps(port=settings.port, baud=settings.baud)) as gps:
        while not gps.problem() and _fix(gps) is None and time.monotonic() < end_s:
            time.sleep(0.05)
        # A node would wait longer before it calls silence a problem.
        location = _fix(gps)
        problem = gps.problem(patient=location is not None)
    name = f"the GPS on {settings.port:.120}"
    if problem:
        return Finding.failure("gps", problem, "check the receiver")
    if location is None:
        return Finding("gps", "warn", f"{name} has only just found a fix", "run this again")
    detail = f"{name} has a fix at {location.latitude_deg:.5f}, {location.longitude_deg:.5f}"
    if gps.skipped > _USUAL_SKIPPED:
        fix = "check its cable, and that no other program reads the port"
        return Finding("gps", "warn", f"{detail}, but {gps.skipped} lines were junk", fix)
    return Finding("gps", "ok", f"{detail}, and agrees with the system clock")


def _fix(gps: Gps) -> Location | None:
    location = gps.location()
    return location if location and location.fix == "gps" else None
