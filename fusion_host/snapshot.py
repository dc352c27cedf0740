"""What the thread that decides shows to other threads."""

from dataclasses import dataclass, field

from bandwatch.errors import Fault
from bandwatch.history.events.rule import EventRule
from bandwatch.messages import Decision, Emission, Event
from fusion_host.intake.rejection import Reason
from fusion_host.nodes.registry import NodeStatus


@dataclass(frozen=True)
class Snapshot:
    """The host at one moment. Counts are since it started."""

    time_s: float
    connected: bool
    stalled: bool
    """Whether the thread that decides has stopped advancing."""
    nodes: tuple[NodeStatus, ...]
    latest: dict[str, Decision]
    """The last live decision on each channel."""
    accepted: int
    rejected: dict[Reason, int]
    events: dict[str, Event] = field(default_factory=dict)
    """The open event of each channel that has one."""
    rules: dict[str, EventRule] = field(default_factory=dict)
    """Each channel's confirm and release rule."""
    deciding: frozenset[str] = frozenset()
    """The channels that have lately had a live decision on evidence."""
    unclaimed: frozenset[str] = frozenset()
    """The channels that nodes watch, and that no host decides."""
    held: int = 0
    """How many reports the log keeps without having used them."""
    faults: tuple[Fault, ...] = ()
    """What is wrong with the host itself."""
    emissions: tuple[Emission, ...] = ()
    """Those that are on the air now, standing ones included."""
