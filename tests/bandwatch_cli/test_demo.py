import re
import signal

import numpy as np
import pytest
from scipy.stats import binom

from tests.support.command import SEEDED, Running, json_lines, run, wait_until


def counted(line, text):
    return tuple(map(int, re.search(rf"{line}:.*?\((\d+) of (\d+);", text).groups()))


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("flags", [(), ("--consensus",)], ids=["host", "consensus"])
def test_the_network_tells_the_truth_and_beats_its_best_node(flags):
    result = run("demo", "--seconds", 12, "--json", *flags, command=SEEDED)
    decisions = json_lines(result.stdout)
    assert set(np.diff([d["epoch"] for d in decisions])) == {1}
    assert len(decisions) == 48
    assert np.median([d["nodes"] for d in decisions]) == 8, result.stderr
    right = [d["state"] == ("occupied" if d["source_on"] else "idle") for d in decisions]
    assert np.mean(right) >= 0.9
    network, best = (float(n) for n in re.findall(r"detection rate.*?([\d.]+)%", result.stderr))
    assert network > best
    # Two of the 24 epochs without the weak transmitter hold a burst, which is no false alarm.
    assert counted("false-alarm rate", result.stderr)[1] == 22
    assert re.search(r"433\.8[12]\d+ MHz .* sensor", result.stderr)
    if not flags:
        found, sent = counted("short transmissions found", result.stderr)
        assert found >= 0.7 * sent > 7
        # The nodes stand on a ring 2 km across.
        assert float(re.search(r"locating error: +median (\d+) m", result.stderr)[1]) < 1000
        held, fixes = map(
            int, re.search(r"held the truth in (\d+) of (\d+)", result.stderr).groups()
        )
        assert fixes >= 5
        assert binom.cdf(held, fixes, 0.9) > 1e-4


@pytest.mark.slow
def test_it_says_when_the_machine_cannot_keep_up(tmp_path):
    config = tmp_path / "hasty.toml"
    config.write_text("[fusion]\ndeadline_s = 0.0001\n")
    result = run("demo", "--seconds", 6, "--nodes", 4, "--config", config)
    assert result.stderr.count("warning: this machine is too slow for the demo") == 1
    assert re.search(r"may understate .* late or lost; lower --nodes.*\n$", result.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_the_score_and_leaves_nothing(tmp_path, monkeypatch, how):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with Running("demo", "--seconds", "inf", "--nodes", 2, cwd=tmp_path) as demo:
        wait_until(lambda: "source_on" in demo.stdout, "a decision")
        assert demo.stop(how) == 0
    assert "best single node" in demo.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.alone
def test_a_hopping_network_finds_the_channels_in_use():
    result = run("demo", "--survey", "--seconds", 9, "--nodes", 3, "--json", command=SEEDED)
    decided = [d for d in json_lines(result.stdout) if d["state"] != "unknown"]
    assert len({d["channel"] for d in decided}) == 32
    right = [d["state"] == ("occupied" if d["source_on"] else "idle") for d in decided]
    assert np.mean(right) >= 0.9
    assert re.search(r"433\.6125M:25k +\d+ +100% .* 100%", result.stderr)
    assert re.search(r"433\.612\d MHz .* data link", result.stderr)
