"""The protocol on a UDP socket, behind the node's `Uplink`."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Callable

from bandwatch.deciding import Rule
from bandwatch.errors import Fault, InputError
from bandwatch.hopping import plan_hops
from bandwatch.messages import Decision, Heartbeat, Report
from bandwatch.settings import Settings
from node_agent.consensus.decider import Decider
from node_agent.consensus.drops import DroppedError, Drops
from node_agent.consensus.key import load_key
from node_agent.consensus.peer import Peer
from node_agent.consensus.slots import Slots
from node_agent.consensus.sockets import bind, find_neighbours, show
from node_agent.consensus.wire import MAX_PACKET_BYTES, MAX_SUMS

MIN_EPOCH_S = 0.01
# So that a flood of packets cannot hold up the rounds.
_MAX_READS_IN_A_ROW = 256


class ConsensusUplink:
    """Shares reports with the neighbours, and calls `on_decision` for each epoch and channel.

    The calls come in order, all from one thread of the uplink's own. What they raise comes back
    from `beat` or `close`. `sock`, a bound UDP socket that the uplink will close, stands in for
    `consensus.listen`, and `key` for the key file.
    """

    def __init__(
        self,
        settings: Settings,
        on_decision: Callable[[Decision], None],
        sock: socket.socket | None = None,
        *,
        key: bytes | None = None,
    ) -> None:
        self._settings = settings
        self._count, self._slots = len(settings.all_channels), _slots_of(settings)
        self._socket = sock or bind(settings.consensus.listen)
        try:
            self._key = key or load_key(settings.consensus.key_file)
            self._addresses = find_neighbours(settings.consensus.neighbours, self._socket)
        except Exception:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self._neighbours = {address: index for index, address in enumerate(self._addresses)}
        self._reports: dict[str, Report] = {}
        self._lock = threading.Lock()
        # Made from the first reports, since only the open radio knows its rate.
        self._peer: Peer | None = None
        self._drops = Drops()
        self._failure: Exception | None = None
        self._failure_raised = self._closed = False
        self._wake_writer, self._wake_reader = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._decider = Decider(Rule.of(settings), on_decision)
        self._thread = threading.Thread(target=self._run, name="consensus", daemon=True)
        self._thread.start()

    def send(self, report: Report) -> None:
        """An epoch goes out when each of its channels has reported."""
        when = (report.epoch, report.sensing.visits)
        if any((other.epoch, other.sensing.visits) != when for other in self._reports.values()):
            self._reports.clear()
        self._reports[report.channel] = report
        slots = self._slots if report.sensing.visits else None
        if len(self._reports) < (len(slots.channels_with(report)) if slots else self._count):
            return
        reports, self._reports = self._reports, {}
        if report.sensing.epoch_s < MIN_EPOCH_S:
            raise InputError(
                f"consensus needs epochs of {MIN_EPOCH_S} s or more", "raise --windows"
            )
        channels = {name: reports[name].sensing for name in sorted(reports)}
        sums, epoch, llrs = channels, report.epoch, [reports[name].llr for name in channels]
        if slots:
            sums, (epoch, llrs) = slots.sums, slots.entry(reports)
        with self._lock:
            now_s = time.monotonic()
            if self._peer is None or self._peer.channels != sums:
                self._peer, self._slots = Peer(self._settings, sums, self._key, now_s), slots
                self._decider.warm(channels)
            self._peer.report(epoch, llrs, now_s)
        self._wake()

    def beat(self, heartbeat: Heartbeat) -> None:
        """Neighbours exchange their own signs of life, so this only raises a thread's fault."""
        if failure := self._decider.failure or self._failure:
            self._failure_raised = True
            raise failure

    def close(self) -> None:
        """Hand over the decisions made so far. Epochs that are still open get none."""
        if self._closed:
            return
        self._closed = True
        self._wake()
        self._thread.join()
        for each in (self._socket, self._wake_writer, self._wake_reader):
            each.close()
        self._decider.close()
        if (failure := self._decider.failure or self._failure) and not self._failure_raised:
            raise failure

    def problem(self) -> Fault | None:
        """What an operator should mend, if anything."""
        with self._lock:
            return self._peer.problem(time.monotonic()) if self._peer else None

    def dropped(self) -> dict[str, int]:
        """How many packets were dropped, by reason."""
        with self._lock:
            return dict(self._drops.counts)

    def _wake(self) -> None:
        # A full buffer means that the thread has been woken already.
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"!")

    def _run(self) -> None:
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._socket, selectors.EVENT_READ)
                selector.register(self._wake_reader, selectors.EVENT_READ)
                while not self._closed:
                    for ready, _ in selector.select(self._work()):
                        if ready.fileobj is self._wake_reader:
                            self._wake_reader.recv(4096)
                        else:
                            self._read()
        except Exception as error:
            self._failure = error

    def _work(self) -> float | None:
        """Run a round if one is due. Returns the seconds until the next."""
        with self._lock:
            peer, now_s = self._peer, time.monotonic()
            if peer is None:
                return None
            if (due_s := peer.due_s(now_s)) > now_s:
                return due_s - now_s
            packets, outcomes = peer.run_round(now_s)
            due_s = peer.due_s(now_s)
        for neighbour, packet in packets:
            # No route or no buffer is one more lost packet, and `problem` tells if it lasts.
            with contextlib.suppress(OSError):
                self._socket.sendto(packet, self._addresses[neighbour])
        for outcome in outcomes:
            self._decider.put(
                *self._slots.visit(outcome) if self._slots else (peer.channels, outcome)
            )
        return due_s - time.monotonic()

    def _read(self) -> None:
        for _ in range(_MAX_READS_IN_A_ROW):
            try:
                packet, address = self._socket.recvfrom(MAX_PACKET_BYTES + 1)
            except (BlockingIOError, ConnectionError):
                return
            with self._lock:
                now_s = time.monotonic()
                try:
                    if address not in self._neighbours:
                        raise DroppedError("stranger")
                    if self._peer:
                        self._peer.receive(self._neighbours[address], packet, now_s)
                except DroppedError as error:
                    self._drops.add(error.reason, show(address), now_s)


def _slots_of(settings: Settings) -> Slots | None:
    """Raises InputError if a capture has more channels than a packet holds."""
    slots = None
    # A recording has a tuning of its own, and the node itself says what does not fit.
    with contextlib.suppress(InputError):
        if (plan := plan_hops(settings)).hopping:
            slots = Slots(plan)
    if (count := len(slots.sums if slots else settings.all_channels)) > MAX_SUMS:
        raise InputError(
            f"one capture has {count} channels, and consensus takes {MAX_SUMS}",
            "widen the raster, lower --rate, or use a fusion host",
        )
    return slots
