"""What hopping costs a day on the wire and in the log, and a node in memory and in its outbox."""

import resource
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bandwatch.batch import Batch
from bandwatch.clock import Now
from bandwatch.history.log import Log
from bandwatch.hopping import plan_hops
from bandwatch.link.connection import Message
from bandwatch.link.topics import Topics, encode
from bandwatch.messages import ClockState, Heartbeat
from bandwatch.settings import Settings, load_settings
from benchmarks.rows import Row, row
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.fusion import Fusion
from node_agent.agent import HEARTBEAT_S, Agent
from node_agent.uplink.parcels import Parcel, in_batches
from sdr.source import to_cu8
from tests.support.command import wait_until
from tests.support.tuner import T0, Tuner

_PLANS = {
    "one channel": {"channels": ["300k:200k"]},
    "85 channels": {"bands": ["433.05M:434.79M:25k", "446M:446.2M:12.5k"]},
    "1,000 channels": {"bands": ["400M:425M:25k"]},
}
_NODES, _SLOTS, _DAY_S = 4, 120, 86_400
_PAGES = ("page_count", "freelist_count", "page_size")
_CLOCK, _TOPICS = ClockState(run="5f1c09be77aa", moved_s=0.0), Topics("default")


def measure() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        plans = {
            name: load_settings(None, {"node.id": "node-0", "node.state_dir": folder, **tables})
            for name, tables in _PLANS.items()
        }
        # All nodes first, so that the peak of memory is theirs.
        heard = {name: _node(name, settings, rows) for name, settings in plans.items()}
        for name, settings in plans.items():
            rows += _network(name, settings, *heard[name], Path(folder) / f"{name}.db")
    return rows


def _node(name: str, settings: Settings, rows: list[Row]) -> tuple[list[Parcel], Heartbeat]:
    """A whole node on noise, in virtual time: what it sends once it is calibrated."""
    rng, plan = np.random.default_rng(0), plan_hops(settings)
    noise = to_cu8(rng.normal(0, 0.022, 2**23).astype(np.float32).view(np.complex64))
    parcels: list[Parcel] = []
    beats, stop, cpu_s = [], threading.Event(), []

    def read(_: int, count: int, centre_hz: float | None) -> Any:
        return noise[(start := rng.integers(len(noise) - count)) : start + count]

    def send_epoch(reports: Any) -> None:
        if parcels or all(report.status == "ok" for report in reports):
            parcels.extend(in_batches(reports) if plan.hopping else reports)
            cpu_s.append(time.process_time())
        if len(parcels) == _SLOTS:
            stop.set()

    radio = Tuner(read, _DAY_S, block=131_072, rate_hz=2.048e6)
    uplink: Any = SimpleNamespace(send_epoch=send_epoch, beat=beats.append)
    Agent(settings, radio).run(uplink, stop)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rows += [
        row(f"{name}: hops", len(plan.hops), ""),
        row(f"{name}: calibration", parcels[0].sensing.start_s(parcels[0].epoch) - T0, "s"),
        row(f"{name}: peak memory so far", peak_mb, "MB"),
        row(f"{name}: CPU", 100 * float(np.median(np.diff(cpu_s))) / plan.slot_s, "%"),
    ]
    return [parcel.model_copy(update={"clock": _CLOCK}) for parcel in parcels], beats[-1]


def _network(
    name: str, settings: Settings, parcels: list[Parcel], beat: Heartbeat, path: Path
) -> list[Row]:
    """A real host, to which each of its nodes sends these."""
    slot_s, sent, received, sizes = plan_hops(settings).slot_s, 0, 0, []
    log, thresholds = Log(path), Thresholds(settings.sensing.pfa)
    try:
        log.db.execute("PRAGMA synchronous = OFF")
        for parcel in parcels:
            wait_until(lambda parcel=parcel: thresholds.ready(parcel.sensing), "a threshold")
        fusion = Fusion(settings, log, thresholds)
        fusion.set_linked(True, Now(T0))
        for parcel in parcels:
            now = Now(parcel.sensing.end_s(parcel.epoch) + 0.1)
            messages = [_message(parcel, f"node-{node}") for node in range(_NODES)]
            fusion.receive(messages, now)
            fusion.advance(now)
            sent += len(messages[0].topic) + len(messages[0].payload)
            for node, channel, receipt in fusion.receipts.take():
                received += len(_TOPICS.receipt(node, channel)) + len(encode(receipt))
            pages = (log.db.execute(f"PRAGMA {key}").fetchone()[0] for key in _PAGES)
            sizes.append((next(pages) - next(pages)) * next(pages))
        assert fusion.snapshot(now).accepted >= _NODES * len(parcels)
    finally:
        thresholds.close()
        log.close()
    # The first visits also make each channel's own rows, which do not grow.
    settled = len(sizes) // 2
    grown = (sizes[-1] - sizes[settled]) / (len(sizes) - 1 - settled)
    stored = np.mean([len(encode(p.model_copy(update={"resent": True}))) + 1 for p in parcels])
    daily_mb = _DAY_S / slot_s / 1e6
    beat_bytes = len(encode(beat)) + len(_TOPICS.status(beat.node))
    return [
        row(f"{name}: a node's reports, a day", sent / len(parcels) * daily_mb, "MB"),
        row(f"{name}: its receipts, a day", received / _NODES / len(parcels) * daily_mb, "MB"),
        row(f"{name}: its heartbeats, a day", beat_bytes * _DAY_S / HEARTBEAT_S / 1e6, "MB"),
        row(f"{name}: its outbox holds", 24 * settings.node.outbox_mb / (stored * daily_mb), "h"),
        row(f"{name}: the log of {_NODES} nodes grows, a day", grown * daily_mb, "MB"),
    ]


def _message(parcel: Parcel, node: str) -> Message:
    topic = (
        _TOPICS.batch(node) if isinstance(parcel, Batch) else _TOPICS.report(node, parcel.channel)
    )
    return Message(topic, encode(parcel.model_copy(update={"node": node})))
