import csv
import io
import json
import re
from datetime import UTC, datetime
from itertools import chain
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bandwatch.history.log import LogReader, Query
from tests.fusion_host.rig import PROFILE
from tests.fusion_host.web.station import FORMULA, MARKUP, get, pages
from tests.support.command import run
from tests.support.needs import ROOT

MANUAL = (ROOT / "docs/api.md").read_text()


def start_s(station, epochs):
    return PROFILE.start_s(station.first_epoch + epochs)


def logged(station, kind, query, **options):
    with LogReader(station.db) as log:
        return [json.loads(row.model_dump_json()) for row in getattr(log, kind)(query, **options)]


def test_decisions_are_a_plain_list_of_the_latest(busy):
    newest_before_s = logged(busy, "decisions", Query(start_s(busy, 590)))[-1]["start_s"]
    rows = get(f"{busy.url}api/decisions").json()
    assert len(rows) == 100
    assert rows[0]["start_s"] >= newest_before_s
    assert rows == sorted(rows, key=lambda row: (row["start_s"], row["channel"]), reverse=True)


@pytest.mark.parametrize("order", ["newest", "oldest"])
@pytest.mark.parametrize("filters", [{}, {"channel": MARKUP}, {"state": "occupied"}])
def test_pages_hold_every_decision_once(busy, order, filters):
    since_s, until_s = start_s(busy, 100), start_s(busy, 180)
    extra = "".join(f"&{key}={quote(value)}" for key, value in filters.items())
    url = f"{busy.url}api/decisions?since={since_s}&until={until_s}&order={order}&limit=7{extra}"
    found = list(pages(url))
    query = Query(since_s, until_s, **filters)
    assert len(found) > 5
    assert list(chain(*found)) == logged(busy, "decisions", query, newest_first=order == "newest")


@pytest.mark.parametrize("order", ["newest", "oldest"])
def test_pages_hold_every_event_once_with_those_under_way(busy, order):
    inside = 200 - busy.first_epoch % 40 + 5
    since_s, until_s = start_s(busy, inside), start_s(busy, inside + 100)
    url = f"{busy.url}api/events?since={since_s}&until={until_s}&order={order}&limit=2"
    rows = list(chain(*pages(url)))
    rows = rows if order == "oldest" else rows[::-1]
    assert [row["start_s"] for row in rows[::3]] == [since_s - 2.5 + s for s in (0, 20, 40)]
    assert rows == logged(busy, "events", Query(since_s, until_s), overlapping=True)


def test_a_time_may_be_an_age_or_a_date(busy):
    since_s = start_s(busy, 20)
    date = datetime.fromtimestamp(since_s, UTC).isoformat()
    (row,) = get(f"{busy.url}api/decisions?since={date}&order=oldest&limit=1").json()
    assert row["start_s"] == since_s
    reply = get(f"{busy.url}api/decisions?since=2m&order=oldest&limit=1")
    assert reply.json()[0]["start_s"] >= start_s(busy, 360)
    pinned_s = float(re.search(r"since=([\d.]+)&", reply.headers["link"])[1])
    assert 0 <= reply.json()[0]["start_s"] - pinned_s <= 0.5


def test_nodes_are_paged_by_name_with_their_health(busy):
    rows = list(chain(*pages(f"{busy.url}api/nodes?limit=1")))
    assert [(row["node"], row["well"]) for row in rows] == [
        (MARKUP, False),
        (FORMULA, True),
        ("a", True),
    ]
    (row,) = get(f"{busy.url}api/nodes?node=a").json()
    assert row["clock_offset_s"] == 0.25
    assert row["channels"]["ch"]["noise_dbfs"] == -41.5
    assert row["spectrum"]["roles"] == "g.cg"
    assert [key for key in [*row, *row["channels"]["ch"]] if f"`{key}`" not in MANUAL] == []


@pytest.mark.parametrize(
    ("path", "fix"),
    [
        ("api/decisions?limit=0", "from 1 to 1000"),
        ("api/events?limit=1001", "from 1 to 1000"),
        ("api/nodes?limit=ten", "from 1 to 1000"),
        ("api/decisions?since=lately", "like 15m"),
        ("api/decisions?since=nan", "like 15m"),
        ("api/decisions?since=1h&until=2h", "swap them"),
        ("api/decisions?state=busy", "occupied or idle or unknown"),
        ("api/decisions?chanel=ch", "did you mean 'channel'"),
        ("api/events?state=idle", "use channel, since"),
        ("api/decisions?limit=1&limit=2", "give it once"),
        ("api/decisions?cursor=%FF", "Link header"),
        ("api/decisions?cursor=WzEuMCwgIlx1ZDgwMCJd", "Link header"),
        ("api/decisions?channel=%00", "remove it"),
        ("api/decisions.csv?limit=5", "use channel, since"),
        ("_page/trace?channel=ch&since=0", "at most 400 days"),
        ("api/emissions?low=434M&high=433M", "swap them"),
        ("api/emissions?low=nan", "like 433.92M"),
        ("api/emissions?high=loud", "433.92M"),
        ("api/emissions?standing=maybe", "true or false"),
        ("api/fixes?id=5", "add kind=event"),
        ("api/fixes.geojson?kind=event&id=5&since=1h", "drop channel, since"),
        ("api/fixes?kind=event&id=-1", "a whole number"),
        ("_page/trace?since=1m", "add ?channel=NAME"),
    ],
)
def test_a_bad_parameter_is_told_its_fix(busy, path, fix):
    reply = get(busy.url + path)
    assert reply.status == 400
    assert fix in reply.json()["error"]


def test_nothing_can_be_written_and_no_other_file_read(busy):
    assert get(f"{busy.url}api/decisions", method="POST").status == 405
    for path in ("nothing", "_page/files/..%2Fapp.py", "_page/files/../app.py"):
        assert get(busy.url + path).status == 404


@pytest.mark.parametrize(("kind", "flags"), [("decisions", ()), ("events", ("--events",))])
def test_an_export_is_the_command_s_csv_and_keeps_formulas_as_text(busy, kind, flags):
    until_s = start_s(busy, 560 - busy.first_epoch % 40)
    reply = get(f"{busy.url}api/{kind}.csv?until={until_s}")
    assert reply.headers["transfer-encoding"] == "chunked"
    text = reply.body.decode()
    assert text == run("log", "--db", busy.db, "--until", until_s, "--csv", *flags).stdout
    channels = {row["channel"] for row in csv.DictReader(io.StringIO(text))}
    assert channels == {"ch", MARKUP, f"'{FORMULA}"}


def test_metrics_parse_and_are_documented(busy):
    families = list(text_string_to_metric_families(get(f"{busy.url}metrics").body.decode()))
    values = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }
    assert values["bandwatch_broker_connected",] == 1
    assert values["bandwatch_node_well", MARKUP] == 0
    assert values["bandwatch_node_snr_db", "a", "ch"] == -7.25
    assert values["bandwatch_channel_nodes", FORMULA] == 3
    assert values["bandwatch_decisions_total", "ch", "occupied"] >= 140
    assert {name for name, *_ in values if f"`{name}`" not in MANUAL} == set()
