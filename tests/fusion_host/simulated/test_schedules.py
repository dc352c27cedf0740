"""The real uplink, host and log in a simulated network. `--long` runs 10,000 random schedules."""

import json
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bandwatch.history.log import LogReader, Query
from bandwatch.units import DAY_S
from fusion_host.web.paging import DecisionListing
from tests.fusion_host.simulated import schedules
from tests.fusion_host.simulated.network import T0, WIDTH_HZ, Network
from tests.fusion_host.simulated.schedules import ALL, NODES, calm, run_case
from tests.support.release import released


@pytest.fixture
def net(tmp_path):
    with Network(tmp_path) as network:
        network.run(15)
        yield network


def read(net, kind):
    with LogReader(net.settings.fusion.db) as log:
        return list(getattr(log, kind)(Query()))


def all_decided(net, nodes=3):
    """Every epoch but the first and last few is decided once, on every node's evidence."""
    seconds = {d.start_s - T0: d.nodes for d in read(net, "decisions")}
    return all(seconds.get(n / 2) == nodes for n in range(2, int(2 * net.now_s) - 12))


@pytest.mark.parametrize("case", schedules.CASES[:2])
def test_a_hub_with_the_wrong_time_loses_nothing_and_decides_every_epoch(case, tmp_path):
    net = run_case(case, tmp_path)
    assert all_decided(net)
    assert not net.held() and not net.unused()


def test_a_year_ahead_deletes_nothing_and_the_other_nodes_time_is_decided(tmp_path):
    net = run_case(schedules.hub_and_a_node_are_a_year_ahead, tmp_path)
    seconds = {d.start_s - T0 for d in read(net, "decisions") if d.nodes >= 2}
    assert seconds >= {n / 2 for n in range(2, 200)}


@pytest.mark.parametrize("case", schedules.CASES[3:])
def test_time_that_goes_back_starts_a_stretch_and_keeps_the_old_one(case, tmp_path, caplog):
    net = run_case(case, tmp_path)
    assert "the network's time has gone back" in caplog.text
    assert not net.held() and not net.unused()
    assert {d.stretch for d in read(net, "decisions")} == {0, 1}


def test_repeated_epochs_keep_their_own_reports_and_pages_miss_none(tmp_path):
    net = run_case(schedules.network_boots_40_s_in_the_past, tmp_path)
    with LogReader(net.settings.fusion.db) as log:
        decisions, paged, cursor = list(log.decisions(Query())), [], None
        for decision in decisions:
            assert decision.statistic == sum(report.llr for report in log.reports(decision))
        while not paged or cursor:
            rows, cursor = DecisionListing(Query(channel="ch"), False).page(log, cursor, 7)
            paged += rows
    assert paged == decisions and len({d.epoch for d in decisions}) < len(decisions) - 60


@pytest.mark.parametrize("hub_is_off", [False, True])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_node_that_boots_a_day_behind_invents_no_history(net, hub_is_off, restarts):
    net.loud = lambda time_s: 20 < time_s < 30
    net.stop("a", *["hub"] * hub_is_off, kill=False)
    net.set("a", offset_s=-DAY_S)
    net.start("a")
    net.run(20)
    net.set("a", offset_s=0)
    net.run(0.5)
    net.stop(*["a"] * restarts, kill=False)
    net.start(*ALL)
    calm(net)
    assert min(d.start_s for d in read(net, "decisions")) >= T0
    assert [round(event.start_s - T0) for event in read(net, "events")] == [20]
    assert not net.held()
    assert not hub_is_off or not net.unused()


def test_a_node_an_hour_behind_holds_up_no_backfill(net):
    net.set("a", offset_s=-3600)
    net.stop("hub")
    net.run(20)
    net.start("hub")
    net.run(15)
    assert {made.node for made in net.unused()} == {"a"}


def test_a_backlog_outlasts_a_mistyped_width_at_the_host(net):
    net.stop("hub")
    net.run(20)
    net.set("hub", width_hz=WIDTH_HZ / 10)
    net.start("hub")
    net.run(12)
    assert len(net.held()) > 150
    net.stop("hub")
    net.set("hub", width_hz=WIDTH_HZ)
    net.start("hub")
    calm(net)
    assert all_decided(net) and not net.held()


def test_a_backlog_outlasts_a_node_with_other_settings_that_takes_the_channel(net):
    net.set("c", width_hz=WIDTH_HZ / 2)
    net.run(10)
    net.set("a", "b", reachable=False)
    net.run(25)
    net.set("a", "b", reachable=True)
    calm(net)
    assert {made.node for made in net.unused()} == {"c"}
    # Its reports from while it was outvoted make no second history.
    alone = [d.start_s - T0 for d in read(net, "decisions") if d.nodes == 1]
    assert min(alone) > 24 and max(alone) < 52


@pytest.mark.parametrize("second_ends_s", [38, 90])
def test_an_outage_between_two_transmissions_gives_two_events(net, second_ends_s):
    net.loud = lambda time_s: 16 < time_s <= 22 or 33 < time_s <= second_ends_s
    net.run(5)
    net.set(*NODES, reachable=False)
    net.run(15)
    net.set(*NODES, reachable=True)
    calm(net, 65)
    events = [(e.start_s - T0, e.end_s - T0, e.occupied_epochs) for e in read(net, "events")]
    assert events == [(16, 22, 12), (33, second_ends_s, 2 * (second_ends_s - 33))]


def test_a_node_whose_card_is_read_only_senses_on_and_says_so(net, caplog):
    net.stop("a", "hub", kill=False)
    shutil.rmtree(net.folder / "node-a")
    (net.folder / "node-a").touch()
    net.start("a")
    net.run(20)
    net.start("hub")
    calm(net)
    assert "cannot write the outbox" in caplog.text
    assert "wait in memory" in net.hub.program.snapshot().nodes[0].heartbeat.problem
    assert not net.unused(after_s=16)


def test_a_channel_that_only_the_nodes_have_is_named_by_node_and_host(net, caplog):
    net.stop("hub")
    net.settings = net.settings.model_validate(
        net.settings.model_dump(exclude_unset=True) | {"channels": ["other=0:6400"]}
    )
    net.start("hub")
    net.run(25)
    snapshot = net.hub.program.snapshot()
    assert snapshot.unclaimed == {"ch"} and not snapshot.deciding
    assert "nodes watch channel 'ch', but no host decides it" in caplog.text
    assert [node.heartbeat.faults[0].code for node in snapshot.nodes] == ["no_host"] * 3


@pytest.mark.parametrize(
    "part", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 10))]
)
@pytest.mark.timeout(1800)
def test_no_schedule_loses_repeats_or_invents_anything(part, tmp_path, request, caplog):
    caplog.set_level(logging.CRITICAL)
    count = 1000 if request.config.getoption("--long") else 20
    for seed in range(part * count, (part + 1) * count):
        try:
            schedules.run_random(seed, tmp_path / "run")
        except AssertionError as failure:
            pytest.fail(f"schedule {seed}: {failure}")
        shutil.rmtree(tmp_path / "run")


@pytest.mark.slow
def test_the_simulation_finds_the_faults_of_the_first_release(tmp_path):
    options = released(tmp_path)
    shutil.copytree(Path(__file__).parent, tmp_path / "tests/fusion_host/simulated")
    output = subprocess.check_output([sys.executable, "-m", schedules.__name__], **options)
    assert {case: str(why).partition(":")[0] for case, why in json.loads(output).items()} == {
        "nothing_goes_wrong": "None",
        "hub_boots_at_its_shutdown_time": "a receipted report is lost",
        "host_is_5_s_behind": "a receipted report is lost",
        "hub_and_a_node_are_a_year_ahead": "a stored decision changed or vanished",
        "network_boots_40_s_in_the_past": "a receipted report is lost",
        "network_is_corrected_from_an_hour_ahead": "a row stands for no time at all",
    }
