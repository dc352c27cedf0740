"""The budget of false events. With `-s` these print the figures that the docs give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bandwatch.confidence import binomial_interval
from bandwatch.history.events.grouper import Grouper
from bandwatch.history.events.rule import EventRule
from bandwatch.history.series import Series
from bandwatch.settings.events import Events
from tests.bandwatch.history.scripted import outcome
from tests.fusion_host.rig import PROFILE
from tests.support.network import SMALL, SimulatedNode, states

DAY_S = 86_400


def count_events(rule, alarms):
    """Run the product's grouper over epochs that are occupied or idle."""
    marks = {True: "#", False: "."}
    series = Series("ch", PROFILE)
    decisions = {alarm: outcome(series, 0, mark).decision for alarm, mark in marks.items()}
    # Only a run of alarms that is long enough can start an event, so skip to each such run.
    windows = np.lib.stride_tricks.sliding_window_view(alarms, rule.confirm_epochs)
    starts = np.flatnonzero(np.logical_and.reduce(list(windows.T)))
    count = epoch = 0
    for start in starts:
        if start >= epoch:
            grouper, epoch = Grouper(rule), int(start)
            while epoch < len(alarms) and (epoch == start or grouper.run):
                decision = decisions[alarms[epoch]].model_copy(update={"epoch": epoch})
                count += grouper.add(decision, {}) is not None
                epoch += 1
    return count


def per_day(name, rule, alarms):
    count, a_day = count_events(rule, alarms), DAY_S / rule.epoch_s
    low, high = (a_day * bound for bound in binomial_interval(count, len(alarms)))
    print(
        f"\n{name}: confirm {rule.confirm_epochs}, {alarms.mean():.3%} alarms, {count} events, "
        f"{count / len(alarms) * a_day:.3g} a day ({low:.3g} to {high:.3g})"
    )
    return low, high


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 0.5), st.floats(0.001, 3600))
def test_the_rule_is_the_shortest_within_the_budget(budget, pfa, epoch_s):
    rule = EventRule.of(Events(false_per_day=budget), pfa, epoch_s)
    assert rule.false_per_day <= budget * (1 + 1e-9)
    assert (1 - pfa) ** rule.release_epochs >= 0.5 - 1e-9
    if rule.confirm_epochs > 1:
        shorter = EventRule.of(Events(confirm_epochs=rule.confirm_epochs - 1), pfa, epoch_s)
        assert shorter.false_per_day > budget * (1 - 1e-9)


@pytest.mark.parametrize(
    ("budget", "pfa", "rate", "days"),
    [(1, 0.01, 0.02, 100), (2, 0.01, 0.02, 100), (50, 0.1, 0.1, 10)],
)
def test_independent_false_alarms_stay_within_the_budget(budget, pfa, rate, days):
    rule = EventRule.of(Events(false_per_day=budget), pfa, 0.5)
    alarms = np.random.default_rng(1).random(days * 2 * DAY_S, np.float32) < rate
    low, high = per_day(f"budget {budget}, asked {pfa}", rule, alarms)
    assert high < budget
    assert low <= 2 * DAY_S * (1 - rate) * rate**rule.confirm_epochs <= high


def test_the_margin_covers_a_calibration_error_that_is_never_tracked():
    # Each hour has a 20-epoch calibration of its own, whose error all its epochs share.
    random, rule = np.random.default_rng(2), EventRule.of(Events(false_per_day=1.5), 0.01, 0.5)
    errors = random.normal(0, 20**-0.5, (2400, 1))
    rates = special.ndtr(errors + special.ndtri(0.01) * np.sqrt(1 + 1 / 20))
    alarms = (random.random((2400, 7200), np.float32) < rates).ravel()
    low, high = per_day("calibration error", rule, alarms)
    assert 2 * DAY_S * 0.01**rule.confirm_epochs < low < high < rule.false_per_day


def test_real_sensors_stay_within_the_budget(request):
    # A high Pfa and a large budget, so that a few seconds of IQ hold events to count.
    asked = {"sensing.pfa": 0.1, "sensing.calibrate_s": 0.16, "sim.impairments": "all"}
    alarms, long = [], request.config.getoption("--long")
    for network in range(40 if long else 2):
        nodes = [SimulatedNode(SMALL, asked, {"node.id": f"{network}{name}"}) for name in "ab"]
        llrs = [node.llrs(400, silent=True) for node in nodes]
        alarms += list(states(nodes[0], llrs) == "occupied")
    for budget in (300_000, 60_000) if long else (300_000,):
        rule = EventRule.of(Events(false_per_day=budget), 0.1, nodes[0].profile.epoch_s)
        low, high = per_day(f"sensors, budget {budget}", rule, np.array(alarms))
        assert 0 < low < high < budget
