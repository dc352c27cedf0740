"""Plan the user's network, and those with more nodes or longer epochs beside it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Real

from bandwatch.channels import MAX_EPOCH_SAMPLES, channel_name
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.settings.sensing import MAX_WINDOWS, Sensing
from bandwatch.study.limits import MAX_SEED, check_count, check_number
from bandwatch.study.sensitivity import weakest_snr_db
from bandwatch.units import DAY_S, format_hz, to_db
from bandwatch_tools.arguments import Progress, SettingsLike, as_settings, ignore
from bandwatch_tools.plan.hops import HopRow, hop_rows
from bandwatch_tools.plan.node import DrawnNode, NodeModel
from bandwatch_tools.plan.row import PlanRow, describe

MAX_NODES = 2000
_MORE_NODES, _LONGER_EPOCHS = (1, 2, 4), (1, 4, 16)
# Each channel takes seconds. Among more than these, one stands for all of its width.
_MOST_SINGLE_CHANNELS = 64
_THERMAL_DBM_HZ = -174
_PFA_LIMITS = Sensing.model_json_schema()["properties"]["pfa"]


@dataclass(frozen=True)
class _Request:
    """What the caller asks of the network, beyond its settings."""

    nodes: int
    alarms_a_day: float | None
    found: float
    steady: bool
    noise_figure_db: float | None
    seed: int
    compare: bool


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What `plan` worked out."""

    rows: list[PlanRow]
    """Channel by channel. Each channel's first row is the network that was described."""
    assumptions: dict[str, list[str]] = field(repr=False)
    """For each channel, sentences that give the answer and what it assumes."""
    hops: list[HopRow] = field(default_factory=list, repr=False)
    """Where the nodes listen, and how often. There is one unless they hop."""


def plan(
    settings: SettingsLike = None,
    *,
    nodes: int = 8,
    alarms_a_day: float | None = None,
    found: float = 0.9,
    steady: bool = False,
    noise_figure_db: float | None = None,
    seed: int = 0,
    compare: bool = True,
    length_s: float = 1.0,
    progress: Progress = ignore,
) -> Plan:
    """Work out the lowest SNR at which `nodes` find a transmitter in the share `found` of epochs.

    `alarms_a_day` takes the place of the settings' Pfa, and a `steady` transmitter does not fade.
    With `noise_figure_db` the rows also give the power at the antenna. Without `compare`, there
    are no rows for more nodes or longer epochs. A band's least sensitive channel stands for it.
    The hops give the chance of catching a transmission of `length_s`. Bad input raises
    `BandwatchError`.
    """
    settings = as_settings(settings)
    request = _Request(nodes, alarms_a_day, found, steady, noise_figure_db, seed, compare)
    _check(settings, request)
    hops = hop_rows(settings, length_s)
    variants = [
        NodeModel.of(each) for each in (_longer_epochs(settings) if compare else [settings])
    ]
    rows: list[PlanRow] = []
    assumptions = {}
    chosen = _chosen(settings, variants[0])
    for index, group in chosen.items():
        own: list[PlanRow] = []
        models = [variant[index] for variant in variants]
        for model in models:
            own += _rows(settings, request, model)
            progress(1 / (len(variants) * len(chosen)))
        rows += [_compared(row, own[0]) for row in own]
        assumptions[own[0].channel] = describe(models[0], own[0], group)
    return Plan(rows=rows, assumptions=assumptions, hops=hops)


def _chosen(settings: Settings, models: list[NodeModel]) -> dict[int, str | None]:
    """The indexes of the channels to plan, each with the group that it stands for, if any."""
    groups = {
        channel_name(channel, None, settings.radio.rate_hz): f"band {band.label}"
        for band in settings.bands
        for channel in band.channels()
    }
    members: dict[tuple[str | None, str], list[int]] = {}
    for index, model in enumerate(models):
        group = groups.get(model.channel)
        if group is None and len(settings.channels) > _MOST_SINGLE_CHANNELS:
            group = f"the {format_hz(model.profile.width_hz)}Hz channels"
        members.setdefault((group, "" if group else model.channel), []).append(index)
    return {
        max(indexes, key=lambda index: sum(models[index].losses_db.values())): group
        for (group, _), indexes in members.items()
    }


def _check(settings: Settings, request: _Request) -> None:
    check_count("--nodes", request.nodes, 1, MAX_NODES)
    check_count("--seed", request.seed, 0, MAX_SEED)
    check_number("--found", request.found, 0.5, 0.99)
    if request.noise_figure_db is not None:
        check_number("--noise-figure-db", request.noise_figure_db, 0, 100)
    if request.nodes < (least := max(settings.fusion.min_nodes, settings.fusion.distrust + 1)):
        raise InputError(
            f"with fewer than {least} nodes every epoch is unknown",
            "raise --nodes, or lower --min-nodes or --distrust",
        )
    if request.alarms_a_day is None:
        return
    sensing, rate_hz = settings.sensing, settings.radio.rate_hz
    epoch_s = sensing.window * sensing.windows_at(rate_hz) / rate_hz
    lowest, highest = _PFA_LIMITS["minimum"], _PFA_LIMITS["maximum"]
    pfa = (
        request.alarms_a_day * epoch_s / DAY_S
        if isinstance(request.alarms_a_day, Real)
        else math.nan
    )
    if not 0 < pfa <= highest:
        most = highest * DAY_S / epoch_s
        raise InputError(f"--alarms-a-day must be above 0, and at most {most:g} with these epochs")
    if pfa < lowest * (1 - 1e-9):
        raise InputError(
            f"{request.alarms_a_day:g} alarms a day in epochs of {epoch_s:.3g} s is a Pfa of "
            f"{pfa:.2g}, below the lowest that can be set, {lowest:g}",
            f"allow at least {lowest * DAY_S / epoch_s:g} a day, or raise --windows for epochs "
            f"of at least {lowest * DAY_S / request.alarms_a_day:g} s",
        )


def _longer_epochs(settings: Settings) -> Iterator[Settings]:
    """The user's own settings, then those with longer epochs that a node would accept."""
    yield settings
    own = settings.sensing.windows_at(settings.radio.rate_hz)
    for factor in _LONGER_EPOCHS[1:]:
        if own * factor <= min(MAX_WINDOWS, MAX_EPOCH_SAMPLES // settings.sensing.window):
            yield settings.changed("sensing", windows=own * factor)


def _rows(settings: Settings, request: _Request, model: NodeModel) -> Iterator[PlanRow]:
    profile, distrust, losses_db = model.profile, settings.fusion.distrust, model.losses_db
    fading = "none" if request.steady else profile.fading
    pfa = settings.sensing.pfa
    if request.alarms_a_day is not None:
        pfa = min(request.alarms_a_day * profile.epoch_s / DAY_S, _PFA_LIMITS["maximum"])
    node = DrawnNode(model, fast_fading=fading == "fast", seed=request.seed)
    response = node.response()
    for nodes in (request.nodes * factor for factor in (_MORE_NODES if request.compare else (1,))):
        snr_db = weakest_snr_db(
            response,
            nodes,
            node.null.threshold(pfa, nodes - distrust),
            found=request.found,
            slow_fading=fading == "slow",
            distrust=distrust,
            seed=request.seed,
        )
        power_dbm = None
        if snr_db is not None and request.noise_figure_db is not None:
            power_dbm = snr_db + _THERMAL_DBM_HZ + to_db(profile.width_hz) + request.noise_figure_db
        yield PlanRow(
            channel=model.channel,
            nodes=nodes,
            windows=profile.windows,
            epoch_s=profile.epoch_s,
            pfa=pfa,
            alarms_a_day=float(f"{pfa * DAY_S / profile.epoch_s:.9g}"),
            found=request.found,
            fading=fading,
            noise=model.noise,
            snr_db=_rounded(snr_db),
            gain_db=None,
            power_dbm=_rounded(power_dbm),
            taper_loss_db=round(losses_db["taper"], 2),
            guard_loss_db=round(losses_db["guard"], 2),
            calibration_loss_db=round(losses_db["calibration"], 2),
            wall_db=_rounded(model.wall_db),
        )


def _compared(row: PlanRow, own: PlanRow) -> PlanRow:
    if row.snr_db is None or own.snr_db is None:
        return row
    return replace(row, gain_db=_rounded(own.snr_db - row.snr_db))


def _rounded(value_db: float | None) -> float | None:
    return None if value_db is None else round(value_db, 2)
