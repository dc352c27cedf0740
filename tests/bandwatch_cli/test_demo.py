import re
import signal

import numpy as np
import pytest

from tests.support.command import Running, json_lines, run, wait_until


@pytest.mark.parametrize("flags", [(), ("--consensus",)], ids=["host", "consensus"])
def test_the_network_tells_the_truth_and_beats_its_best_node(flags):
    result = run("demo", "--seconds", 12, "--json", *flags)
    decisions = json_lines(result.stdout)
    assert set(np.diff([d["epoch"] for d in decisions])) == {1}
    assert len(decisions) == 48
    assert np.median([d["nodes"] for d in decisions]) == 8
    right = [d["state"] == ("occupied" if d["source_on"] else "idle") for d in decisions]
    assert np.mean(right) >= 0.9
    network, best = (float(n) for n in re.findall(r"detection rate.*?([\d.]+)%", result.stderr))
    assert network > best
    assert "false-alarm rate" in result.stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_the_score_and_leaves_nothing(tmp_path, monkeypatch, how):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with Running("demo", "--seconds", "inf", "--nodes", 2, cwd=tmp_path) as demo:
        wait_until(lambda: "source_on" in demo.stdout, "a decision")
        assert demo.stop(how) == 0
    assert "best single node" in demo.stdout
    assert list(tmp_path.iterdir()) == []
