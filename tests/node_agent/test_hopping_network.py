"""Real hopping nodes on emulated rtl_tcp radios, whose retunes are late and unmarked."""

import contextlib
import json
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtri

from bandwatch.confidence import binomial_interval
from bandwatch.hopping import plan_hops
from bandwatch.link.embedded import embedded_broker
from bandwatch.settings import load_settings
from bandwatch.settings.sensing import Channel
from node_agent.agent import Agent
from node_agent.sensing.hops import open_radio
from node_agent.sensing.sensor import Sensor
from sdr.simulated import SimulatedSource
from tests.support.command import Running, json_lines, wait_until
from tests.support.network import states

pytestmark = pytest.mark.slow

NODES, SNR_DB = 4, -13
STARTS_HZ = [int(mhz * 1e6) for mhz in (50, 144, 162, 315, 433, 446, 466, 868, 915, 1240)]
# Six channels a band, and a weak transmitter in every other one.
WEAK_HZ = [start_hz + offset_hz for start_hz in STARTS_HZ for offset_hz in (8000, 40_000, 72_000)]
COMMON = """
radio = { rate_hz = "256k" }
[sim]
impairments = "quantization,clipping,dc,rolloff"
retune_s = 0.13
retune_jitter_s = 0.1
tuning_gain_db = 4
tuning_floor_db = 3
"""


def tables(name, rows):
    lines = (
        [f"[[{name}]]", *(f"{key} = {json.dumps(value)}" for key, value in row.items())]
        for row in rows
    )
    return "".join(f"{line}\n" for table in lines for line in table)


def ten_hops(calibrate_s, snr_db=SNR_DB):
    bands = [
        {"start_hz": hz, "stop_hz": hz + 96_000, "raster_hz": "16k", "width_hz": "12k"}
        for hz in STARTS_HZ
    ]
    weak = [{"frequency_hz": hz, "width_hz": "12k", "snr_db": snr_db} for hz in WEAK_HZ]
    return (
        f"sensing = {{ window = 256, windows = 100, calibrate_s = {calibrate_s} }}\n"
        # Longer than a user needs, so that six processes on a busy machine keep their slots.
        "hopping = { settle_s = 0.4 }\n"
        'fusion = { deadline_s = 3, db = "hops.db" }\n'
        + COMMON
        + tables("bands", bands)
        + tables("sim.transmitters", weak)
    )


@contextlib.contextmanager
def emulating(config, nodes):
    """The radios' addresses, and a function that ends their silence."""
    arguments = ("--nodes", nodes, "--listen", 0, "--silent-s", 3600, "--control", "--json")
    with Running("emulate", "--config", config, *arguments, stdin=subprocess.PIPE) as emulator:

        def transmit():
            print("clear", file=emulator.process.stdin, flush=True)
            row = wait_until(
                lambda: next((r for r in json_lines(emulator.stdout) if r.get("transmissions")), 0),
                "the transmitters",
            )
            return row["start_s"]

        wait_until(lambda: emulator.stdout.count("rtl_tcp://") == nodes, "the addresses")
        yield [row["url"] for row in json_lines(emulator.stdout)[:nodes]], transmit


def found_by_fixed_nodes(config, epochs):
    """Whether nodes that stay on each hop find its transmitters, epoch by epoch."""
    hopping, hits = load_settings(config).without_search(), []
    for number, hop in enumerate(plan_hops(hopping).hops):
        channels = tuple(
            Channel(frequency_hz=c.profile.frequency_hz, width_hz=12_000) for c in hop.channels
        )
        fixed = hopping.model_copy(update={"bands": (), "channels": channels})
        fixed, llrs = fixed.changed("radio", centre_hz=hop.centre_hz), []
        for node in range(NODES):
            radio = SimulatedSource(fixed.changed("node", id=str(node + 1)))
            sensor = Sensor(fixed, radio.tuning)
            silent, rows = sensor.calibrator.epochs, []
            for epoch in range(silent + epochs):
                iq = radio.read((1000 * number + epoch) * 25_600, 25_600, silent=epoch < silent)
                reports = sensor.measure(epoch, iq.reshape(100, 256, 2))
                rows.append([r.llr for r in reports if r.sensing.frequency_hz in WEAK_HZ])
            llrs.append(np.ravel(rows[silent:]))
        network = SimpleNamespace(settings=fixed, profile=sensor.capture.profile)
        hits += list(states(network, np.array(llrs)) == "occupied")
    return hits


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_four_nodes_on_ten_hops_keep_the_false_alarm_rate_and_the_sensitivity(tmp_path):
    calibrate_s, cycles = 2, 60
    config = tmp_path / "hops.toml"
    config.write_text(ten_hops(calibrate_s))
    plan = plan_hops(load_settings(config))
    assert len(plan.hops) == 10
    weak = {c.name for c in plan.channels if c.profile.frequency_hz in WEAK_HZ}
    with contextlib.ExitStack() as stack:

        def start(command, *args):
            return stack.enter_context(Running(command, "--config", config, *broker, *args))

        def decisions(since_s=0):
            rows = json_lines(host.stdout)
            return [d for d in rows if d.get("nodes") == NODES and d["start_s"] >= since_s]

        urls, transmit = stack.enter_context(emulating(config, NODES))
        broker = ("--broker", stack.enter_context(embedded_broker()))
        host = start("fusion", "--json")
        nodes = [start("node", "--id", n + 1, "--source", url) for n, url in enumerate(urls)]
        wait_until(lambda: all(n.stderr.count("calibrated at") >= 10 for n in nodes), "all", 600)
        since_s = transmit()
        enough = cycles * len(plan.channels)
        wait_until(lambda: not time.sleep(2) and len(decisions(since_s)) >= enough, "them", 1000)
        judged = decisions(since_s)
        assert [running.stop() for running in (*nodes, host)] == [0] * (NODES + 1)

    found = [d["state"] == "occupied" for d in judged if d["channel"] in weak]
    false = [d["state"] == "occupied" for d in judged if d["channel"] not in weak]
    config.write_text(ten_hops(calibrate_s, SNR_DB - 1))
    weaker = found_by_fixed_nodes(config, cycles)
    false_low, false_high = binomial_interval(sum(false), len(false))
    found_low, _ = binomial_interval(sum(found), len(found))
    config.write_text(ten_hops(calibrate_s))
    same = found_by_fixed_nodes(config, cycles)
    hopping, fixed, one_db_down = ndtri([np.mean(each) for each in (found, same, weaker)])
    span_s = judged[-1]["start_s"] - judged[0]["start_s"]
    print(
        f"\nfalse alarms {sum(false)} of {len(false)} ({false_low:.2%} to {false_high:.2%}); found "
        f"{np.mean(found):.1%} of {len(found)}, fixed {np.mean(same):.1%} and 1 dB weaker "
        f"{np.mean(weaker):.1%}: a loss of {(fixed - hopping) / (fixed - one_db_down):.2f} dB; "
        f"all four nodes in {len(judged) / 6 / (span_s / plan.slot_s + 1):.1%} of slots"
    )
    assert false_high < 0.02
    assert found_low > binomial_interval(sum(weaker), len(weaker))[1]


def after_a_strong_transmitter(config, visits, overrides):
    """The reports of the loud hop and of the next one, once the transmitter is on."""
    reports, stop = [], threading.Event()
    uplink = SimpleNamespace(send=reports.append, beat=lambda heartbeat: None)

    def of(channel, since_s=0):
        recent = (r for r in list(reports) if r.sensing.start_s(r.epoch) >= since_s)
        return [r for r in recent if r.channel == channel and r.status != "calibrating"]

    with emulating(config, 1) as ((url,), transmit):
        settings = load_settings(config, {"radio.source": url, **overrides})
        agent = Agent(settings, open_radio(settings))
        node = threading.Thread(target=agent.run, args=(uplink, stop))
        node.start()
        try:
            wait_until(lambda: of("loud") and of("next"), "the calibrations", 200)
            since_s = transmit()
            wait_until(lambda: len(of("next", since_s)) >= visits, "the visits", 600)
        finally:
            stop.set()
            node.join()
    return of("loud", since_s), of("next", since_s)


@pytest.fixture
def two_hops(tmp_path):
    config = tmp_path / "two.toml"
    # Both channels have one offset from their centres, so a late sample would fall in the next.
    config.write_text(
        'channels = ["loud=144.5M:20k", "next=433.5M:20k"]\n'
        "sensing = { window = 256, windows = 50, calibrate_s = 0.4 }\n"
        + COMMON
        + tables("sim.transmitters", [{"frequency_hz": "144.5M", "width_hz": "5k", "snr_db": 40}])
    )
    assert len({c.offset_hz for c in plan_hops(load_settings(config)).channels}) == 1
    return config


def snrs_db(reports):
    return [report.health.snr_db or -99 for report in reports]


@pytest.mark.timeout(900)
def test_a_strong_transmitter_leaves_nothing_in_the_next_hop(two_hops, request):
    visits = 200 if request.config.getoption("--long") else 8
    loud, following = after_a_strong_transmitter(two_hops, visits, {})
    assert np.median(snrs_db(loud)) > 25
    most_db = max(snrs_db(following))
    scores = [each.score for report in following if report.view for each in report.view.sightings]
    print(f"\n{len(following)} visits: at most {most_db} dB, and a score of {max([0, *scores])}")
    # One millisecond of the transmitter would raise the channel by 17 dB.
    assert most_db < -6
    assert max([0, *scores]) < 7


def test_with_no_allowance_for_a_late_retune_it_fills_the_next_hop(two_hops):
    # Half of the retunes end within the epoch. Those dilute the loud hop, so it is not judged.
    hasty = {"radio.retune_s": 0.001, "hopping.settle_s": 0.08}
    _, following = after_a_strong_transmitter(two_hops, 20, hasty)
    assert max(snrs_db(following)) > 17
