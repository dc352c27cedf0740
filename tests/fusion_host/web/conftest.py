import pytest

from bandwatch.emissions.sightings import Sighting
from tests.fusion_host.web.scenes import Searching
from tests.fusion_host.web.station import FORMULA, LOUD, MARKUP, QUIET, Station
from tests.support.needs import tool

_OFFLINE = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@pytest.fixture(autouse=True)
def _no_token(monkeypatch):
    monkeypatch.delenv("BANDWATCH_TOKEN", raising=False)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Five minutes on three channels, with a source on for 10 epochs in 40. Tests only read it."""
    folder = tmp_path_factory.mktemp("busy")
    with Station(folder, ("a", FORMULA, MARKUP), (MARKUP, FORMULA, "ch"), 600) as station:
        loud = {"a": 3 * LOUD, MARKUP: LOUD, FORMULA: 0.0}
        station.llr = lambda node, _, epoch: loud[node] if epoch % 40 < 10 else QUIET
        station.problems = {MARKUP: f"mend {MARKUP}"}
        station.run()
        yield station


@pytest.fixture(scope="module")
def searching(tmp_path_factory):
    """A line stands in the channel. The first 50 s have five bursts of 5 ms beside it."""
    snrs_db = {"a": 21.0, MARKUP: 12.0, "c": 3.0}
    with Searching(tmp_path_factory.mktemp("searching"), snrs_db, past_epochs=110) as station:

        def sightings(node, epoch):
            yield Sighting(0, 0.5, 1200, 30, 9.0, 30.0, standing=True)
            if epoch - station.first_epoch in range(10, 100, 20):
                yield Sighting(0.1, 0.005, -2000, 400, snrs_db[node], 30.0)

        station.sightings = sightings
        station.run()
        yield station


@pytest.fixture(scope="module")
def browser():
    program = tool("chromium")
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=_OFFLINE)


@pytest.fixture
def visit(browser):
    """Open a page. A script error, a breach of its policy or a request elsewhere fails the test."""
    contexts, faults = [], []

    def visit(station, fragment="", also=None, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
        allowed = station.url, also or station.url
        page.on("request", lambda r: r.url.startswith(allowed) or faults.append(r.url))
        page.goto(f"{station.url}#{fragment}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []
