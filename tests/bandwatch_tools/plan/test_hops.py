import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from bandwatch.hopping import plan_hops
from bandwatch_tools.plan import plan
from bandwatch_tools.plan.hops import hop_rows
from node_agent.sensing.visits import VisitCutter
from tests.support.command import run
from tests.support.invoke import invoke
from tests.support.network import settings_of
from tests.support.tuner import T0, THREE_HOPS, Tuner

UNEVEN = settings_of(THREE_HOPS, {"bands": ["446M:446.05M:12.5k@40%"]})


@pytest.mark.parametrize("length_s", [0, 0.005, 0.03, 0.1, 0.25])
def test_the_chances_are_those_of_random_transmissions_on_a_hopping_radio(length_s):
    where, heard = plan_hops(UNEVEN), {}
    radio = Tuner(
        lambda first, count, _: np.arange(first, first + count).repeat(2).reshape(-1, 2), 3
    )
    cutter = VisitCutter(where, radio.retune)
    for hop, _, iq in filter(None, map(cutter.push, radio.blocks())):
        heard.setdefault(where.hops[hop].centre_hz, []).append([iq.min(), iq.max() + 1])
    starts_s = 0.5 + np.random.default_rng(1).uniform(0, 10 * where.cycle_s, (20_000, 1))
    for row in hop_rows(UNEVEN, length_s):
        first_s, last_s = (np.array(heard[row.centre_hz]).T - T0 * 256_000) / 256e3
        assert np.diff(first_s).max() == pytest.approx(row.revisit_s, abs=1e-4)
        for chance, hits in (
            (row.caught, (first_s < starts_s + length_s) & (last_s > starts_s)),
            (row.caught_whole, (first_s >= starts_s) & (last_s <= starts_s + length_s)),
        ):
            low, high = binomial_interval(int(hits.any(axis=1).sum()), len(hits), 0.9999)
            assert low <= chance <= high


def test_a_node_that_does_not_hop_catches_everything():
    (row,) = hop_rows(settings_of(), 0.75)
    assert (row.observed, row.caught, row.caught_whole) == (1, 1, 0.5)


def test_one_channel_stands_for_its_band():
    result = plan(UNEVEN.model_copy(update={"channels": UNEVEN.channels[:1]}), compare=False)
    single, band = result.assumptions.values()
    assert "of band 446M:446.05M" in band[1]
    assert "band" not in single[1]
    assert [row.channels for row in result.hops] == [1, 4]


def test_the_command_lists_the_hops():
    flags = ("plan", "--band", "433.05M:434.79M:25k", "--channel", "868.3M:200k", "--hops")
    assert "70 channels in 3 hops" in run(*flags).stdout
    rows = invoke(*flags, "--length-s", "100ms")
    assert [row["caught"] for row in rows] == pytest.approx([0.6 / 2.25] * 3, abs=1e-6)
