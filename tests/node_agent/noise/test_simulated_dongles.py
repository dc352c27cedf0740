"""The promise on simulated receivers, with 1% asked. -s --long prints all figures."""

import numpy as np
import pytest
from scipy.special import ndtri

from bandwatch.detection import fit, threshold
from tests.support.network import SMALL, STEADY, SimulatedNode, occupied

# 2.048 MS/s and 1024-point windows, so M = 100.
FIELD = {"channels": ["300k:200k"], "sensing.windows": 8, "sensing.calibrate_s": 0.8}
FLAT = {**STEADY, "sim.correlation": 0}
DONGLE = "quantization,clipping,dc,rolloff,spurs,impulses,gain_drift,tilt_drift"
NEIGHBOUR = {"sim.impairments": "neighbour", "sim.neighbour_period_s": 0.37}
# "One channel width away" can mean between the edges or between the centres.
GAPS = pytest.mark.parametrize("gap_hz", ["200k", 0], ids=["a width between", "touching"])
WEAK_DB = -11


def run(*layers, nodes, epochs, **options):
    network = [SimulatedNode(*layers, {"node.id": f"n{n}"}) for n in range(nodes)]
    return occupied(network[0], [node.llrs(epochs, **options) for node in network])


def found(*layers, snr_db):
    return run(FIELD, FLAT, *layers, {"sim.snr_db": snr_db}, nodes=2, epochs=1000)


def show(label, result):
    print("\n{}: {:.2%} ({:.2%} to {:.2%})".format(label, *result), end="")


def loss_db(best, same_snr, one_db_more):
    """Detection is close to linear in dB on a normal scale."""
    return (ndtri(best) - ndtri(same_snr)) / (ndtri(one_db_more) - ndtri(same_snr))


@pytest.fixture(scope="module")
def clean_guard():
    return found(snr_db=WEAK_DB)


@pytest.mark.timeout(7200)
@pytest.mark.slow
def test_impaired_dongles_with_drifting_gain(request):
    if request.config.getoption("--long"):
        size = {"sensing.windows": 1000, "sensing.calibrate_s": 10, "sim.drift_period_s": 600}
    else:
        size = {"sim.drift_period_s": 8}
    rate, low, high = run(
        FIELD, size, {"sim.impairments": DONGLE}, nodes=8, epochs=2000, silent=True
    )
    show("false alarms on impaired dongles", (rate, low, high))
    assert rate >= 0.005
    assert high <= 0.02


@pytest.mark.slow
def test_the_papers_reference_fails_on_the_same_dongles():
    flaws = {"sim.impairments": DONGLE, "sim.drift_period_s": 8, "sensing.noise": "known"}
    result = run(FIELD, flaws, nodes=8, epochs=100, silent=True)
    show("false alarms with known noise", result)
    assert result[1] > 0.5


@GAPS
@pytest.mark.slow
def test_a_neighbour_raises_no_false_alarms(gap_hz):
    gap = {"sim.neighbour_gap_hz": gap_hz}
    result = run(FIELD, NEIGHBOUR, gap, nodes=1, epochs=3000, silent=True)
    show(f"false alarms beside a neighbour, gap {gap_hz}", result)
    assert result[2] <= 0.02


@GAPS
@pytest.mark.slow
def test_a_neighbour_costs_at_most_1_db(request, clean_guard, gap_hz):
    gap = {"sim.neighbour_gap_hz": gap_hz}
    more = found(NEIGHBOUR, gap, snr_db=WEAK_DB + 1)
    assert more[1] > clean_guard[2]
    if request.config.getoption("--long"):
        lost_db = loss_db(clean_guard[0], found(NEIGHBOUR, gap, snr_db=WEAK_DB)[0], more[0])
        print(f"\nloss to a neighbour, gap {gap_hz}: {lost_db:.2f} dB", end="")


@pytest.mark.slow
def test_guard_costs_at_most_1_db(clean_guard):
    exact = found({"sensing.noise_power_dbfs": -30}, snr_db=WEAK_DB)
    # The paper's detector on its own model, which has no taper either.
    x = np.random.default_rng(0).gamma(100, 1 + 10 ** (WEAK_DB / 10), (50_000, 2, 8))
    ideal = np.mean(fit(x, m=100).llr.sum(axis=1) > threshold(0.01, nodes=2, m=100, windows=8))
    more = found(snr_db=WEAK_DB + 1)
    lost_db = loss_db(ideal, clean_guard[0], more[0])
    print(f"\nloss of guard to the ideal detector: {lost_db:.2f} dB")
    assert more[1] > max(exact[2], ideal)


@pytest.mark.slow
def test_a_weak_transmitter_is_still_found_after_10_000_epochs():
    node = SimulatedNode(SMALL, FLAT, {"sim.snr_db": -7})
    llrs = node.llrs(10_000)
    first, last = occupied(node, [llrs[:1000]]), occupied(node, [llrs[-1000:]])
    show("found in the first 1,000 epochs", first)
    show("found in the last 1,000 epochs", last)
    assert 0.3 < last[1] < last[2] < 0.9
    assert last[2] > first[1]
    assert occupied(node, [node.llrs(500, silent=True)])[1] < 0.01
