"""What the host knows of each node, and what an operator should hear about it."""

import logging
import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Literal

from bandwatch.clock import Now
from bandwatch.emissions.omissions import OMITTED, Omissions
from bandwatch.errors import Fault
from bandwatch.history.series import Outcome
from bandwatch.messages import Heartbeat, Report
from bandwatch.settings.fusion import Fusion
from bandwatch.settings.model import MAX_CHANNELS
from bandwatch.throttle import Throttle
from fusion_host.collecting.open_epochs import DORMANT_S
from fusion_host.intake.rejection import RejectedError
from fusion_host.nodes.lone_alarms import LoneAlarms

MAX_MESSAGES_PER_S = 2000
# Twice what a node can watch, so that it may change all its channels at once.
MAX_NODE_CHANNELS = 2 * MAX_CHANNELS
OFFLINE_S = 10.0
_FORGET_S = 7 * 86_400.0
_CLONE_MEMORY_S = 30.0
# A stalled link also delivers old heartbeats, but all at once.
_SKEW_CONFIRM_S = 3.0
_REPEAT_OMITTED_S = 600.0

Flag = Literal["cloned_id", "clock_skew", "lone_alarm"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NodeStatus:
    """One node at one moment, as the page and the API show it."""

    node: str
    online: bool
    heard_s: float
    heartbeat: Heartbeat | None
    """The last one from while it was online."""
    reports: dict[str, Report]
    """The last live report on each channel, with its status and health."""
    clock_offset_s: float | None
    """The node's clock minus the host's, less the time in transit."""
    flags: tuple[Flag, ...]
    rejection: str | None
    """Why a message of its was last rejected, if that was in the past minute."""
    omitted: Fault | None = None
    """What its views have lately left out."""

    @property
    def problem(self) -> str | None:
        """What its heartbeat says, and what it left out if it is too old to say that itself."""
        beat = self.heartbeat or Heartbeat(node=self.node)
        if self.omitted and not any(fault.code == OMITTED for fault in beat.faults or ()):
            beat = beat.with_faults([self.omitted])
        return beat.problem


@dataclass(slots=True)
class _Node:
    """All that the registry remembers of one node."""

    heard_s: float = -math.inf
    online: bool = True
    heartbeat: Heartbeat | None = None
    reports: dict[str, Report] = field(default_factory=dict)
    channels_s: dict[str, float] = field(default_factory=dict)
    clock_offset_s: float | None = None
    skewed_since_s: float | None = None
    skewed: bool = False
    former_instances: tuple[str | None, ...] = ()
    cloned_s: float = -math.inf
    rejection: tuple[float, str] = (-math.inf, "")
    omissions: Omissions = field(default_factory=Omissions)
    second: int = 0
    messages: int = 0

    def is_online(self, now_s: float) -> bool:
        return self.online and now_s - self.heard_s < OFFLINE_S


class NodeRegistry:
    """Limits the nodes' number and rate, and flags clones, wrong clocks and lone alarms."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._nodes: dict[str, _Node] = {}
        self._lone: dict[str, LoneAlarms] = {}
        self._throttle = Throttle(_log)
        # A crowded band affects every node, and must not use up the other warnings' turns.
        self._omitted_throttle = Throttle(_log, _REPEAT_OMITTED_S)

    def __contains__(self, name: object) -> bool:
        return name in self._nodes

    def admit(self, name: str, now_s: float, messages: int = 1) -> None:
        """Apply the limits on nodes and rates, before a message costs any parsing."""
        node = self._nodes.get(name)
        if node is None:
            if len(self._nodes) >= self._fusion.max_nodes:
                raise RejectedError(
                    "too_many_nodes", f"the limit is {len(self._nodes):,}", "raise max_nodes"
                )
            return
        if node.second != int(now_s):
            node.second, node.messages = int(now_s), 0
        node.messages += messages
        if node.messages > MAX_MESSAGES_PER_S:
            raise RejectedError("too_fast", f"over {MAX_MESSAGES_PER_S:,} messages in a second")

    def reported(self, report: Report, now_s: float) -> None:
        node = self._node(report.node)
        node.heard_s, node.online = now_s, True
        if report.channel not in node.channels_s and len(node.channels_s) >= MAX_NODE_CHANNELS:
            raise RejectedError("too_many_channels", f"over {MAX_NODE_CHANNELS} from one node")
        node.channels_s[report.channel] = now_s
        if not report.resent:
            node.reports[report.channel] = report

    def count_omitted(self, report: Report, now_s: float) -> None:
        if report.view and report.view.omitted:
            omissions = self._node(report.node).omissions
            omissions.add(report.view, now_s)
            text = f"node {report.node!r}: {omissions.fault(now_s)}"
            self._omitted_throttle.warn(report.node, text, now_s)

    def is_arriving(self, heartbeat: Heartbeat, now_s: float) -> bool:
        """Whether this heartbeat is the first of a run, or the first after an absence."""
        node = self._nodes.get(heartbeat.node)
        if node is None or node.heartbeat is None or node.heartbeat.instance != heartbeat.instance:
            return heartbeat.online
        return heartbeat.online and not node.is_online(now_s)

    def beat(self, heartbeat: Heartbeat, now: Now) -> bool:
        """Note a heartbeat. False if it is the last will of a run that has been replaced."""
        node, now_s = self._node(heartbeat.node), now.steady_s
        last = node.heartbeat
        replaced = last is not None and heartbeat.instance != last.instance
        if not heartbeat.online:
            if not replaced and node.online:
                node.online = False
                if heartbeat.sent_s is None:
                    name = heartbeat.node
                    self._throttle.warn(("lost", name), f"the broker has lost node {name!r}")
            return not replaced
        if last is not None and replaced:
            # A restart brings a new instance. Only a clone brings an earlier one back.
            if heartbeat.instance in node.former_instances:
                node.cloned_s = now_s
                self._throttle.warn(
                    ("clone", heartbeat.node),
                    f"two nodes report as {heartbeat.node!r}, as from a cloned SD card, and only "
                    "one counts in each epoch; give each its own --id",
                )
            node.former_instances = (last.instance, *node.former_instances[:15])
        node.heard_s, node.online, node.heartbeat = now_s, True, heartbeat
        if heartbeat.sent_s is not None:
            self._check_clock(heartbeat.node, node, heartbeat.sent_s - now.wall_s, now_s)
        return True

    def rejected(self, name: str, error: RejectedError, now_s: float) -> None:
        if node := self._nodes.get(name):
            node.rejection = (now_s, str(error))

    def decided(self, outcome: Outcome) -> None:
        channel = outcome.decision.channel
        lone = self._lone.setdefault(channel, LoneAlarms())
        before = lone.flagged
        lone.add(outcome)
        for name in lone.flagged - before:
            self._throttle.warn(
                ("lone", name),
                f"node {name!r} keeps alarming alone on {channel!r}: it is faulty, or has a "
                "source or interference close by; --distrust 1 keeps one node from raising alarms",
            )

    def tidy(self, now_s: float, channels: Container[str]) -> None:
        crowded = len(self._nodes) >= self._fusion.max_nodes
        keep_s = 6 * OFFLINE_S if crowded else _FORGET_S
        self._nodes = {n: node for n, node in self._nodes.items() if now_s - node.heard_s < keep_s}
        for node in self._nodes.values():
            for channel in [c for c, s in node.channels_s.items() if now_s - s > DORMANT_S]:
                del node.channels_s[channel]
                node.reports.pop(channel, None)
        self._lone = {channel: lone for channel, lone in self._lone.items() if channel in channels}

    def cloned(self, now_s: float) -> frozenset[str]:
        nodes = self._nodes.items()
        return frozenset(name for name, node in nodes if now_s - node.cloned_s < _CLONE_MEMORY_S)

    def snapshot(self, now: Now) -> tuple[NodeStatus, ...]:
        lone = {name for alarms in self._lone.values() for name in alarms.flagged}
        return tuple(
            _status(name, node, name in lone, now) for name, node in sorted(self._nodes.items())
        )

    def _node(self, name: str) -> _Node:
        return self._nodes.get(name) or self._nodes.setdefault(name, _Node())

    def _check_clock(self, name: str, node: _Node, offset_s: float, now_s: float) -> None:
        node.clock_offset_s = offset_s
        if abs(offset_s) <= self._fusion.max_skew_s:
            node.skewed_since_s, node.skewed = None, False
        elif node.skewed_since_s is None:
            node.skewed_since_s = now_s
        elif now_s - node.skewed_since_s >= _SKEW_CONFIRM_S:
            node.skewed = True
            self._throttle.warn(
                ("skew", name),
                f"the clock of node {name!r} is {abs(offset_s):,.1f} s "
                f"{'ahead of' if offset_s > 0 else 'behind'} the host's; set both by NTP or GPS",
            )


def _status(name: str, node: _Node, lone: bool, now: Now) -> NodeStatus:
    now_s = now.steady_s
    flags: dict[Flag, bool] = {
        "cloned_id": now_s - node.cloned_s < _CLONE_MEMORY_S,
        "clock_skew": node.skewed,
        "lone_alarm": lone,
    }
    rejected_s, rejection = node.rejection
    return NodeStatus(
        node=name,
        online=node.is_online(now_s),
        heard_s=node.heard_s + now.moved_s,
        heartbeat=node.heartbeat,
        reports=dict(node.reports),
        clock_offset_s=node.clock_offset_s,
        flags=tuple(flag for flag, raised in flags.items() if raised),
        rejection=rejection if now_s - rejected_s < 60 else None,
        omitted=node.omissions.fault(now_s),
    )
