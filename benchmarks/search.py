"""How much of a busy band the search gets right, live and in replay, and what that costs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bandwatch.messages import Emission
from bandwatch_tools.replay import replay
from benchmarks import sensor_cost
from benchmarks.rows import Row, row
from node_agent.core import library
from tests.support.busy_bands import SCENES, WIDE_HZ, Scene, quiet
from tests.support.needs import ROOT
from tests.support.scoring import Label, Score, air, score
from tests.support.searching import join

_SEEDS, _FLAWED_SEED = range(4), 4
# In these every label must be right, and in the others 95%.
_PLAIN = ("hops", "slow-lora", "voice-carriers", "close-in-time")
_UNRESOLVED = ("ads-b.sigmf-data", "td-lte.cu8")
_METERS, _CLEAR_METER_DB = "meters.cu8", 20
# A spur is a standing line that takes at most this share of the capture.
_SPUR_SHARE = 0.01
# The last commit whose search only tested for faint boxes.
_BEFORE = "3ad2252"
# The same code, timed twice, differs by a few percent.
_NO_SLOWER = "<= 1.05"
_ROUNDS = 5


def measure() -> list[Row]:
    return real_signals() + scenes() + costs() + quiet_cost()


def scenes(names: Iterable[str] = SCENES, seeds: Sequence[int] = _SEEDS) -> list[Row]:
    ways, rows = {"live": live, "replayed": replayed}, []
    flawed: dict[str, list[Score]] = {way: [] for way in ways}
    for name in names:
        scores: dict[str, list[Score]] = {way: [] for way in ways}
        for seed in (*seeds, _FLAWED_SEED):
            scene = SCENES[name](seed, flaws=seed == _FLAWED_SEED)
            for way, run in ways.items():
                (flawed if seed == _FLAWED_SEED else scores)[way].append(run(scene))
        for way, found in scores.items():
            rows += _pooled(f"{name}, {way}", found, 100 if name in _PLAIN else 95)
    for way, found in flawed.items():
        rows += [each | {"target": ""} for each in _pooled(f"all, with flaws, {way}", found, 0)]
    return rows


def live(scene: Scene) -> Score:
    """Of the labels, only what lies in whole epochs from the node's first view on counts."""
    node = sensor_cost.LiveNode(scene.rate_hz)
    epoch_s = node.sensor.capture.profile.epoch_s
    by_epoch = {report.epoch: report.view for report in node.hear(scene.iq)}
    views = [by_epoch.get(epoch) for epoch in range(max(by_epoch) + 1)]
    first_s = next((epoch for epoch, view in enumerate(views) if view), 0) * epoch_s
    last_s = len(views) * epoch_s
    labels = [
        label._replace(duration_s=min(label.duration_s, last_s - label.start_s))
        for label in scene.labels
        if label.start_s + label.duration_s > first_s and label.start_s < last_s
    ]
    return score(labels, join(node.settings, epoch_s, views))


def replayed(scene: Scene) -> Score:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.cu8" if scene.iq.dtype == np.uint8 else "scene.cs16")
        scene.iq.tofile(path)
        return score(scene.labels, _emissions(path, scene.rate_hz))


def real_signals() -> list[Row]:
    rows, left_over = [], 0
    for name, (path, rate_hz, _, labels) in air().items():
        found = _emissions(path, rate_hz)
        if name in _UNRESOLVED:
            spurs = sum(each.standing and each.width_hz <= _SPUR_SHARE * rate_hz for each in found)
            rows.append(row(f"{name}: rows beside spurs", len(found) - spurs, "rows", "<= 3"))
            rows.append(row(f"{name}: narrow standing lines, taken for spurs", spurs, "rows"))
            continue
        result = score(labels, found)
        # A call in time slots may rightly be one emission.
        if name.startswith("tdma-call") and (whole := score([_as_one(labels)], found)).right:
            result = whole
        missed = [e for e in result.missed if name != _METERS or e.snr_db >= _CLEAR_METER_DB]
        rows.append(row(f"{name}: labels missed", len(missed), "", "== 0"))
        rows.append(row(f"{name}: left over", len(result.left_over), "rows"))
        left_over += len(result.left_over) * (name != _METERS)
    return [*rows, row("real signals but for the meters: left over", left_over, "rows", "<= 10")]


def costs(names: Iterable[str] = SCENES) -> list[Row]:
    rows = []
    for name in (name for name in names if name != "quiet"):
        iq, rate_hz, _ = SCENES[name](0)
        noise = quiet(0, rate_hz=rate_hz, seconds=len(iq) / rate_hz).iq
        if iq.dtype != noise.dtype:
            noise = noise.astype(iq.dtype) * 2 - 255
        busy_s, quiet_s = sensor_cost.timer(iq, rate_hz), sensor_cost.timer(noise, rate_hz)
        ratio = np.median([busy_s() / quiet_s() for _ in range(_ROUNDS)])
        rows.append(row(f"{name}: a node's CPU over that on a quiet band", ratio, "x", "<= 2"))
    return rows


def quiet_cost() -> list[Row]:
    name = f"a quiet band: a node's CPU over that of {_BEFORE}"
    archive = subprocess.run(["git", "archive", _BEFORE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return [row(f"{name}, which git lacks", np.nan, "x", _NO_SLOWER)]
    with tempfile.TemporaryDirectory() as folder:
        before, samples = Path(folder), Path(folder, "quiet.npy")
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=before, check=True)
        _python(before, "-m", "node_agent.core")
        np.save(samples, quiet(0).iq)

        def cost_s(tree: Path) -> float:
            path, compiled, cost = _python(tree, sensor_cost.__file__, samples, str(WIDE_HZ))
            assert Path(path).is_relative_to(tree) and compiled == str(library.in_use() is not None)
            return float(cost)

        ratio = np.median([cost_s(ROOT) / cost_s(before) for _ in range(_ROUNDS)])
    return [row(name, ratio, "x", _NO_SLOWER)]


def _python(tree: Path, *arguments: str | Path) -> list[str]:
    """The lines that it prints, with the packages of this tree."""
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-P", *arguments]
    return subprocess.check_output(command, env=environment, text=True).splitlines()


def _emissions(path: Path, rate_hz: float) -> list[Emission]:
    return replay(path, {"radio.rate_hz": rate_hz}).emissions


def _as_one(labels: Sequence[Label]) -> Label:
    first, last = min(labels), max(labels)
    return first._replace(duration_s=last.start_s + last.duration_s - first.start_s)


def _pooled(name: str, scores: Sequence[Score], least_percent: float) -> list[Row]:
    """Each scene may leave over 5% as many rows as it has labels, or one."""
    counts = [len(each.right) + len(each.missed) for each in scores]
    allowed = int(sum(max(count / 20, 1) for count in counts))
    left_over = sum(len(each.left_over) for each in scores)
    rows = [row(f"{name}: left over", left_over, "rows", f"<= {allowed}")]
    if total := sum(counts):
        percent = 100 * sum(len(each.right) for each in scores) / total
        rows.insert(0, row(f"{name}: right, of {total}", percent, "%", f">= {least_percent}"))
    return rows
