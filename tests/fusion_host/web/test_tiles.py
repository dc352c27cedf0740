"""Background tiles, from a tile server of the test's own."""

import io
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image
from playwright.sync_api import expect

from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from tests.fusion_host.web.station import MARKUP, Station, get

TILES = "https://tiles.example/{z}/{x}/{y}.png"


class _Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["referer"]))
        self.send_response(200)
        self.end_headers()
        picture = io.BytesIO()
        Image.new("RGB", (256, 256), "beige").save(picture, "png")
        self.wfile.write(picture.getvalue())

    def log_message(self, *_):
        pass


@pytest.fixture
def tiles():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Tiles) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def policy(station):
    text = get(station.url).headers["content-security-policy"]
    return dict(part.split(" ", 1) for part in text.split("; "))


@pytest.mark.slow
def test_tiles_are_drawn_and_the_policy_opens_for_their_host_alone(tmp_path, busy, tiles, visit):
    url = tiles.url + "/{z}/{x}/{y}.png?key=k"
    with Station(tmp_path, past_epochs=4, tile_url=url, tile_attribution=MARKUP) as station:
        station.run()
        assert policy(busy)["img-src"] == "'self' data:"
        assert policy(station) == policy(busy) | {"img-src": f"'self' data: {tiles.url}"}
        page = visit(station, also=f"{tiles.url}/")
        expect(page.locator("#map .leaflet-tile-loaded").first).to_be_visible()
        expect(page.locator("#attribution")).to_have_text(MARKUP)
    path, referrer = tiles.asked[0]
    assert re.fullmatch(r"/\d+/\d+/\d+\.png\?key=k", path) and referrer == station.url


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("tiles.example/{z}/{x}/{y}.png", "an address like"),
        ("https://{s}.tiles.example/{z}/{x}/{y}.png", "one host"),
        ("https://tiles.example; script-src */{z}/{x}/{y}", "one host"),
        ("https://me:secret@tiles.example/{z}/{x}/{y}", "one host"),
        ("https://tiles.example/3/4/5.png?key=secret", "{z}, {x} and {y}"),
        (TILES + "?key={secret}", "{z}, {x} and {y}"),
    ],
)
def test_a_bad_setting_is_told_its_fix(url, words):
    with pytest.raises(InputError) as caught:
        load_settings(None, {"web.tile_url": url})
    assert words in str(caught.value) and "secret" not in str(caught.value)
