"""Three nodes and a host in virtual time, each with its own clock, and what must hold after a run.

Every report has its own llr, by which it is found in the log whatever epoch it was given there.
"""

import json
import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass

from bandwatch.messages import Heartbeat, Profile, Report
from bandwatch.settings import load_settings
from tests.fusion_host.simulated import product
from tests.fusion_host.simulated.broker import Broker, Link

T0 = 1_800_000_000.0
WIDTH_HZ = 6400.0
# A host takes reports that lag by 11 s, and a report's epoch is rounded when it is corrected.
DATING_S = 14.0


class Machine:
    def __init__(self, network):
        self.network = network
        self.offset_s = self.slew = 0.0
        self.reachable, self.silently_cut = True, False
        self.width_hz = WIDTH_HZ
        self.program = self.link = None

    def wall_s(self):
        return T0 + self.network.now_s + self.offset_s

    def uptime_s(self):
        return self.network.now_s

    def connect(self, _settings, filters, will):
        self.link = Link(self.network.broker, self, filters, will)
        return self.link


@dataclass
class Made:
    """The truth about one report."""

    node: str
    epoch: int
    time_s: float
    run: int
    stamp: int | None = None
    receipted: bool = False
    killed: bool = False
    """Its node was killed while the report may have been in memory only."""


class Node(Machine):
    def __init__(self, network, name):
        super().__init__(network)
        self.name, self.run = name, None

    def start(self):
        network = self.network
        settings = network.settings.changed("node", id=self.name, state_dir=network.folder)
        self.program, self._step = product.start_node(settings, self, self.connect)
        self.run, self._beat_s, self._epoch, self._offset_s = next(network.runs), 0, None, None

    def stop(self, *, kill):
        product.switch_to(self)
        if kill:
            self.link.kill()
            self.link.close()
            self.program._outbox._lock.close()
            for made in self.network.made.values():
                made.killed |= made.run == self.run and made.time_s > self.network.now_s - 10
        else:
            self.program.close()
        self.network.ended.add(self.run)
        self.program = None

    def step(self):
        network = self.network
        if network.now_s >= self._beat_s:
            self._beat_s = network.now_s + 2
            self.program.beat(Heartbeat(node=self.name, sent_s=self.wall_s(), channels=("ch",)))
        epoch = int(self.wall_s() // network.epoch_s)
        stepped = self._offset_s is None or abs(self.offset_s - self._offset_s) > 0.1
        if stepped:
            # The epoch that a step falls in is dropped.
            self._epoch = epoch + 1
        while self._epoch < epoch:
            self.program.send(network.report(self, self._epoch))
            self._epoch += 1
        self._offset_s = self.offset_s
        self._step()


class Hub(Machine):
    def start(self):
        settings = self.network.settings
        if self.width_hz != WIDTH_HZ:
            channel = load_settings(None, {"channels": [f"ch=0:{self.width_hz}"]}).channels
            settings = settings.model_copy(update={"channels": channel})
        self.program, self.step = product.start_host(settings, self, self.connect)
        self.program.observers.append(self.network.note_decision)

    def stop(self, *, kill):
        product.switch_to(self)
        if kill:
            self.link.kill()
        self.program.__exit__()
        self.program = None


class Network:
    """A context manager. `machines` holds the nodes a, b and c, and the hub."""

    def __init__(self, folder, seed=0, epoch_s=0.5, **fusion):
        self.folder, self.epoch_s, self.now_s = folder, epoch_s, 0.0
        self._windows = round(epoch_s * 100)
        values = {f"fusion.{key}": value for key, value in fusion.items()}
        values |= {"sensing.window": 64, "sensing.windows": self._windows}
        self.settings = load_settings(None, values | {"fusion.db": folder / "log.db"})
        self.broker = Broker(random.Random(seed), self._note_message)
        self.hub = Hub(self)
        self.machines = {name: Node(self, name) for name in "abc"} | {"hub": self.hub}
        self.runs, self.ended = iter(range(10**6)), set()
        self.made, self._by_epoch = {}, defaultdict(list)
        self.live_s, self.loud = [], lambda time_s: False
        self._heard_by = defaultdict(set)
        self._hub_clock, self._final = [], {}
        self.start(*self.machines)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(*self.machines, kill=False)

    def start(self, *names):
        for machine in map(self.machines.get, names):
            if machine.program is None:
                machine.start()

    def stop(self, *names, kill=True):
        for machine in map(self.machines.get, names):
            if machine.program is not None:
                machine.stop(kill=kill)

    def set(self, *names, **values):
        for name in names:
            vars(self.machines[name]).update(values)

    def run(self, seconds):
        step_s = self.epoch_s / 2
        for _ in range(round(seconds / step_s)):
            self.now_s += step_s
            for machine in self.machines.values():
                machine.offset_s += machine.slew * step_s
                if machine.program is not None:
                    product.switch_to(machine)
                    machine.step()
            if self.hub.program is not None:
                self._hub_clock.append((self.now_s, self.hub.offset_s))
        self._check_history()

    def report(self, node, epoch):
        llr = (len(self.made) + 1) / 2**20 + 50 * self.loud(self.now_s)
        self.made[llr] = Made(node.name, epoch, self.now_s, node.run)
        profile = Profile(
            rate_hz=WIDTH_HZ,
            window=64,
            windows=self._windows,
            fading="slow",
            width_hz=node.width_hz,
        )
        return Report(node=node.name, channel="ch", epoch=epoch, sensing=profile, llr=llr)

    def note_decision(self, outcome):
        if outcome.decision.state != "unknown" and not outcome.decision.backfilled:
            self.live_s.append(self.now_s)

    def _note_message(self, message):
        kind, node = message.topic.split("/")[2:4]
        if kind == "report":
            report = Report.model_validate_json(message.payload)
            made = self.made[report.llr]
            made.stamp = getattr(report, "stamp", None)
            self._by_epoch[node, made.epoch, made.stamp].append(made)
            if (
                not report.resent
                and self.hub.link.connected
                and self.hub.reachable
                and not self.broker.trouble
            ):
                self._heard_by[made.run].add(self.hub.link)
        elif kind == "receipt":
            receipt = json.loads(message.payload)
            for first, last in receipt["epochs"]:
                for epoch in range(first, last + 1):
                    for made in self._by_epoch[node, epoch, receipt.get("stamp")]:
                        made.receipted = True

    def rows(self, statement):
        with closing(sqlite3.connect(f"file:{self.settings.fusion.db}?mode=ro", uri=True)) as db:
            return db.execute(statement).fetchall()

    def held(self):
        rows = [] if product.RELEASED else self.rows("SELECT report FROM held")
        return [json.loads(text)["llr"] for (text,) in rows]

    def _check_history(self):
        rows = self.rows("SELECT * FROM decisions WHERE state != 'unknown'")
        final = {row[:2]: row for row in rows}
        assert self._final.items() <= final.items(), "a stored decision changed or vanished"
        self._final = final

    def check(self, *, live_by_s):
        """Call this after a calm spell. Live decisions must have come again by `live_by_s`."""
        stored = Counter([llr for (llr,) in self.rows("SELECT llr FROM reports")] + self.held())
        for llr, made in self.made.items():
            assert stored[llr] <= 1, f"a report is in the log twice: {made}"
            assert stored[llr] or not made.receipted, f"a receipted report is lost: {made}"
            recent = made.time_s > self.now_s - 12
            assert stored[llr] or made.killed or recent, f"a report never arrived: {made}"
        self._check_dates()
        since_s = [live_by_s - 2 * self.epoch_s, *(s for s in self.live_s if s > live_by_s)]
        gaps_s = [b - a for a, b in zip(since_s, [*since_s[1:], self.now_s], strict=True)]
        assert max(gaps_s) <= 3 + 2 * self.epoch_s, "live decisions did not resume"

    def _check_dates(self):
        """Evidence is dated by a clock that the hub had, and `unknown` by one that it showed."""
        offsets_s = {round(offset_s) for _, offset_s in self._hub_clock}
        for start_s, llr in self.rows(
            "SELECT start_s, llr FROM decisions JOIN reports USING (series, epoch)"
            " WHERE state != 'unknown' AND NOT late"
        ):
            made = self.made[llr]
            error_s = start_s - T0 - made.time_s
            if not any(abs(error_s - offset_s) <= DATING_S for offset_s in offsets_s):
                # Nothing can correct a run that ended with its clock wrong, unheard by this host.
                unheard = made.run in self.ended and not self._heard(made)
                assert unheard, (
                    f"evidence is dated {error_s:+.0f} s from when it was sensed: {made}"
                )
        shown = {round((now_s + offset_s) / 10) for now_s, offset_s in self._hub_clock}
        for (start_s,) in self.rows(
            "SELECT start_s FROM decisions WHERE state = 'unknown'"
            " AND (series, epoch) NOT IN (SELECT series, epoch FROM reports)"
        ):
            tens = round((start_s - T0) / 10)
            assert shown & {tens - 1, tens, tens + 1, tens + 2}, "a row stands for no time at all"

    def _heard(self, made):
        """Whether the host that is running now has heard this report's run live."""
        return self.hub.link in self._heard_by[made.run]

    def unused(self, *, after_s=0):
        """The reports, but for the last few, that had no part in a decision."""
        used = self.rows(
            "SELECT llr FROM decisions JOIN reports USING (series, epoch)"
            " WHERE state != 'unknown' AND NOT late"
        )
        left = self.made.keys() - {llr for (llr,) in used}
        return [made for made in map(self.made.get, left) if after_s < made.time_s < self.now_s - 5]
