"""`replay --emissions`, and the budget of false events in `evaluate`."""

import json

import pytest
from click.testing import CliRunner
from sigmf.validate import validate

from bandwatch.channels import PlacedChannel
from bandwatch.deciding import Rule
from bandwatch.emissions.sightings import Sighting, View
from bandwatch.errors import InputError
from bandwatch.history.series import Series, conclude
from bandwatch_cli.commands.replay import command
from bandwatch_tools.evaluate import evaluate
from bandwatch_tools.evaluate.budget import BudgetCounter, BudgetTally
from bandwatch_tools.replay import Replay, replay
from node_agent.search import Searcher
from tests.bandwatch.history.test_emissions import RETOLD
from tests.fusion_host import rig
from tests.fusion_host.rig import PROFILE, report
from tests.support.air import CENTRE_HZ, RATE_HZ
from tests.support.bursts import with_bursts
from tests.support.invoke import invoke
from tests.support.real_noise import SPLICED, spliced

BURSTS = [(0.02, 0.02, -70e3, 20), (1.3, 0.1, 40e3, 15)]


def save(folder, bursts=BURSTS, name="a_433.92M", seed=0):
    with_bursts(2, bursts, seed).tofile(path := folder / f"{name}_256k.cf32")
    return path


def boxes(emissions):
    return [(e["start_s"], e["duration_s"], e["offset_hz"] / 1e5) for e in emissions]


EXPECTED = [pytest.approx((start, length, hz / 1e5), abs=0.008) for start, length, hz, _ in BURSTS]


@pytest.mark.parametrize("flags", [(), ("--calibrate-s", 0.5)])
def test_each_burst_is_listed_once_even_during_calibration(tmp_path, flags):
    found = invoke("replay", save(tmp_path), "--emissions", *flags)
    assert boxes(found) == EXPECTED
    assert [e["centre_hz"] - e["offset_hz"] for e in found] == [CENTRE_HZ] * 2
    assert [(e["nodes"], e["standing"]) for e in found] == [(1, False)] * 2


def test_what_a_crowded_epoch_left_out_is_told(tmp_path, monkeypatch):
    span, noise = View(low_hz=-1000, high_hz=1000), Sighting(0, 0.01, 0, 100, 1.0, -0.5)
    monkeypatch.setattr(Searcher, "search", lambda _, n, *__: span.filled([noise] * 600 * (n == 3)))
    told = "the weakest 88 of 600 sightings were left out of 1 crowded epoch;"
    assert told in replay(path := save(tmp_path)).warnings[-1]
    assert CliRunner().invoke(command, [str(path), "--emissions"]).stderr.count(told) == 1


@pytest.mark.slow
def test_they_are_annotated_tightly_and_drawn(tmp_path):
    plot = tmp_path / "heard.png"
    invoke("replay", save(tmp_path), "--emissions", "--annotate", tmp_path / "n", "--plot", plot)
    document = json.loads((tmp_path / "n.sigmf-meta").read_text())
    validate(document)
    for note, (start_s, length_s, offset_hz, _) in zip(
        document["annotations"], BURSTS, strict=True
    ):
        times = note["core:sample_start"], note["core:sample_count"]
        assert times == pytest.approx((start_s * RATE_HZ, length_s * RATE_HZ), abs=2000)
        edges = [note[f"core:freq_{side}_edge"] - CENTRE_HZ for side in ("lower", "upper")]
        assert edges == pytest.approx([offset_hz - 2000, offset_hz + 2000], abs=1500)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_recordings_tuned_apart_give_one_emission_with_the_first_ones_offset(tmp_path):
    other = save(tmp_path, [(1.3, 0.1, 20e3, 10)], "b_433.94M", seed=1)
    result = replay([save(tmp_path), other], {"channels": ["433.96M:32k"]})
    assert boxes(map(vars, result.emissions)) == EXPECTED
    assert [e.nodes for e in result.emissions] == [1, 2]
    assert [round(event.start_s, 1) for event in result.events] == [1.3]


def test_there_is_no_list_without_the_search(tmp_path):
    with pytest.raises(InputError, match="drop --no-search"):
        next(Replay(save(tmp_path), {"search.enabled": False}).emissions())


@pytest.mark.parametrize("name", SPLICED)
def test_the_labelled_transmissions_are_found_with_no_option(name):
    recording = spliced(name)
    found, matched = invoke("replay", recording.path, "--emissions"), set()
    for label in recording.emissions:
        start_s, stop_s = (label[key] / recording.rate_hz for key in ("start", "stop"))
        hits = {
            e["id"]
            for e in found
            if e["start_s"] < stop_s and e["start_s"] + e["duration_s"] > start_s
            if abs(e["offset_hz"] - label["offset_hz"]) <= 5000 and not e["standing"]
        }
        assert len(hits) == 1 or label["peak_db"] < 6
        matched |= hits
    assert name != "brennstuhl" or len(found) - len(matched) <= 1


def test_evaluate_counts_what_breaks_the_budget_and_fails_only_if_one_was_given(tmp_path):
    settings = {"channels": ["40k:32k"], "sensing.pfa": 0.1}
    site = evaluate(save(tmp_path), settings, snrs_db=[], max_pfa=0.9)
    asked = {row.kind: row.count for row in site.false_events if row.budget_per_day == 1}
    assert (asked, site.verdict, len(site.warnings)) == ({"emissions": 1, "events": 1}, "passed", 2)
    settings["events.false_per_day"] = 1
    site = evaluate(save(tmp_path), settings, snrs_db=[], max_pfa=0.9)
    assert site.verdict == "failed" and "1 false emissions are at least" in site.reasons[0]


def test_a_second_of_silence_confirms_only_a_very_high_budget(tmp_path):
    quiet, settings = save(tmp_path, []), {"channels": ["40k:32k"]}
    site = evaluate(quiet, settings | {"events.false_per_day": 1}, snrs_db=[], max_pfa=0.9)
    assert site.verdict == "inconclusive"
    # With none counted, the interval ends at 3.69, which has to be two days' budget.
    assert site.record_s == pytest.approx(3.689 / 2 * 86_400, rel=0.001)
    site = evaluate(quiet, settings | {"events.false_per_day": 1e6}, snrs_db=[], max_pfa=0.9)
    assert site.verdict == "passed"


def test_evaluate_counts_a_transmission_that_began_in_parts_once():
    span = View(low_hz=-3200, high_hz=3200)
    tally = BudgetTally(rig.settings(), 10, PROFILE.epoch_s)
    counter = BudgetCounter(rig.settings(), [PlacedChannel("ch", 0, PROFILE)], tally)
    for epoch in range(20):
        outcome = conclude(Rule(0.01), Series("ch", PROFILE), epoch, [report("a", epoch, 0.0)])
        counter.add([outcome.decision], {"a": span.filled(RETOLD.get(epoch, ()))})
    assert [tally.counts[kind, tally.asked] for kind in ("emissions", "events")] == [1, 1]


def test_what_the_joiner_had_no_room_for_is_told(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("bandwatch.emissions.joining.MAX_OPEN", 0)
    assert not replay(save(tmp_path)).emissions
    assert caplog.text.count("a new emission was left out") == 1
