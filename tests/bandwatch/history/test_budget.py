"""The budget of false events, and what it buys. With `-s` these print the figures of the docs."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.history.events.rule import EMISSION_SHARE, EventRule
from bandwatch.history.events.weighing import new_grouper, normal_score
from bandwatch.settings.events import Events
from tests.fusion_host.rig import PROFILE
from tests.support import real_noise
from tests.support.network import SMALL, STEADY, SimulatedNode

DAY_S = 86_400


def events(llrs, profile=PROFILE, *, pfa=0.01, emitting=(), **settings):
    """The first and last epoch of each event, and the epoch that started it. `llrs` is by epoch."""
    grouper = new_grouper(EventRule.of(Events(**settings), pfa, profile.epoch_s), profile)
    rule, found = Rule(pfa), []
    for epoch, row in enumerate(np.reshape(llrs, (len(llrs), -1))):
        decision = rule.decide("ch", epoch, profile, row[~np.isnan(row)].tolist())
        grouper.add(decision, {}, epoch if epoch in emitting else None)
        if (run := grouper.open) and not (found and found[-1][0] is run):
            found.append((run, epoch))
    return [(run.first_epoch, run.last_epoch, epoch) for run, epoch in found]


def llrs_of(scores):
    """What a node reports for these normal scores, when its epochs are long."""
    return np.maximum(scores, 0) ** 2 / 2


def share_of_budget(label, count, epochs, epoch_s, budget):
    """The 95% interval of the false events over the half of the budget that is not emissions'."""
    allowed = (1 - EMISSION_SHARE) * budget * epoch_s / DAY_S
    low, high = (bound / allowed for bound in binomial_interval(count, epochs))
    print(
        f"\n{label}, budget {budget:g}: {count} in {epochs} epochs, {low:.2f} to {high:.2f} of it"
    )
    return low, high


@given(st.floats(1e-6, 1e4), st.floats(1e-6, 0.5), st.floats(0.001, 4))
def test_the_levels_together_stay_within_the_budget(budget, pfa, epoch_s):
    rule = EventRule.of(Events(false_per_day=budget), pfa, epoch_s)
    # The scores of a 20-epoch calibration have this variance in a sum.
    tails = [mpmath.ncdf(-level / mpmath.sqrt(n + n * (n - 1) / 21)) for n, level in rule.levels]
    assert sum(tails) * DAY_S / epoch_s <= (1 - EMISSION_SHARE) * budget
    assert (1 - pfa) ** rule.release_epochs >= 0.5 - 1e-9


def test_the_scores_of_noise_are_normal_for_any_number_of_nodes():
    rng = np.random.default_rng(0)
    for nodes in (1, 4):
        draws = llrs_of(rng.standard_normal((4000, nodes)))
        scores = [normal_score(Rule(0.01).decide("ch", 0, PROFILE, row), PROFILE) for row in draws]
        assert abs(np.mean(scores)) < 3 / 4000**0.5 + 0.03
        low, high = binomial_interval(sum(np.array(scores) > 1.5), 4000, 0.999)
        assert low < special.ndtr(-1.5) < high


def test_one_strong_epoch_or_an_emission_starts_an_event_at_once_and_a_false_alarm_does_not():
    scores = np.zeros(60)
    scores[[5, 20]] = 3, 8
    assert events(llrs_of(scores), emitting={40}) == [(20, 20, 20), (40, 40, 40)]
    assert events(llrs_of(scores), emitting={40}, confirm_epochs=2) == []


def test_a_transmitter_that_is_seldom_over_the_threshold_is_one_event():
    rng, whole = np.random.default_rng(1), 0
    for _ in range(40):
        scores = rng.standard_normal(160) + np.repeat([0, 2.2, 0], [20, 100, 40])
        found = events(llrs_of(scores))
        whole += len(found) == 1 and abs(found[0][0] - 20) <= 8 and abs(found[0][1] - 119) <= 8
    assert binomial_interval(whole, 40)[0] > 0.4


def test_a_count_keeps_to_its_own_bound():
    rule = EventRule.of(Events(confirm_epochs=2), 0.05, 0.5)
    llrs = llrs_of(np.random.default_rng(1).standard_normal(20_000))
    low, high = binomial_interval(len(events(llrs, pfa=0.05, confirm_epochs=2)), len(llrs))
    assert 0 < low < high < rule.false_per_day * 0.5 / DAY_S


@pytest.mark.slow
def test_a_calibration_error_that_is_never_tracked(request):
    # Each minute has a 20-epoch calibration of its own, whose error all its epochs share.
    rng, long = np.random.default_rng(2), request.config.getoption("--long")
    minutes, budget = (14_400, 20) if long else (1000, 300)
    scores = rng.normal(0, (20 / 21) ** 0.5, (minutes, 120)) + rng.normal(0, 21**-0.5, (minutes, 1))
    count = len(events(llrs_of(scores.ravel()), false_per_day=budget))
    low, high = share_of_budget("calibration error", count, scores.size, 0.5, budget)
    assert 0 < low < high < 1


@pytest.mark.slow
def test_impaired_dongles(request):
    asked, count = {"sensing.calibrate_s": 0.16, "sim.impairments": "all"}, 0
    networks, budget = (40, 100_000) if request.config.getoption("--long") else (8, 200_000)
    for network in range(networks):
        nodes = [SimulatedNode(SMALL, asked, {"node.id": f"{network}{name}"}) for name in "ab"]
        llrs = np.transpose([node.llrs(400, silent=True) for node in nodes])
        count += len(events(llrs, nodes[0].profile, false_per_day=budget))
    low, high = share_of_budget("impaired", count, 400 * networks, nodes[0].profile.epoch_s, budget)
    assert 0 < low < high < 1.5


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_floor_that_drifts_for_hours(request):
    rows, long = real_noise.floors("19-hours"), request.config.getoption("--long")
    # Without --long the floor moves 20 times as fast, over a part of the day.
    rows, epochs_per_row, budget = (rows, 1200, 100) if long else (rows[:60], 60, 2000)
    rows = rows * (1e-3 / np.median(rows))
    spectra = (
        s for part in ([rows[0]] * 20, real_noise.moving_floor(rows, epochs_per_row)) for s in part
    )
    # These channels avoid the hydrogen line, which is a real signal.
    settings = {"channels": ["-700k:200k", "-400k:200k", "750k:200k"]}
    profile, llrs = real_noise.sense_drawn(settings, 2_048_000, spectra, np.random.default_rng(0))
    count = sum(len(events(column, profile, false_per_day=budget)) for column in llrs.T)
    assert share_of_budget("19-hours", count, llrs.size, 0.5, budget)[1] < 1.5


@pytest.mark.parametrize("budget", [50_000, 200_000])
def test_recorded_noise(budget):
    recording = real_noise.spliced("brennstuhl")
    settings = {"sensing.window": 256, "sensing.windows": 10, "sensing.calibrate_s": 0.21}
    count = epochs = 0
    for offset_khz in (-75, -40, 40, 75):
        channel = {"channels": [f"{offset_khz}k:30k"]}
        profile, llrs = real_noise.sense(
            settings | channel, recording.rate_hz, recording.quiet_epochs(256, 10)
        )
        count, epochs = count + len(events(llrs, profile, false_per_day=budget)), epochs + len(llrs)
    assert share_of_budget("brennstuhl", count, epochs, profile.epoch_s, budget)[1] < 2


def snr_for_nine_in_ten(snrs_db, found, trials):
    scores = special.ndtri((np.array(found) + 0.5) / (trials + 1))
    return float(np.interp(special.ndtri(0.9), scores, snrs_db))


@pytest.mark.slow
def test_a_steady_transmitter_is_confirmed_within_2_s_when_1_db_weaker_than_by_a_count(request):
    # The release needed four occupied epochs in a row at this budget and Pfa.
    trials, snrs_db = (
        1500 if request.config.getoption("--long") else 300,
        (-9.5, -8.75, -8, -7.25, -6.5),
    )
    found = {None: [], 4: []}
    # Short epochs stand for those of 0.5 s: only the budget per epoch matters.
    layers = {"sensing.windows": 32, "sensing.calibrate_s": 0.64, "sensing.track": False}
    for snr_db in snrs_db:
        runs = []
        for name in range(trials // 15):
            node = SimulatedNode(
                SMALL,
                STEADY,
                layers,
                {"sim.snr_db": snr_db, "node.id": str(name)},
            )
            runs += list(node.llrs(60).reshape(15, 4))
        budget = 0.5 / node.profile.epoch_s
        for confirm, counts in found.items():
            counts.append(
                sum(
                    bool(events(r, node.profile, false_per_day=budget, confirm_epochs=confirm))
                    for r in runs
                )
            )
    weighed_db, counted_db = (snr_for_nine_in_ten(snrs_db, f, trials) for f in found.values())
    print(f"\nweighed {weighed_db:.2f} dB, counted {counted_db:.2f} dB: {found}")
    assert snrs_db[0] < weighed_db < counted_db - 1 and counted_db < snrs_db[-1]
