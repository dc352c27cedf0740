"""Does the GPS give a fix, and agree with the system clock?"""

import time

from bandwatch.settings import radio
from node_agent.doctor.finding import Finding
from node_agent.gps import nmea
from node_agent.gps.reader import Gps

# Receivers speak once a second.
_PATIENCE_S = 4.0
# Opening a port cuts a line or two.
_USUAL_SKIPPED = 2


def check_gps(settings: radio.Gps, node_running: bool) -> Finding:
    if not settings.port:
        fixed = "" if settings.latitude_deg is None else ", and the position is fixed"
        return Finding("gps", "skip", f"no gps.port is set{fixed}")
    if node_running:
        return Finding("gps", "skip", "the running node has the port; stop it to check this")
    end_s = time.monotonic() + _PATIENCE_S
    # Without the fixed position, which would hide the receiver's own state.
    with Gps(radio.Gps(port=settings.port, baud=settings.baud)) as gps:
        while True:
            location, problem = gps.location(), gps.problem()
            assert location is not None
            if problem or location.fix == "gps" or time.monotonic() > end_s:
                break
            time.sleep(0.05)
    name = f"the GPS on {settings.port:.120}"
    if problem:
        return Finding.failure("gps", problem, "check the receiver")
    if location.fix != "gps":
        # A node would wait longer before it says the same.
        junk = nmea.NO_NMEA if gps.skipped else nmea.SILENT
        fault = nmea.NO_RMC if location.fix == "no_fix" else junk
        return Finding("gps", "fail", f"{name} {fault.cause}", fault.fix)
    detail = f"{name} has a fix at {location.latitude_deg:.5f}, {location.longitude_deg:.5f}"
    if gps.skipped > _USUAL_SKIPPED:
        fix = "check its cable, and that no other program reads the port"
        return Finding("gps", "warn", f"{detail}, but {gps.skipped} lines were junk", fix)
    return Finding("gps", "ok", f"{detail}, and agrees with the system clock")
