"""Emissions, the map and a whole band, in headless Chromium."""

import json
import re
import sqlite3
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect

from bandwatch.emissions.sightings import Sighting
from bandwatch.history.log.emissions import EmissionTable
from tests.fusion_host.web.scenes import Hopping, Searching, emission
from tests.fusion_host.web.station import LOUD, MARKUP, QUIET, Station, get
from tests.fusion_host.web.test_page import PAGE_WIDTH, PHONE

pytestmark = pytest.mark.slow
MARK_SIZES = """() => [...document.querySelectorAll("#emissions .point")]
    .map((point) => point.getBoundingClientRect().width)"""


def test_a_short_burst_shows_in_an_hour_with_its_nodes_and_its_fix(searching, visit):
    page = visit(searching, "span=3600")
    expect(page.locator("#standing")).to_contain_text("433.0012 MHz at 9.0 dB")
    expect(page.locator("#band")).to_contain_text("1 standing emission")
    expect(page.locator("#emissions-note")).to_have_text("6 emissions")
    expect(page.locator("#emissions .point")).to_have_count(6)
    assert min(page.evaluate(MARK_SIZES)) >= 5

    row = page.locator("#heard tbody tr").nth(2)
    expect(row).to_contain_text("432.998 MHz5 ms400 Hz21.0 dB3")
    row.get_by_role("button").press("Enter")
    expect(row).to_have_attribute("aria-current", "true")
    expect(page.locator("#subject-title")).to_have_text("Chosen emission")
    expect(page.locator("#subject li")).to_have_text(["a21.0 dB", f"{MARKUP}12.0 dB", "c3.0 dB"])
    expect(page.locator("#fix")).to_contain_text("km². From 3 nodes")
    expect(page.locator("#map .region")).to_be_visible()
    expect(page.locator("#map .pin")).to_have_count(4)
    scale = page.locator("#map .leaflet-control-scale-line")
    expect(scale).to_have_text(re.compile(r"^\d+ k?m$"))
    before = scale.inner_text()
    page.locator("#map").press("+")
    expect(scale).not_to_have_text(before)
    with page.expect_download() as download:
        page.locator("#fix-geojson").press("Enter")
    region, _ = json.loads(download.value.path().read_text())["features"]
    assert f"of=emission%3A{region['properties']['id']}" in page.url

    page.locator("#unchoose").press("Enter")
    expect(page.locator("#subject-title")).to_have_text("Newest emission")
    page.locator("#emissions .point").first.hover(force=True)
    expect(page.locator("#emissions .hovertext")).to_be_visible()
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#subject-title")).to_have_text("Chosen emission")

    page.locator("#low").fill("433")
    page.locator("#low").press("Enter")
    expect(page.locator("#emissions-note")).to_have_text("1 emission")
    expect(page.locator("#heard tbody tr")).to_have_count(1)
    # As the page closes, `visit` checks that it asked no other host for anything.
    assert page.evaluate("window.ran") is None and page.locator("main img").count() == 0


def test_a_busy_region_shows_its_duty_and_a_crowded_node_what_it_left_out(tmp_path, visit):
    with Searching(tmp_path, ("a",), past_epochs=10) as station:
        with closing(sqlite3.connect(station.db)) as db, db:
            EmissionTable(db).put(emission(1, time.time() - 3, duration_s=2, duty=0.125))
        noise = Sighting(0.1, 0.005, -2000, 400, 1.0, -0.5)
        station.sightings = lambda _, epoch: [noise] * 600 * (epoch == station.first_epoch + 5)
        station.run()
        page = visit(station)
        expect(page.locator("#heard tbody tr")).to_contain_text("busy 12.5%")
        expect(page.locator("#subject")).to_contain_text("on 12.5% of the time")
        page.locator("#emissions .point").first.hover(force=True)
        expect(page.locator("#emissions .hovertext")).to_contain_text("busy 12.5% of the time")
        expect(page.locator("#nodes .remark")).to_contain_text(
            "the weakest 88 of 600 sightings were left out of 1 crowded epoch; an epoch holds 512"
        )
        assert [row["duty"] for row in get(f"{station.url}api/emissions").json()] == [0.125]
        head, row = get(f"{station.url}api/emissions.csv").body.decode().splitlines()
        assert head.endswith(",stretch,duty") and row.endswith(",0.125")


def test_an_event_that_cannot_be_located_says_why(tmp_path, visit):
    with Station(tmp_path, nodes=("a", "b"), past_epochs=40) as station:
        station.llr = lambda *at: LOUD if 20 <= at[2] - station.first_epoch < 26 else QUIET
        station.run()
        page = visit(station)
        page.route("**/plotly.min.js", lambda route: route.abort())
        page.locator("#events button").press("Enter")
        expect(page.locator("#subject-title")).to_have_text("Chosen event")
        expect(page.locator("#fix")).to_contain_text("No fix: fewer than three nodes")
        expect(page.locator("#map .pin")).to_have_count(2)


def test_a_band_is_a_waterfall_and_a_search_on_a_phone(tmp_path, visit):
    with Hopping(tmp_path, hops=4, each=25, past_cycles=6, nodes=("a", "b", "c")) as station:
        busy = station.name(station.places[2][20])
        station.llr = lambda _, channel, __: LOUD if channel == busy else QUIET
        station.schedules = {"c": "b"}
        station.run()
        page = visit(station, **PHONE)
        expect(page.locator("#band")).to_contain_text(f"1 of 100 in useIn use: {busy}.")
        expect(page.locator("#health")).to_contain_text("On another hopping schedule: c.")
        expect(page.locator("#waterfall image")).to_be_visible()
        expect(page.locator("#channels button")).to_have_count(8)
        page.locator("#channel-state").select_option("In use")
        expect(page.locator("#channels button")).to_have_count(1)
        page.locator("#channels button").press("Enter")
        expect(page.locator("#trace-title")).to_contain_text("visited every 4 s")
        # The heartbeat does not name this channel, so its health comes from the log.
        expect(page.locator("#nodes tbody tr").last).to_contain_text("−41.5 dBFS")
        assert page.evaluate(PAGE_WIDTH) <= 360
        page.locator("#bands button").last.press("Enter")
        expect(page.locator("#waterfall-count")).to_have_text("25 channels")
