"""Emissions in the API and the chart's query, against the log read row by row."""

import random
from itertools import chain

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.emissions import EmissionTable
from fusion_host.web import emissions
from fusion_host.web.emissions import EmissionListing
from fusion_host.web.parameters import Frequencies
from tests.fusion_host.rig import PROFILE
from tests.fusion_host.web.scenes import CENTRE_HZ, Searching, emission
from tests.fusion_host.web.station import MARKUP, get, pages
from tests.support.command import run

EVERY = Frequencies()


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Many share a start, and a few are long, standing or open."""
    path, draw = tmp_path_factory.mktemp("crowd") / "log.db", random.Random(1)
    with Log(path) as writer, writer.transaction():
        profile = Searching.profile.model_dump_json()
        writer.db.execute("INSERT INTO series (channel, profile) VALUES ('ch', ?)", [profile])
        for number in range(1, 601):
            more = {"duration_s": draw.choice([0.005] * 8 + [3, 40]), "snr_db": draw.uniform(0, 30)}
            more |= {"standing": number % 50 == 0, "ended": number % 75 > 0}
            place = 1000 + draw.randrange(200) / 2, CENTRE_HZ + draw.randrange(-3000, 3000)
            EmissionTable(writer.db).put(emission(number, *place, **more))
    with LogReader(path) as reader:
        yield reader


def in_view(log, since_s, until_s, channel=None):
    rows = log.emissions(Query(until_s=until_s, channel=channel))
    return [e for e in rows if e.start_s >= since_s or e.end_s > since_s or not e.ended]


@pytest.mark.parametrize("searched", [100_000, 40])
@pytest.mark.parametrize("newest_first", [True, False])
@pytest.mark.parametrize(
    ("channel", "frequencies", "flags"),
    [
        (None, EVERY, {}),
        ("ch", EVERY, {}),
        (None, Frequencies(CENTRE_HZ - 500, CENTRE_HZ), {}),
        (None, EVERY, {"standing": True}),
        (None, EVERY, {"ended": False}),
    ],
)
def test_pages_hold_each_once(
    log, monkeypatch, searched, newest_first, channel, frequencies, flags
):
    monkeypatch.setattr(emissions, "MAX_SEARCHED", searched)
    listing = EmissionListing(Query(1030, 1090, channel), newest_first, frequencies, **flags)
    found, cursor = listing.page(log, None, 3)
    while cursor:
        rows, cursor = listing.page(log, cursor, 11)
        found += rows
    low_hz, high_hz = frequencies
    wanted = [
        each
        for each in in_view(log, 1030, 1090, channel)
        if each.centre_hz + 100 >= low_hz and each.centre_hz - 100 <= high_hz
        if flags.items() <= vars(each).items()
    ]
    assert len(wanted) > 3
    assert found == (wanted[::-1] if newest_first else wanted)


def test_a_filter_that_nothing_fits_searches_only_so_far(log, monkeypatch):
    monkeypatch.setattr(emissions, "MAX_SEARCHED", 100)
    rows, cursor = EmissionListing(Query(), False, Frequencies(1, 2)).page(log, None, 10)
    assert (rows, cursor.number) == ([], list(log.emissions(Query()))[99].id)


def test_the_chart_has_every_emission_of_a_quiet_band(log):
    chart = emissions.chart(log, 1030, 1090, EVERY)
    assert {box.id for box in chart["boxes"]} == {each.id for each in in_view(log, 1030, 1090)}
    assert (chart["read"], chart["unread"]) == (len(chart["boxes"]), [])


def test_a_crowd_keeps_the_strongest_and_says_what_was_not_read(log, monkeypatch):
    for name, value in {"MAX_BOXES": 50, "MAX_READ": 400, "_COLUMNS": 4, "_ROWS": 3}.items():
        monkeypatch.setattr(emissions, name, value)
    chart = emissions.chart(log, 1000, 1100, EVERY)
    unread = chart["unread"]
    read = [e for e in log.emissions(Query()) if not any(a <= e.start_s < b for a, b in unread)]
    assert len(unread) == 4 and 350 < chart["read"] == len(read) <= 400
    assert len(chart["boxes"]) <= 2 * 4 * 3
    assert max(box.snr_db for box in chart["boxes"]) == max(each.snr_db for each in read)


def test_a_host_serves_them_as_json_csv_and_metrics(searching):
    until_s = PROFILE.start_s(searching.first_epoch + 100)
    rows = list(chain(*pages(f"{searching.url}api/emissions?until={until_s}&limit=3&channel=ch")))
    assert [row["standing"] for row in rows] == [True]
    url = f"{searching.url}api/emissions?until={until_s}&limit=3&low=432.99M&high=433MHz"
    rows = list(chain(*pages(url)))
    assert [row["node_snr_db"] for row in rows] == [{"a": 21, MARKUP: 12, "c": 3}] * 5
    text = get(f"{searching.url}api/emissions.csv?until={until_s}").body.decode()
    printed = run("log", "--db", searching.db, "--until", until_s, "--emissions", "--csv").stdout
    # The standing one grows meanwhile.
    ours, theirs = (
        [row for row in t.splitlines() if ",true,false," not in row] for t in (text, printed)
    )
    assert ours == theirs and len(ours) == 6
    families = text_string_to_metric_families(get(f"{searching.url}metrics").body.decode())
    values = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert values["bandwatch_emissions_open", "true"] == 1
    assert values["bandwatch_channel_standing_emissions", "ch"] == 1
    assert values["bandwatch_emissions_total",] >= 6
