import csv
import os
import signal
import sys
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from bandwatch.errors import InputError
from bandwatch.simulation.propagation import Geometry
from bandwatch.study import DETECTORS, Ofdm, Scenario, miss_rates, paper
from bandwatch_cli.commands import study
from tests.support.command import Running, json_lines, run, wait_until

TINY = "--nodes 4 --windows 5 --runs 200 --jobs 1"


def invoke(line, *more):
    result = CliRunner().invoke(
        study.command, [*line.split(), *map(str, more)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def test_json_is_alone_on_standard_output_and_the_sweep_is_the_default():
    rows = json_lines(
        run("study", "miss-rate", "--scenario", "fast", "--json", *TINY.split()).stdout
    )
    assert {row["detector"] for row in rows} == set(DETECTORS) - {"GLRT-SF", "CSI-SF"}
    assert {-18, -15, -12, -9} < {row["snr_db"] for row in rows}
    assert all(r["pfa"] == 0.01 and r["pmd_low"] <= r["pmd"] <= r["pmd_high"] for r in rows)


def test_every_flag_reaches_the_scenario():
    flags = (
        "--scenario ofdm --fading fast --window 10 --prefix 2 --qam 16 --near-m 100 --far-m 300 "
        "--exponent 3 --shadowing-db 5 --path-gain-db -30 --reference-m 1 --bandwidth 1M "
        "--noise-dbm-hz -170 --pfa 0.1 --seed 5 --snr-db -2 --detector all --null-runs 300"
    )
    scenario = Scenario("fast", Ofdm(8, 2, 16), 4, 5, Geometry(100, 300, 3, 5), -30, 1, 1e6, -170)
    rows = miss_rates(scenario, [-2], [0.1], detectors=DETECTORS, runs=200, null_runs=300, seed=5)
    extra = {"scenario": "ofdm", "source_dbm": round(scenario.source_dbm(-2), 2)}
    assert json_lines(invoke(f"miss-rate {TINY} {flags} --json")) == [
        asdict(r) | extra for r in rows
    ]


def test_the_roc_falls_and_its_table_csv_and_plot_agree(tmp_path):
    line = f"roc {TINY} --snr-db -3 --snr-db 40 --detector md"
    rows = list(csv.DictReader(invoke(line, "--csv").splitlines()))
    misses = [float(row["pmd"]) for row in rows[:9]]
    assert misses == sorted(misses, reverse=True)
    assert misses[0] > misses[-1]
    table = invoke(line, "--plot", tmp_path / "roc.svg").splitlines()
    assert [float(text.split()[3]) for text in table[1:10]] == misses
    assert "SNR = 40 dB" in (tmp_path / "roc.svg").read_text()


def test_the_plot_is_drawn_even_if_the_reader_has_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(study.experiments, "print_rows", lambda *_: sys.exit(0))
    invoke("characteristic --plot", tmp_path / "cf.svg")
    assert "approximate" in (tmp_path / "cf.svg").read_text()


def test_the_theory_commands_print_their_rows():
    rows = json_lines(invoke("approximation --nodes 2 --nodes 3 --trials 1000 --jobs 1 --json"))
    assert [(row["fading"], row["nodes"]) for row in rows] == [
        (fading, nodes) for fading in ("slow", "fast") for nodes in (2, 3)
    ]
    weak, strong = (json_lines(invoke(f"characteristic --json --snr-db {db}")) for db in (-30, 0))
    assert weak[0]["exact_re"] == pytest.approx(1)
    assert max(row["error"] for row in weak) < 0.001 < 0.1 < max(row["error"] for row in strong)


@pytest.mark.slow
def test_one_command_writes_every_figure(tmp_path, monkeypatch):
    small = {name: replace(paper.SCENARIOS[name], nodes=4, windows=5) for name in ("slow", "fast")}
    monkeypatch.setattr(paper, "SCENARIOS", small)
    monkeypatch.setattr(paper, "SNRS_DB", (-9,))
    monkeypatch.setattr(paper, "ROC_SNRS_DB", dict.fromkeys(small, ()))
    monkeypatch.setattr(paper, "BOUND_NODES", (2,))
    invoke("figures --runs 100 --jobs 1 --out", tmp_path / "new")
    numbered = {*small, "approximation"}
    assert {path.stem for path in (tmp_path / "new").glob("*.csv")} == numbered
    pictures = {path.stem: path.read_bytes()[:4] for path in (tmp_path / "new").glob("*.png")}
    assert pictures == dict.fromkeys(numbered | {"characteristic", "network"}, b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("miss-rate --json --csv", "either"),
        ("miss-rate --plot result.doc", "format"),
        ("miss-rate --prefix 2", "--scenario ofdm"),
        ("miss-rate --scenario ofdm --correlation 0", "Gaussian"),
        ("miss-rate --scenario ofdm --window 20 --subcarriers 12", "make 15"),
        ("miss-rate --jobs 0", "jobs"),
        ("roc --pfa 0.9", "Pfa"),
        ("approximation --seed -1", "seed"),
        ("figures --out /dev/null/figures", "cannot write"),
    ],
)
def test_bad_input_is_named(line, message):
    with pytest.raises(InputError, match=message):
        invoke(line)


def workers_of(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [int(c) for c in children if b"spawn_main" in Path(f"/proc/{c}/cmdline").read_bytes()]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("ending", ["ctrl-c", "worker killed", "parent killed"])
def test_no_worker_outlives_the_command(ending):
    line = "study miss-rate --snr-db 0 --detector MD --runs 100000000 --jobs 2"
    with Running(*line.split(), start_new_session=True) as running:
        pid = running.process.pid
        wait_until(lambda: len(workers_of(pid)) == 2, "the workers")
        workers = workers_of(pid)
        if ending == "ctrl-c":
            # A terminal signals the whole group.
            os.killpg(pid, signal.SIGINT)
        else:
            os.kill(workers[0] if ending == "worker killed" else pid, signal.SIGKILL)
        status = running.process.wait(60)
        wait_until(lambda: all(map(has_ended, workers)), "the workers to end")
        if ending != "parent killed":
            assert running.stop() == status == (130 if ending == "ctrl-c" else 1)
            assert ("a worker process died" in running.stderr) == (ending == "worker killed")
