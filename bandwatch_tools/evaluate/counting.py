"""Count false alarms on recorded silence, and detections once a transmitter is added."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.messages import Report
from bandwatch.settings import Settings
from bandwatch.simulation.emitter import Emitter
from bandwatch.simulation.streams import Samples, cut
from bandwatch.units import from_db
from bandwatch_tools.evaluate.budget import BudgetCounter, BudgetTally
from node_agent.sensing.sensor import Sensor
from sdr.recordings import Recording
from sdr.source import to_complex


@dataclass(frozen=True)
class Stretch:
    """Samples of a recording in which nothing transmits."""

    recording: Recording
    first: int
    count: int


@dataclass(frozen=True)
class Rate:
    """How often epochs were decided occupied, with the 95% interval from `low` to `high`."""

    channel: str | None
    """None for all channels together."""
    snr_db: float | None
    """The added transmitter's SNR. None when nothing was added, so that the alarms are false."""
    epochs: int
    unknown: int
    occupied: int
    rate: float | None
    low: float
    high: float

    @classmethod
    def of(cls, channel: str | None, snr_db: float | None, states: Counter[str]) -> Self:
        # An unknown epoch neither found the transmitter nor showed that false alarms are rare.
        trials = states.total() - (states["unknown"] if snr_db is None else 0)
        hits = states["occupied"]
        rate = hits / trials if trials else None
        low, high = binomial_interval(hits, trials)
        return cls(channel, snr_db, states.total(), states["unknown"], hits, rate, low, high)


@dataclass
class Tally:
    """How many decisions fell to each state."""

    quiet: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By channel."""
    injected: dict[float, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By the SNR in dB."""
    left_out: Counter[str] = field(default_factory=Counter)
    """The statuses of the reports that had no evidence."""


def count_decisions(
    settings: Settings,
    network: Sequence[Stretch],
    snrs_db: Sequence[float],
    tally: Tally,
    budget: BudgetTally,
    advance: Callable[[float], None],
) -> None:
    """Run one stretch a node, as far as the shortest goes, and add the decisions to `tally`.

    The added transmitter is steady and Gaussian, fills each channel, and starts after calibration.
    """
    nodes = [_Node(settings, stretch, snrs_db) for stretch in network]
    capture, rule = nodes[0].sensor.capture, Rule.of(settings)
    rate_hz, size = capture.profile.rate_hz, capture.profile.window * capture.profile.windows
    transmitters = [
        Emitter(settings.sim.seed, c.name, c.offset_hz / rate_hz, c.profile.width_hz / rate_hz)
        for c in capture.channels
    ]
    false_events = BudgetCounter(settings, capture.channels, budget)
    for epoch in range(min(stretch.count for stretch in network) // size):
        first = network[0].first + epoch * size
        signals = np.array([cut(each.frame, first, size) for each in transmitters if snrs_db])
        by_node = [node.measure(epoch, signals) for node in nodes]
        advance(size * len(nodes))
        if all(cases[0][0].status == "calibrating" for cases in by_node):
            continue
        tally.left_out.update(r.status for cases in by_node for r in cases[0] if r.llr is None)
        quiet = []
        for index, channel in enumerate(capture.channels):
            counters = [tally.quiet[channel.name], *(tally.injected[snr] for snr in snrs_db)]
            for case, counter in enumerate(counters):
                llrs = [llr for cases in by_node if (llr := cases[case][index].llr) is not None]
                decision = rule.decide(channel.name, epoch, channel.profile, llrs)
                counter[decision.state] += 1
                quiet += [] if case else [decision]
        views = {str(n): r.view for n, cases in enumerate(by_node) for r in cases[0] if r.view}
        false_events.add(quiet, views)


class _Node:
    """One stretch, heard by a sensor as it is and by one more for each SNR."""

    def __init__(self, settings: Settings, stretch: Stretch, snrs_db: Sequence[float]) -> None:
        self._stretch = stretch
        self.sensor = Sensor(settings, stretch.recording.tuning)
        self._with_transmitter = [
            (from_db(snr), Sensor(settings.without_search(), stretch.recording.tuning))
            for snr in snrs_db
        ]

    def measure(self, epoch: int, signals: Samples) -> list[list[Report]]:
        """Each case's reports, given one signal of unit power for each channel."""
        profile, calibration = self.sensor.capture.profile, self.sensor.calibration
        size, shape = profile.window * profile.windows, (profile.windows, profile.window, 2)
        iq = self._stretch.recording.read(self._stretch.first + epoch * size, size)
        cases = [self.sensor.measure(epoch, iq.reshape(shape))]
        if calibration is None or not self._with_transmitter:
            return cases * (1 + len(self._with_transmitter))
        noise = to_complex(iq)
        at_0_db = np.sqrt(self.sensor.reference.channel_noise).astype(np.float32) @ signals
        for snr, sensor in self._with_transmitter:
            if sensor.calibration is None:
                sensor.use(calibration)
            heard = (noise + snr**0.5 * at_0_db).view(np.float32)
            cases.append(sensor.measure(epoch, heard.reshape(shape)))
        return cases
