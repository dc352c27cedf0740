"""Events in the log: reading, retention and the commands."""

import csv
import io
import json

import pytest
from click.testing import CliRunner

from bandwatch.errors import InputError
from bandwatch.history.log import Log, LogReader, Query, reader
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.retention import prune
from bandwatch.history.series import Series
from bandwatch.settings import load_settings
from bandwatch_cli.columns import EMISSIONS
from bandwatch_cli.commands import log as log_command
from bandwatch_cli.table import Table
from node_agent.consensus.logged import LoggedConsensus
from sdr.simulated import SimulatedSource
from tests.bandwatch.history.scripted import RULE, Script, outcome, span, stored
from tests.fusion_host.rig import E0, PROFILE, T0, report, settings
from tests.fusion_host.web.scenes import emission
from tests.support.invoke import invoke
from tests.support.network import SMALL, STEADY, settings_of

FORMULA = "=cmd()"


@pytest.fixture
def db(tmp_path):
    for channel in (FORMULA, "ch"):
        with Script(tmp_path / "log.db", channel) as script:
            script.live("###..." * 5 + "####")
    return script.db


def printed(*args):
    return CliRunner().invoke(log_command.command, map(str, args), catch_exceptions=False).stdout


@pytest.mark.parametrize("query", [Query(), Query(channel="ch"), Query(T0 + 1, T0 + 12)])
def test_pages_of_any_size_give_the_same_events_in_both_orders(db, query, monkeypatch):
    with LogReader(db) as log:
        whole = list(log.events(query))
        monkeypatch.setattr(reader, "_PAGE", 1)
        assert list(log.events(query)) == whole == list(log.events(query, newest_first=True))[::-1]
    assert len(whole) == (12 if query == Query() else 6)


def test_the_log_command_filters_events_and_shows_those_under_way(db):
    def spans(*flags):
        events = invoke("log", "--db", db, "--events", "--channel", "ch", *flags)
        return [(e["start_s"] - T0, e["end_s"] and e["end_s"] - T0) for e in events]

    assert spans("--last", 2) == [(12, 13.5), (15, None)]
    assert spans("--since", T0 + 4, "--until", T0 + 9) == [(3, 4.5), (6, 7.5)]
    assert spans("--since", T0 + 4.5, "--until", T0 + 9) == [(6, 7.5)]
    assert spans("--since", T0 + 1000) == [(15, None)]
    with pytest.raises(InputError, match="drop them"):
        printed("--db", db, "--events", "--state", "idle")


def test_events_print_as_a_table_and_as_csv(db):
    last = printed("--db", db, "--events").splitlines()[-1]
    assert last.split()[2:] == ["ch", "2.00", "s", "11.00", "open", "a", "79%,", "b", "21%"]
    rows = list(csv.DictReader(io.StringIO(printed("--db", db, "--events", "--csv"))))
    assert {row["channel"] for row in rows} == {"ch", f"'{FORMULA}"}
    assert (rows[-1]["end_s"], list(json.loads(rows[-1]["shares"]))) == ("", ["a", "b"])


def test_events_go_with_their_last_decision_and_ids_are_not_reused(tmp_path):
    with Script(tmp_path / "log.db") as script:

        def keep(seconds):
            while prune(script.log, settings(keep_days=seconds / 86_400).fusion, T0 + 1e6):
                pass

        script.live("###..." + "#" * 20)
        keep(5)
        assert script.spans() == [(6, 26, None)]
        script.live("." * 20)
        keep(5)
        assert script.spans() == []
        script.live("###")
    assert [event.id for event in stored(script.db)] == [3]


@pytest.mark.parametrize(("seconds", "reason"), [(4, "released"), (2.4, "input_ended")])
def test_a_replay_logs_the_transmission_as_one_event(tmp_path, seconds, reason):
    scene = {
        "sim.snr_db": 0,
        "sim.off_s": 2,
        "sim.on_s": 1,
        "sim.impairments": "quantization,clipping",
    }
    path, db = tmp_path / "a_256k.cu8", tmp_path / "log.db"
    SimulatedSource(settings_of(SMALL, STEADY, scene)).read(0, int(seconds * 256e3)).tofile(path)
    flags = ("--channel=40k:32k", "--window=256", "--windows=16", "--calibrate-s=1", "--db", db)
    assert all("state" in line for line in invoke("replay", path, *flags))
    (event,) = stored(db)
    assert (event.start_s, event.end_s) == pytest.approx((2, min(seconds, 3)), abs=0.1)
    assert (event.reason, event.shares) == (reason, {"1:a_256k.cu8": 1})


def test_a_consensus_node_logs_events_and_ends_them_when_its_radio_stops(tmp_path, monkeypatch):
    class Neighbours:
        def __init__(self, _, decided):
            self.send = lambda r: decided(
                outcome(Series("ch", PROFILE), r.epoch - E0, "#").decision
            )
            self.beat = self.problem = self.close = lambda *_: None

    monkeypatch.setattr("node_agent.consensus.logged.ConsensusUplink", Neighbours)
    monkeypatch.setattr("time.time", lambda: T0 + 100)
    node = LoggedConsensus(load_settings(None, RULE | {"fusion.db": tmp_path / "log.db"}), print)
    for index in (0, 2, 1, 3):
        node.send(report("a", E0 + index))
    assert [span(event) for event in stored(tmp_path / "log.db")] == [(0, 4, None)]
    node.beat(None)
    node.close()
    assert [span(event) for event in stored(tmp_path / "log.db")] == [(0, 4, "gap")]


def test_a_busy_region_is_listed_with_its_duty(db, capsys):
    found = [emission(1, T0), emission(2, T0 + 1, standing=True, duty=0.125)]
    with Log(db) as log, log.transaction():
        for each in found:
            EmissionTable(log.db).put(each)
    assert [row["duty"] for row in invoke("log", "--db", db, "--emissions")] == [None, 0.125]
    rows = csv.reader(io.StringIO(printed("--db", db, "--emissions", "--csv")))
    assert [row[-1] for row in rows] == ["duty", "", "0.125"]
    Table("table", EMISSIONS).print(map(vars, found))
    _, plain, busy = capsys.readouterr().out.splitlines()
    assert "busy" not in plain and busy.endswith("standing busy 12.5%")
