"""A host's real logic, log and web server, fed by scripted nodes in place of a broker."""

import contextlib
import http.client
import json
import threading
import time
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from bandwatch.clock import Now
from bandwatch.messages import Health, Heartbeat, Location, Spectrum
from fusion_host.web.site import Site
from tests.fusion_host.rig import EPOCH_S, Core, end_s, message, report, settings

QUIET, LOUD = 0.01, 40.0
MARKUP = "<img src=x onerror=window.ran=1><b>%{x}&amp;"
FORMULA = "=SUM(1,2)"
HEALTH = Health(noise_dbfs=-41.5, snr_db=-7.25, clipped=0.0125)
SPECTRUM = Spectrum(
    centre_hz=434e6, span_hz=2e6, level_dbfs=(-60.0, -58.0, -40.0, -59.0), roles="g.cg"
)


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def get(url, headers=None, method="GET"):
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request(method, f"{parts.path}?{parts.query}", headers=headers or {})
        reply = connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read())


def pages(url):
    while url:
        reply = get(url)
        assert reply.status == 200, reply.body
        yield reply.json()
        link = reply.headers["link"]
        url = link and urljoin(url, link[1 : link.index(">")])


class Station:
    """A context manager that stands where a `Host` would. Change its attributes at any time."""

    def __init__(self, folder, nodes=("a", "b", "c"), channels=("ch",), past_epochs=0, **web):
        self.db, self.nodes, self.channels = folder / "log.db", nodes, channels
        self.llr = lambda node, channel, epoch: QUIET
        self.problems, self.observers, self.more_channels = {}, [], None
        self._settings = settings(db=self.db).changed("web", http="127.0.0.1:0", **web)
        self.first_epoch = self._epoch = int(time.time() / EPOCH_S) - past_epochs
        self._stop, self._stack = threading.Event(), contextlib.ExitStack()

    def __enter__(self):
        core = self._stack.enter_context(Core(self.db, end_s(self._epoch - 1)))
        self.fusion = core.fusion
        self.site = self._stack.enter_context(Site(self._settings))
        self.url = self.site.url
        self._stack.enter_context(self.site.serving(self))
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._stack.close()

    def snapshot(self):
        return self.fusion.snapshot(Now(time.time()))

    def catch_up(self):
        """Play each epoch that has ended. On a busy machine, chasing the clock might never end."""
        until_s = time.time()
        while (now_s := end_s(self._epoch)) <= until_s and not self._stop.is_set():
            items = [self._heartbeat(index, node, now_s) for index, node in enumerate(self.nodes)]
            items += [item for node in self.nodes for item in self.reports(node, self._epoch)]
            self.fusion.receive(map(message, items), Now(now_s))
            for outcome in self.fusion.advance(Now(now_s)):
                for observer in self.observers:
                    observer(outcome)
            self._epoch += 1

    def reports(self, node, epoch):
        llrs = {channel: self.llr(node, channel, epoch) for channel in self.channels}
        return [report(node, epoch, llr, channel, health=HEALTH) for channel, llr in llrs.items()]

    def run(self):
        """Keep up with the clock from now on."""

        def keep_up():
            while not self._stop.wait(0.05):
                self.catch_up()

        # Each pass plays the time that the one before took.
        for _ in range(3):
            self.catch_up()
        thread = threading.Thread(target=keep_up)
        thread.start()
        self._stack.callback(thread.join)

    def _heartbeat(self, index, node, now_s):
        place = {"latitude_deg": 48 + index * 7 % 31 / 1000, "longitude_deg": index * 5 % 37 / 500}
        return Heartbeat(
            node=node,
            sent_s=now_s + 0.25,
            channels=tuple(self.channels),
            more_channels=self.more_channels,
            problem=self.problems.get(node),
            calibration_age_s=7200.0,
            spectrum=SPECTRUM,
            location=Location(fix="fixed", **place),
        )
