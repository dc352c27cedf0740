"""The page in headless Chromium."""

import csv
import re
import time
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.fusion_host.web.station import FORMULA, LOUD, MARKUP, QUIET, Station

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
# Through the object model, as the page's policy forbids a style element.
WIDEN_THE_FONT = """() => {
    const sheet = new CSSStyleSheet();
    sheet.replaceSync("* { font-family: monospace !important; letter-spacing: 0.3em !important }");
    document.adoptedStyleSheets = [sheet];
}"""
PAGE_WIDTH = "document.documentElement.scrollWidth"


def test_it_follows_the_band_and_never_looks_idle_without_evidence(tmp_path, visit):
    with Station(tmp_path, nodes=()) as station:
        station.run()
        page = visit(station)
        # The answers must not depend on the charts.
        page.route("**/plotly.min.js", lambda route: route.abort())
        band = page.locator("#band .answer")
        expect(page.locator("#no-channels")).to_be_visible()
        expect(band).to_have_text("Unknown")
        station.nodes = ("a", "b", "c")
        expect(band).to_have_text("Idle")
        expect(page.locator("#health .answer")).to_have_text("3 of 3 well")
        expect(page.locator("#trace-card")).to_have_attribute(
            "data-error", "the chart library did not load"
        )

        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        assert (band.inner_text(), page.title()) == ("Unknown", "Unknown · Bandwatch")
        station.llr = lambda *_: LOUD
        page.context.set_offline(False)
        expect(band).to_have_text("In use")
        expect(page.get_by_role("alert")).to_have_text("")

        station.llr = lambda *_: QUIET
        station.fusion.set_linked(False, time.time())
        expect(page.get_by_role("alert")).to_contain_text("no connection to its broker")
        assert band.inner_text() == "Unknown"


def test_names_stay_text_and_history_is_browsed_by_keyboard(busy, visit):
    page = visit(busy, urlencode({"channel": MARKUP}))
    for panel in ("trace-title", "channels", "health", "evidence", "node-title"):
        expect(page.locator(f"#{panel}")).to_contain_text(MARKUP)
    expect(page.locator("#nodes")).to_contain_text(f"mend {MARKUP}")
    row = page.locator("#nodes tbody tr").first
    for cell in ("Check", "−41.5 dBFS", "1.25%", "+250 ms", "2 h ago"):
        expect(row).to_contain_text(cell)
    expect(page.locator("#spectrum .shapelayer path, #spectrum .layer-below path")).to_have_count(6)
    expect(page.locator("#map")).to_contain_text("<img src=x on…")
    expect(page.locator("#map").get_by_title(MARKUP)).to_be_visible()
    assert page.evaluate("window.ran") is None
    assert page.locator("main img").count() == 0

    page.locator("#channels").get_by_role("button", name=FORMULA).press("Enter")
    expect(page.locator("#trace-title")).to_contain_text(FORMULA)
    expect(page.locator("#events-card")).to_have_attribute("aria-busy", "false")
    older = page.locator("#events-pager").get_by_role("button", name="Older")
    older.press("Enter")
    expect(page.locator("#events-pager")).to_contain_text("Page 2")
    expect(older).to_be_focused()
    page.locator("#events button").first.press("Enter")
    expect(page.locator("#follow")).to_have_attribute("aria-pressed", "false")
    # The event's ten epochs, and 2 s to either side.
    expect(page.locator("#rate")).to_contain_text("10 of 18 decisions")
    expect(page.locator("#trace .point")).to_have_count(18)
    expect(page.locator("#evidence li").first).to_have_text("a75.0%")
    page.locator("#state").select_option("occupied")
    with page.expect_download() as download:
        page.locator("#history-csv").press("Enter")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["channel"], row["state"]) for row in rows] == [(f"'{FORMULA}", "occupied")] * 10
    page.go_back()
    expect(page.locator("#follow")).to_have_attribute("aria-pressed", "true")

    page.locator("#trace").hover(position={"x": 200, "y": 100})
    page.mouse.down()
    box = page.locator("#trace").bounding_box()
    page.mouse.move(box["x"] + 400, box["y"] + 100, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"span=[\d.]+&until="))


@pytest.mark.slow
def test_a_large_network_fits_a_phone_in_the_dark_behind_a_token(tmp_path, visit):
    token = "0123456789abcdef"
    (tmp_path / "token").write_text(token)
    names = [f"{number}{'w' * 60}" for number in range(1000)]
    with Station(tmp_path, names, ["ch"], 1, token_file=tmp_path / "token") as station:
        station.problems = {names[777]: "x" * 500}
        station.catch_up()
        station.nodes, station.channels = names[:1], names[:63]
        station.run()
        login = {"username": "me", "password": token}
        page = visit(station, color_scheme="dark", http_credentials=login, **PHONE)
        page.route("**/plotly.min.js", lambda route: route.abort())
        expect(page.locator("#channels button")).to_have_count(64)
        expect(page.locator("#nodes-pager")).to_contain_text("1 to 4 of 1,000")
        expect(page.locator("#map .pin")).to_have_count(1000)
        page.locator("#find").fill("777w")
        expect(page.locator("#nodes button")).to_have_text([names[777]])
        assert page.evaluate(PAGE_WIDTH) <= 360
        page.evaluate(WIDEN_THE_FONT)
        assert page.evaluate(PAGE_WIDTH) <= 360
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        page.locator("#theme").tap()
        expect(page.locator("html")).to_have_attribute("data-theme", "light")
