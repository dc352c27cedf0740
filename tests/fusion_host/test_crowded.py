"""A crowded epoch on its way from a node to new and old hosts, over a real Mosquitto."""

import time

import pytest

from bandwatch.batch import Batch
from bandwatch.clock import Now
from bandwatch.emissions.sightings import Sighting, View
from bandwatch.history.log import LogReader, Query
from bandwatch.link.embedded import embedded_broker
from bandwatch.link.topics import encode
from bandwatch.messages import ClockState, Heartbeat, Receipt
from node_agent.uplink.limits import HostLimits, cut
from node_agent.uplink.outbox import Outbox
from tests.fusion_host.rig import E0, EPOCH_S, SENSING_FLAGS, T0, Core, end_s, logged, report
from tests.fusion_host.test_live import hosting, uplink
from tests.fusion_host.test_real_clocks import Site, live
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.release import FIRST, SECOND, released

SPAN = View(centre_hz=433.92e6, low_hz=-(10**6), high_hz=10**6, bins=1024)
NEW, OLD = Receipt(epochs=(), max_sightings=512), Receipt(epochs=((1, 1),))


def crowd(count, **more):
    """Clear bursts, far enough apart to be an emission each."""
    boxes = [Sighting(0.1, 0.005, 3500 * n - 900_000, 300, 20.0, 90.0) for n in range(count)]
    return SPAN.filled([box._replace(**more) for box in boxes], dict.fromkeys(range(count), 0.5))


def batch(view, channels=3):
    rows = [report("a", E0, channel=f"{n:064}") for n in range(channels)]
    return Batch.of([rows[0].model_copy(update={"view": view}), *rows[1:]])


@pytest.mark.parametrize("view", [crowd(33), crowd(600), crowd(30, start_s=1 / 3, snr_db=1 / 7)])
def test_a_cut_keeps_the_first_sightings_with_their_duties_and_counts_the_rest(view):
    whole = report("a", E0, view=view)
    assert cut(whole, 512) is whole
    small = cut(whole, 32)
    count = len(small.view.sightings)
    assert len(encode(small)) <= 2048 and 15 < count <= 32
    assert small.view.sightings == view.sightings[:count]
    assert list(small.view.duties) == list(range(count))
    assert count + small.view.omitted == len(view.sightings) + view.omitted
    assert cut(batch(view), 32).view.sightings == view.sightings[:32]


def test_the_least_limit_of_the_hosts_that_lately_answered_holds():
    limits = HostLimits()
    assert limits.sightings(0) == 32
    limits.hear(NEW, 1)
    assert limits.sightings(0) == limits.sightings(100) == 512
    limits.hear(OLD, 2)
    assert limits.sightings(100) == 32
    limits.hear(NEW, 3)
    assert (limits.sightings(2), limits.sightings(2.5)) == (32, 512)


def test_the_outbox_keeps_the_largest_parcel_whole_and_a_host_takes_it(tmp_path):
    tiny = 1.2345678901234567e-300
    largest = batch(crowd(512, start_s=tiny, duration_s=tiny, snr_db=tiny, score=tiny), 256)
    outbox = Outbox(tmp_path / "outbox", 10**7, 100)
    outbox.add(largest, 0, sent=False)
    (kept,) = outbox.due(1)
    outbox.close()
    assert kept.view == largest.view
    with Core(tmp_path / "log.db") as host:
        host.feed(end_s(E0), cut(largest, 512), cut(largest, 32, spare=True))
        assert (host.snapshot(T0).accepted, host.snapshot(T0).rejected) == (256, {})


def test_a_report_that_was_held_whole_is_known_again_when_it_comes_cut(tmp_path):
    clock = ClockState(run="a", moved_s=0)
    whole = report("a", E0 + 1000, view=crowd(100), clock=clock, resent=True)
    with Core(tmp_path / "log.db") as host:
        host.feed(T0, whole, cut(whole, 32))
        assert host.snapshot(T0).held == 1


def test_a_host_greets_each_run_and_each_return_once(tmp_path):
    with Core(tmp_path / "log.db") as host:

        def greeted(after_s, instance, **more):
            host.feed(
                T0 + after_s, Heartbeat(node="a", channels=("ch",), instance=instance, **more)
            )
            greetings = host.fusion.receipts.take_greetings()
            return [(*to, receipt.max_sightings) for *to, receipt in greetings]

        greeting = [("a", "ch", 512)]
        assert [greeted(0, "x"), greeted(2, "x"), greeted(3, "y")] == [greeting, [], greeting]
        assert [greeted(4, "y", online=False), greeted(5, "y")] == [[], greeting]
        assert greeted(60, "y") == greeting


def test_a_host_says_what_a_node_left_out_until_a_minute_has_passed(tmp_path, caplog):
    with Core(tmp_path / "log.db") as host:
        for epoch in (E0, E0 + 1):
            host.feed(end_s(epoch), report("a", epoch, view=crowd(40).first(28)))
        told = "the weakest 24 of 80 sightings were left out of 2 crowded epochs; if this goes on"
        (node,) = host.snapshot(T0 + 2).nodes
        assert node.problem.startswith(told)
        assert caplog.text.count("node 'a': the weakest 12 of 40 sightings") == 1
        beat = Heartbeat(node="a").with_faults([node.omitted])
        host.feed(T0 + 2, beat)
        assert host.snapshot(T0 + 2).nodes[0].problem == beat.problem
        host.feed(T0 + 70, Heartbeat(node="a"))
        assert host.fusion.snapshot(Now(T0 + 70)).nodes[0].problem is None


def new_lines(epoch, count):
    """A view of standing lines that no other epoch has."""
    span = View(low_hz=0, high_hz=10**8)
    offsets_hz = range(5000 * count * epoch, 5000 * count * (epoch + 1), 5000)
    return span.filled([Sighting(0.0, EPOCH_S, hz, 500, 12.0, 30.0, True) for hz in offsets_hz])


def test_a_host_says_what_it_had_no_room_for_until_a_minute_has_passed(tmp_path, caplog):
    with Core(tmp_path / "log.db") as host:
        for n in range(16):
            host.feed(end_s(E0 + n), report("a", E0 + n, view=new_lines(n, 512) if n < 6 else None))
        snapshot = host.snapshot(T0 + 8)
        (fault,) = snapshot.faults
        assert len(snapshot.emissions) == 2048
        assert fault.cause.startswith("a new emission was left out 1,024 times, as only 4,096")
        assert caplog.text.count("a new emission was left out") == 1
        host.feed(T0 + 70)
        assert host.snapshot(T0 + 70).faults == ()


def test_each_epoch_is_decided_at_once_while_a_node_lists_new_lines_in_each_view(tmp_path):
    with Core(tmp_path / "log.db") as host:
        decided = [
            [d.epoch for d in host.feed(end_s(E0 + n), report("a", E0 + n, view=new_lines(n, 32)))]
            for n in range(60)
        ]
        assert decided[10:] == [[E0 + n] for n in range(10, 60)]
    with LogReader(tmp_path / "log.db") as log:
        assert sum(each.standing for each in log.emissions(Query())) == 60 * 32


def send(link, view):
    """Report the next epoch as it ends, and return its number."""
    link.beat(Heartbeat(node="a", channels=("ch",)))
    epoch = int(time.time() / EPOCH_S)
    time.sleep(max(end_s(epoch) - time.time(), 0))
    link.send(report("a", epoch, view=view))
    return epoch


def send_until(link, view, condition):
    epochs = []
    wait_until(lambda: epochs.append(send(link, view)) or condition(), "the hosts")
    return epochs


def decided(db):
    return {decision.epoch for decision, _ in logged(db) if decision.nodes}


@pytest.mark.slow
def test_the_first_report_and_a_backlog_reach_a_new_host_whole(tmp_path):
    with embedded_broker() as url:
        with uplink(url, tmp_path) as link:
            missed = send(link, crowd(512))
        with hosting(url, tmp_path / "log.db") as host, uplink(url, tmp_path) as link:
            link.beat(Heartbeat(node="a", channels=("ch",)))
            wait_until(lambda: link._limits.known, "the greeting")
            epochs = {missed, send(link, crowd(512))}
            send_until(link, SPAN, lambda: epochs <= decided(tmp_path / "log.db"))
            assert "oversized" not in host.snapshot().rejected
            assert host.snapshot().nodes[0].problem is None
        views = {o.decision.epoch: o.views["a"] for o in host.outcomes if o.views}
        assert [views[epoch] for epoch in epochs] == [crowd(512)] * 2


def start_host(broker, db, **options):
    return Running(
        "fusion", "--broker", broker.url, "--db", db, "--json", *SENSING_FLAGS, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("commit", [FIRST, SECOND])
def test_an_old_host_takes_every_report_of_a_crowded_node(tmp_path, commit, caplog):
    db, release = tmp_path / "old.db", released(tmp_path / "release", commit)
    with (
        Mosquitto(tmp_path) as broker,
        start_host(broker, db, **release) as host,
        uplink(broker.url, tmp_path) as link,
    ):
        epochs = send_until(
            link, crowd(100), lambda: "upgrade the node and every host" in caplog.text
        )
        send_until(link, crowd(100), lambda: set(epochs) <= decided(db))
        assert "oversized" not in host.stderr and "malformed" not in host.stderr


@pytest.mark.slow
@pytest.mark.parametrize("commit", [FIRST, SECOND])
@pytest.mark.parametrize("replaces", [False, True])
def test_an_old_host_that_joins_or_replaces_a_new_one_misses_nothing(tmp_path, commit, replaces):
    db, release = tmp_path / "old.db", released(tmp_path / "release", commit)
    with (
        Mosquitto(tmp_path) as broker,
        Watcher(broker.port, "bandwatch/default/#") as watcher,
        start_host(broker, tmp_path / "new.db") as new,
        uplink(broker.url, tmp_path) as link,
    ):

        def last_count():
            whole = [each for each in watcher.json("/report/") if "spare" not in each]
            return whole and len(whole[-1]["view"]["sightings"])

        send_until(link, crowd(100), lambda: last_count() == 100)
        if replaces:
            new.stop()
        with start_host(broker, db, **release) as old:
            send_until(link, crowd(100), lambda: json_lines(old.stdout) and last_count() <= 32)
            epochs = set(range(min(decided(db)), send(link, crowd(100)) + 1))
            epochs &= {each["epoch"] for each in watcher.json("/report/")}
            send_until(link, crowd(100), lambda: epochs <= decided(db))
        if not replaces:
            send_until(link, crowd(100), lambda: last_count() == 100)


@pytest.mark.slow
def test_nodes_of_both_releases_take_a_new_hosts_greeting_and_receipts(tmp_path):
    with Site(tmp_path) as site:
        port = int(site.url.rpartition(":")[2])
        watcher = site.enter_context(Watcher(port, "bandwatch/default/#"))
        host = site.host()
        wait_until(lambda: watcher.json("/health/"), "the host")
        nodes = [site.node(c, **released(tmp_path / c, c)) for c in (FIRST, SECOND)]
        start_s = live(host, 2)["start_s"]

        def confirmed(name):
            unsent_s = watcher.json(f"/status/{name}")[-1]["unsent_s"]
            return min(unsent_s.values(), default=time.time()) > start_s + 1

        for name, node in zip((FIRST, SECOND), nodes, strict=True):
            wait_until(lambda name=name: confirmed(name), "an empty outbox")
            assert [] in [each["epochs"] for each in watcher.json(f"/receipt/{name}/")]
            assert node.stop() == 0 and "malformed" not in node.stderr
