"""The plan: which channels each capture holds, where it is centred, and when it is visited."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bandwatch.channels import PlacedChannel, as_meant, channel_name, fits, place_channels
from bandwatch.errors import InputError
from bandwatch.hopping.centres import Packer, Span
from bandwatch.hopping.cycle import share_slots
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.settings.fields import LOWEST_RADIO_HZ
from bandwatch.settings.sensing import Channel
from bandwatch.units import format_hz
from bandwatch.visits import Visits

MAX_HOPS = 256
_MAX_SLOT_S = 3600
_DIGEST_LENGTH = 8
# Shares such as three of 33.4% are meant to be the whole.
_ROUNDING_SHARE = 0.005


@dataclass(frozen=True)
class Hop:
    """One capture of a plan."""

    centre_hz: float | None
    channels: tuple[PlacedChannel, ...]

    @property
    def profile(self) -> Profile:
        """That of its first channel. All of its channels have the same epochs."""
        return self.channels[0].profile


@dataclass(frozen=True)
class HopPlan:
    """Where a node listens and when. With one hop the node stays there, and has no slots."""

    hops: tuple[Hop, ...]
    cycle: tuple[int, ...] = (0,)
    """For each slot of a cycle, the index of its hop. Slot 0 of a cycle starts at time 0."""
    settle_s: float = 0.0

    @property
    def hopping(self) -> bool:
        return len(self.hops) > 1

    @property
    def channels(self) -> tuple[PlacedChannel, ...]:
        """Every channel, hop by hop. Each offset counts from its own hop's centre."""
        return tuple(channel for hop in self.hops for channel in hop.channels)

    @property
    def slot_s(self) -> float:
        return self.settle_s + self.hops[0].profile.epoch_s

    @property
    def cycle_s(self) -> float:
        return len(self.cycle) * self.slot_s

    def visit_in(self, slot: int) -> tuple[int, int]:
        """The index of the hop that has a slot, and which of its epochs that is."""
        cycles, place = divmod(slot, len(self.cycle))
        hop = self.cycle[place]
        return hop, cycles * self.cycle.count(hop) + self.cycle[:place].count(hop)


def plan_hops(settings: Settings) -> HopPlan:
    """The plan for a radio that is opened as the settings say."""
    return plan_for_tuning(settings, settings.radio.rate_hz, settings.radio.centre_hz)


def plan_for_tuning(settings: Settings, rate_hz: float, centre_hz: float | None) -> HopPlan:
    """The plan for a radio with this tuning. It keeps the centre if the channels fit there."""
    channels = [as_meant(channel, centre_hz, rate_hz) for channel in settings.all_channels]
    if centre_hz is None or not all(_can_move(c, centre_hz, rate_hz) for c in channels):
        return _fixed(settings, rate_hz, centre_hz)
    channels = [_by_frequency(channel, centre_hz, rate_hz) for channel in channels]
    places = [(channel.frequency_hz or 0, channel.width_hz) for channel in channels]
    spans = [Span(hz - width / 2, hz + width / 2, i) for i, (hz, width) in enumerate(places)]
    packer = Packer(rate_hz, settings.sensing.window)
    # Whoever lists channels that fit has chosen the centre. A band would cover DC and the guard.
    if (
        packer.suits(spans, centre_hz)
        if settings.bands
        else all(fits(hz - centre_hz, width, rate_hz) for hz, width in places)
    ):
        return _fixed(settings, rate_hz, centre_hz)
    _check_channels(channels, rate_hz)
    groups, shares = _grouped(settings, packer, spans)
    hops: list[Hop] = []
    for capture in (capture for group in groups for capture in group):
        own = tuple(channels[span.index] for span in capture)
        alone = settings.model_copy(update={"channels": own, "bands": ()})
        hops += _fixed(alone, rate_hz, packer.centre_hz(capture)).hops
    if len(hops) == 1:
        return HopPlan(tuple(hops))
    if len(hops) > MAX_HOPS:
        raise InputError(
            f"the channels need {len(hops)} hops, over the limit of {MAX_HOPS}",
            "watch less spectrum, or raise --rate",
        )
    if settings.hopping.settle_s + hops[0].profile.epoch_s > _MAX_SLOT_S:
        raise InputError("a hopping node's slot can last an hour at most", "lower --windows")
    cycle = share_slots([len(group) for group in groups], shares)
    return _with_visits(HopPlan(tuple(hops), tuple(cycle), settings.hopping.settle_s))


def _fixed(settings: Settings, rate_hz: float, centre_hz: float | None) -> HopPlan:
    return HopPlan((Hop(centre_hz, place_channels(settings, rate_hz, centre_hz)),))


def _can_move(channel: Channel, centre_hz: float, rate_hz: float) -> bool:
    """An offset beyond the capture, or a frequency that lacks its prefix, is a mistake."""
    if channel.frequency_hz is not None:
        return channel.frequency_hz >= LOWEST_RADIO_HZ
    return fits(channel.offset_hz or 0, channel.width_hz, rate_hz)


def _by_frequency(channel: Channel, centre_hz: float, rate_hz: float) -> Channel:
    return Channel.model_construct(
        name=channel_name(channel, centre_hz, rate_hz),
        frequency_hz=channel.frequency_hz or centre_hz + (channel.offset_hz or 0),
        width_hz=channel.width_hz,
    )


def _check_channels(channels: Sequence[Channel], rate_hz: float) -> None:
    names = set()
    for channel in channels:
        if channel.name in names:
            raise InputError(f"two channels are called {channel.name!r}", "rename or remove one")
        names.add(channel.name)
        if channel.width_hz > rate_hz:
            raise InputError(
                f"channel {channel.name!r} is wider than a capture of {format_hz(rate_hz)}Hz",
                "narrow it, or raise --rate",
            )


def _grouped(
    settings: Settings, packer: Packer, spans: Sequence[Span]
) -> tuple[list[list[list[Span]]], list[float]]:
    """The captures of each band that has a share, and of all the rest, with those shares."""
    first = len(settings.channels)
    rest, shared = list(spans[:first]), []
    for band in settings.bands:
        own, first = spans[first : first + band.count], first + band.count
        if band.share is None:
            rest += own
        else:
            shared.append((own, band.share))
    left = 1 - sum(share for _, share in shared)
    if left < (_ROUNDING_SHARE if rest else -_ROUNDING_SHARE):
        raise InputError(
            f"the bands' shares add up to {1 - left:.0%}"
            + (", which leaves no time for the other channels" if rest else ""),
            "lower them",
        )
    if len(together := packer.pack(spans)) == 1 or not shared:
        return [together], [1.0]
    # The order in which the settings list things must not change the schedule.
    groups = sorted([*shared, *([(rest, left)] if rest else [])], key=lambda group: min(group[0]))
    return [packer.pack(own) for own, _ in groups], [share for _, share in groups]


def _with_visits(plan: HopPlan) -> HopPlan:
    profile = plan.hops[0].profile
    places = [
        (hop.centre_hz, [(c.profile.frequency_hz, c.profile.width_hz) for c in hop.channels])
        for hop in plan.hops
    ]
    whole = (profile.rate_hz, profile.window, profile.windows, plan.settle_s, plan.cycle, places)
    schedule = hashlib.sha256(json.dumps(whole).encode()).hexdigest()[:_DIGEST_LENGTH]
    hops = []
    for index, hop in enumerate(plan.hops):
        slots = tuple(slot for slot, owner in enumerate(plan.cycle) if owner == index)
        visits = Visits(schedule=schedule, slot_s=plan.slot_s, cycle=len(plan.cycle), slots=slots)
        channels = (
            replace(channel, profile=channel.profile.model_copy(update={"visits": visits}))
            for channel in hop.channels
        )
        hops.append(replace(hop, channels=tuple(channels)))
    return replace(plan, hops=tuple(hops))
