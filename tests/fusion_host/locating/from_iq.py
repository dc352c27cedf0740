"""Placed nodes hear weak transmissions as IQ, through the product's own sensors and host."""

import numpy as np

from bandwatch.clock import Now
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.messages import Heartbeat, Location
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.fusion import Fusion
from node_agent.sensing.sensor import Sensor
from sdr.source import Tuning
from tests.fusion_host.rig import message
from tests.support import placed, searching
from tests.support.command import wait_until
from tests.support.network import settings_of

RATE_HZ, OFFSET_HZ, WIDTH_HZ = 64_000, 10_000, 16_000
# Epochs of 0.1 s.
_LAYER = {
    "radio.rate_hz": RATE_HZ,
    "sensing.window": 128,
    "sensing.windows": 50,
    "sensing.calibrate_s": 2,
    "channels": [f"{OFFSET_HZ}:{WIDTH_HZ}"],
    "search.enabled": True,
}
_FIRST_EPOCH, _LEAD, _ON, _OFF = 18_000_000_000, 30, 5, 7
MEDIAN_SNR_DB = -12


def run(db, transmissions, count=10, seed=0):
    """By kind, each fix with its true place.

    Each transmission has another place, and shadowing of 8 dB on node gains that differ by 6 dB.
    """
    rng = np.random.default_rng(seed)
    nodes = placed.scattered(rng, count)
    gains_db = rng.normal(0, 6, count)
    tuning = Tuning("test", RATE_HZ, searching.CENTRE_HZ)
    sensors = [Sensor(settings_of(_LAYER, {"node.id": name}), tuning) for name in nodes]
    profile = sensors[0].capture.channels[0].profile
    plan, places = [None] * _LEAD, []
    for _ in range(transmissions):
        places.append(placed.at(*rng.uniform(-900, 900, 2)))
        levels_db = gains_db + list(placed.levels_db(rng, nodes, places[-1], 0, 8).values())
        plan += [levels_db - np.median(levels_db) + MEDIAN_SNR_DB] * _ON + [None] * _OFF

    thresholds = Thresholds(0.01)
    with Log(db) as log:
        log.db.execute("PRAGMA synchronous = OFF")
        wait_until(lambda: thresholds.ready(profile), "the threshold")
        fusion = Fusion(settings_of(_LAYER, {"channels": []}), log, thresholds)
        fusion.set_linked(True, Now(profile.start_s(_FIRST_EPOCH)))
        for epoch, snrs_db in enumerate(plan, _FIRST_EPOCH):
            now = Now(profile.start_s(epoch + 1))
            sent = [
                Heartbeat(node=name, location=Location(fix="fixed", **place._asdict()))
                for name, place in nodes.items()
                if epoch % 20 == 0
            ]
            for sensor, iq in zip(sensors, _samples(rng, profile, snrs_db, count), strict=True):
                sent += sensor.measure(epoch, iq)
            fusion.receive(map(message, sent), now)
            fusion.advance(now)
        wait_until(lambda: not (fusion.advance(now) or fusion.locator.busy), "the fixes")
        fusion.locator.close()
    thresholds.close()

    located = {"event": [], "emission": []}
    with LogReader(db) as log:
        for fix in log.fixes(Query()):
            epoch = (fix.start_s + fix.last_s) / 2 / profile.epoch_s - _FIRST_EPOCH
            located[fix.kind].append((fix, places[int(epoch + 1 - _LEAD) // (_ON + _OFF)]))
    return located


def _samples(rng, profile, snrs_db, count):
    """One epoch at each node, from an 8-bit converter with noise at −30 dBFS."""
    signal = searching.burst(rng, profile.epoch_s, OFFSET_HZ, WIDTH_HZ, RATE_HZ)
    for index in range(count):
        samples = searching.noise(rng, profile.epoch_s, RATE_HZ)
        if snrs_db is not None:
            samples += signal * (10 ** (snrs_db[index] / 10) * WIDTH_HZ / RATE_HZ) ** 0.5
        values = samples.view(np.float32) * np.float32(10**-1.5)
        values = np.clip(np.round(values * 127.5 + 127.5), 0, 255) / 127.5 - 1
        yield values.reshape(profile.windows, profile.window, 2)
