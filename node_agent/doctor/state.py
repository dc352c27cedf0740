"""The node's files: its state directory and its calibration."""

import fcntl
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bandwatch.errors import BandwatchError, InputError
from bandwatch.files import read_text
from bandwatch.hopping import HopPlan, plan_for_tuning
from bandwatch.settings import Settings
from bandwatch.settings.node import Node
from bandwatch.units import DAY_S, format_hz
from node_agent.calibration.stored import MAX_FILE_BYTES, Calibration, CalibrationStore, Setup
from node_agent.doctor.finding import Finding
from node_agent.noise.capture import Capture
from sdr.live import rtl2832
from sdr.source import Tuning

_RENEW = "stop the node, and run `bandwatch calibrate` with these settings while the band is silent"


def node_is_running(node: Node) -> bool:
    """A node holds its outbox's lock for as long as it runs."""
    try:
        with (node.folder / "outbox" / "lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def check_state(node: Node) -> Finding:
    try:
        # Nothing is created: a folder made by root would lock the node's own user out.
        for wanted in (node.folder, node.folder / "outbox"):
            folder = next(path for path in (wanted, *wanted.parents) if path.exists())
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"?")
        free_mb = shutil.disk_usage(folder).free / 1e6
    except OSError as error:
        return Finding(
            "state",
            "fail",
            f"cannot write to {wanted}: {error.strerror}",
            "run this as the node's user, give that user the folder, free some space, or give "
            "another --state-dir",
        )
    detail = f"{node.folder} is writable, with {free_mb:,.0f} MB free"
    if free_mb < node.outbox_mb:
        fix = f"free some space: an outage may need {node.outbox_mb:g} MB (node.outbox_mb)"
        return Finding("state", "warn", detail, fix)
    return Finding("state", "ok", detail)


def check_calibration(
    settings: Settings, tuning: Tuning | None, now_s: float, plan: HopPlan | None = None
) -> Finding:
    """Without a `tuning`, the radio is taken to be the one that was last calibrated."""
    if settings.sensing.noise_power_dbfs is not None:
        return Finding("calibration", "skip", "the noise power is given")
    try:
        radio = tuning or _likely_tuning(settings)
        plan = plan or plan_for_tuning(settings, radio.rate_hz, radio.centre_hz)
        setups = [
            Capture(settings, replace(radio, centre_hz=hop.centre_hz), hop.channels).setup
            for hop in plan.hops
        ]
    except InputError:
        return Finding("calibration", "skip", "needs usable settings")
    findings = [_judge(settings, each, now_s, bool(tuning), plan.hopping) for each in setups]
    worst = min(findings, key=lambda finding: ("fail", "warn", "ok").index(finding.status))
    if not plan.hopping:
        return worst
    alike = [s for s, found in zip(setups, findings, strict=True) if found.status == worst.status]
    where = f"{len(alike)} of {len(setups)} hops, such as {format_hz(alike[0].centre_hz or 0)}Hz"
    return replace(worst, detail=f"{where}: {worst.detail}")


def _judge(settings: Settings, setup: Setup, now_s: float, heard: bool, hop: bool) -> Finding:
    store = CalibrationStore(settings.node.folder)
    try:
        stored = store.load(setup)
        changes = None if stored else store.mismatch(setup, hop=hop)
    except InputError as error:
        return Finding.failure("calibration", error.fault, "run this as the node's user")
    except OSError as error:
        return Finding("calibration", "fail", str(error), "run this as the node's user")
    if stored is None:
        what = f"the stored one does not match ({changes})" if changes else "none is stored"
        detail = f"{what}, so the node will calibrate as it starts, whatever is on the air"
        return Finding("calibration", "warn", detail, _RENEW)
    if stored.suspect:
        return Finding("calibration", "fail", f"suspect: {'; '.join(stored.warnings)}", _RENEW)
    if (days := (now_s - stored.confirmed_s) / DAY_S) > settings.sensing.calibration_max_age_days:
        return Finding("calibration", "fail", f"stale: unconfirmed for {days:.3g} days", _RENEW)
    if stored.warnings:
        return Finding("calibration", "warn", "; ".join(stored.warnings), _RENEW)
    age_days = max(now_s - stored.made_s, 0) / DAY_S
    radio = "this radio" if heard else f"{setup.radio}, which was not heard just now"
    return Finding("calibration", "ok", f"made {age_days:.1f} days ago, for {radio}")


def _likely_tuning(settings: Settings) -> Tuning:
    radio = settings.radio
    gain_db = radio.gain_db
    # Which step the gain snaps to depends on the tuner, and standard input may state none.
    gains_db = {None} | {
        rtl2832.nearest_gain_db(rtl2832.gains_db(tuner), gain_db) for tuner in range(7)
    }
    fitting = [c for c in _stored(settings.node.folder) if c.setup.gain_db in gains_db]
    if last := max(fitting, key=lambda calibration: calibration.confirmed_s, default=None):
        return Tuning(last.setup.radio, radio.rate_hz, radio.centre_hz, last.setup.gain_db)
    return Tuning(radio.source, radio.rate_hz, radio.centre_hz, gain_db)


def _stored(folder: Path) -> Iterator[Calibration]:
    with suppress(OSError):
        for path in folder.glob("calibration-*.json"):
            with suppress(BandwatchError, ValueError):
                yield Calibration.model_validate_json(read_text(path, limit_bytes=MAX_FILE_BYTES))
