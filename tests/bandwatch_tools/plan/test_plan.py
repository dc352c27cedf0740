import pytest
from scipy import optimize, stats

from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch_tools.plan import networks, plan
from tests.bandwatch_tools.plan.sensors import found
from tests.support.network import SMALL

EXACT = {"sensing.noise_power_dbfs": -30, "sensing.noise_uncertainty_db": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "arguments", "calibrations", "epochs"),
    [
        # The guard costs 3 dB here, and the calibration 0.5 dB.
        (
            {"channels": ["10k:180k"], "sensing.calibrate_s": 0.032},
            {"nodes": 1, "steady": True},
            70,
            4,
        ),
        (
            {"sensing.noise": "known", "sensing.noise_uncertainty_db": 1, "sensing.fading": "fast"},
            {"nodes": 1},
            1,
            300,
        ),
        ({"channels": [], "fusion.distrust": 1, **EXACT}, {"nodes": 2}, 1, 400),
    ],
    ids=["guard", "known with a wall, fast fading", "whole capture, slow fading, distrust"],
)
def test_real_sensors_find_the_planned_transmitter(changes, arguments, calibrations, epochs):
    (row,) = plan(SMALL | changes, compare=False, **arguments).rows
    hits = found(SMALL | changes, row, calibrations=calibrations, epochs=epochs)
    low, high = binomial_interval(hits, calibrations * epochs, 0.999)
    assert low < 0.9 < high


@pytest.mark.parametrize(("windows", "share"), [(1, 0.9), (1000, 0.5)])
def test_one_ideal_node_is_the_textbook_energy_detector(windows, share):
    settings = {"sensing.window": 16, "sensing.windows": windows, **EXACT}
    (row,) = plan(settings, nodes=1, steady=True, found=share, compare=False).rows
    # Taking out the DC costs one sample of each window.
    energy = stats.gamma(15 * windows)
    snr_db = optimize.brentq(
        lambda db: energy.sf(energy.isf(0.01) / (1 + 10 ** (db / 10))) - share, -40, 20
    )
    assert row.snr_db == pytest.approx(snr_db, abs=0.1)


def test_more_nodes_and_longer_epochs_help_under_a_daily_budget(monkeypatch):
    monkeypatch.setattr(networks, "_LONGER_EPOCHS", (1, 4))
    rows = plan(SMALL | {"sensing.windows": 2}, nodes=2, alarms_a_day=100, steady=True).rows
    snrs_db = {(row.nodes, row.windows): row.snr_db for row in rows}
    assert list(snrs_db) == [(nodes, windows) for windows in (2, 8) for nodes in (2, 4, 8)]
    assert snrs_db[2, 2] > snrs_db[4, 2] > snrs_db[8, 2] > snrs_db[8, 8]
    for row in rows:
        assert row.pfa * 86_400 / row.epoch_s == pytest.approx(100)
        assert row.gain_db == pytest.approx(rows[0].snr_db - row.snr_db)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": 0}, "--nodes"),
        ({"nodes": 2.5}, "whole number"),
        ({"seed": -1}, "--seed"),
        ({"found": "most"}, "--found"),
        ({"alarms_a_day": "few"}, "above 0"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(**arguments)
