"""`bandwatch plan`: the weakest source that a network finds, and what a larger one would buy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import click
from click.core import ParameterSource

from bandwatch.channels import MAX_EPOCH_SAMPLES
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.settings.sensing import MAX_WINDOWS, Sensing
from bandwatch.study.limits import MAX_SEED, check_number
from bandwatch.study.sensitivity import SEARCHED_DB, weakest_snr_db
from bandwatch.units import format_hz, to_db
from bandwatch_cli import options, terminal
from bandwatch_cli.output import encodable, quiet_pipe
from bandwatch_cli.study_rows import Columns, Row, chosen_format, csv_option, print_rows
from bandwatch_tools.plan.node import DrawnNode, NodeModel

MAX_NODES = 2000
_MORE_NODES, _LONGER_EPOCHS = (1, 2, 4), (1, 4, 16)
_DAY_S = 86_400
_THERMAL_DBM_HZ = -174
_PFA_LIMITS = Sensing.model_json_schema()["properties"]["pfa"]


@dataclass(frozen=True)
class _Wish:
    nodes: int
    alarms_a_day: float | None
    found: float
    steady: bool
    noise_figure_db: float | None
    seed: int


@dataclass(frozen=True)
class _Option:
    """One network that the user could build."""

    channel: str
    nodes: int
    windows: int
    epoch_s: float
    pfa: float
    alarms_a_day: float
    found: float
    fading: str
    noise: str
    snr_db: float | None
    gain_db: float | None
    power_dbm: float | None
    taper_loss_db: float
    guard_loss_db: float
    calibration_loss_db: float
    wall_db: float | None


@click.command()
@click.option("--nodes", type=click.IntRange(1, MAX_NODES), default=8, help="Default: 8.")
@click.option("--alarms-a-day", type=float, metavar="N", help="False alarms a day, for --pfa.")
@click.option("--found", default=0.9, metavar="SHARE", help="How often to find it. Default: 0.9.")
@click.option("--steady", is_flag=True, help="Assume a source that does not fade.")
@click.option("--noise-figure-db", type=float, metavar="DB", help="Also give the power in dBm.")
@click.option(
    "--seed", type=click.IntRange(0, MAX_SEED), default=0, metavar="N", help="Default: 0."
)
@options.json_option
@csv_option
@options.with_settings(
    options.RATE, options.CENTRE, *options.SENSING, *options.NOISE, *options.DECIDING
)
def command(
    settings: Settings,
    nodes: int,
    alarms_a_day: float | None,
    found: float,
    steady: bool,
    noise_figure_db: float | None,
    seed: int,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Work out the weakest source that a network finds, for a false-alarm budget.

    The first row is your network. The others have more nodes or longer epochs.
    """
    form = chosen_format(as_json, as_csv)
    wish = _Wish(nodes, alarms_a_day, found, steady, noise_figure_db, seed)
    _check(settings, wish)
    variants = [NodeModel.of(variant) for variant in _longer_epochs(settings)]
    plans: list[tuple[NodeModel, list[_Option]]] = []
    with terminal.progress("planning", len(variants) * len(variants[0])) as advance:
        for models in zip(*variants, strict=True):
            rows: list[_Option] = []
            for model in models:
                rows += _options(settings, wish, model)
                advance(1)
            plans.append((models[0], [_compared(row, rows[0]) for row in rows]))
    if form != "table":
        print_rows([asdict(row) for _, rows in plans for row in rows], form, {})
        return
    for index, (model, rows) in enumerate(plans):
        with quiet_pipe():
            click.echo(encodable("\n" * bool(index) + "\n".join(_summary(model, rows[0])) + "\n"))
        print_rows([asdict(row) for row in rows], form, _columns(wish))


def _check(settings: Settings, wish: _Wish) -> None:
    check_number("--found", wish.found, 0.5, 0.99)
    if wish.noise_figure_db is not None:
        check_number("--noise-figure-db", wish.noise_figure_db, 0, 100)
    if wish.nodes < (least := max(settings.fusion.min_nodes, settings.fusion.distrust + 1)):
        raise InputError(
            f"with fewer than {least} nodes every epoch is unknown",
            "raise --nodes, or lower --min-nodes or --distrust",
        )
    if wish.alarms_a_day is None:
        return
    source = click.get_current_context().get_parameter_source(options.PFA.parameter)
    if source is ParameterSource.COMMANDLINE:
        raise InputError("give the budget once: either --pfa or --alarms-a-day")
    sensing, rate_hz = settings.sensing, settings.radio.rate_hz
    epoch_s = sensing.window * sensing.windows_at(rate_hz) / rate_hz
    lowest, highest = _PFA_LIMITS["minimum"], _PFA_LIMITS["maximum"]
    pfa = wish.alarms_a_day * epoch_s / _DAY_S
    if not 0 < pfa <= highest:
        most = highest * _DAY_S / epoch_s
        raise InputError(f"--alarms-a-day must be above 0, and at most {most:g} with these epochs")
    if pfa < lowest * (1 - 1e-9):
        raise InputError(
            f"{wish.alarms_a_day:g} alarms a day in epochs of {epoch_s:.3g} s is a Pfa of "
            f"{pfa:.2g}, below the lowest that can be set, {lowest:g}",
            f"allow at least {lowest * _DAY_S / epoch_s:g} a day, or raise --windows for epochs "
            f"of at least {lowest * _DAY_S / wish.alarms_a_day:g} s",
        )


def _longer_epochs(settings: Settings) -> Iterator[Settings]:
    """The user's own settings, then those with longer epochs that a node would accept."""
    yield settings
    own = settings.sensing.windows_at(settings.radio.rate_hz)
    for factor in _LONGER_EPOCHS[1:]:
        if own * factor <= min(MAX_WINDOWS, MAX_EPOCH_SAMPLES // settings.sensing.window):
            yield settings.changed("sensing", windows=own * factor)


def _options(settings: Settings, wish: _Wish, model: NodeModel) -> Iterator[_Option]:
    profile, distrust, losses_db = model.profile, settings.fusion.distrust, model.losses_db
    fading = "none" if wish.steady else profile.fading
    pfa = settings.sensing.pfa
    if wish.alarms_a_day is not None:
        pfa = min(wish.alarms_a_day * profile.epoch_s / _DAY_S, _PFA_LIMITS["maximum"])
    node = DrawnNode(model, fast_fading=fading == "fast", seed=wish.seed)
    response = node.response()
    for nodes in (wish.nodes * factor for factor in _MORE_NODES):
        snr_db = weakest_snr_db(
            response,
            nodes,
            node.null.threshold(pfa, nodes - distrust),
            found=wish.found,
            slow_fading=fading == "slow",
            distrust=distrust,
            seed=wish.seed,
        )
        power_dbm = None
        if snr_db is not None and wish.noise_figure_db is not None:
            power_dbm = snr_db + _THERMAL_DBM_HZ + to_db(profile.width_hz) + wish.noise_figure_db
        yield _Option(
            channel=model.channel,
            nodes=nodes,
            windows=profile.windows,
            epoch_s=profile.epoch_s,
            pfa=pfa,
            alarms_a_day=float(f"{pfa * _DAY_S / profile.epoch_s:.9g}"),
            found=wish.found,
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


def _compared(row: _Option, own: _Option) -> _Option:
    if row.snr_db is None or own.snr_db is None:
        return row
    return replace(row, gain_db=_rounded(own.snr_db - row.snr_db))


def _rounded(value_db: float | None) -> float | None:
    return None if value_db is None else round(value_db, 2)


def _summary(model: NodeModel, own: _Option) -> Sequence[str]:
    profile = model.profile
    who = "1 node finds" if own.nodes == 1 else f"{own.nodes} nodes find"
    what = f"no source of up to {SEARCHED_DB[1]:g} dB"
    if own.snr_db is not None:
        what = f"a source at {own.snr_db:.1f} dB"
    fading = {
        "none": "no fading",
        "slow": "Rayleigh fading, independent between nodes and fixed within an epoch",
        "fast": "Rayleigh fading, independent between nodes and between windows",
    }[own.fading]
    losses = ", ".join(f"{part} {db:.2f} dB" for part, db in model.losses_db.items() if db >= 0.005)
    lines = [
        f"Channel {model.channel}: {who} {what} in {100 * own.found:g}% of epochs.",
        f"The SNR is the mean in the {format_hz(profile.width_hz)}Hz channel (M = {profile.m}), "
        "the same at each node.",
        f"Assumed: {fading}.",
        f"Noise reference: {model.noise}. Losses included: {losses or 'none'}.",
    ]
    if (
        math.isfinite(model.calibration_epochs)
        and model.calibration_epochs < _LONGER_EPOCHS[-1] * 4
    ):
        lines.append("Longer epochs gain more than shown if --calibrate-s grows with them.")
    if model.wall_db is not None:
        lines.append(
            f"A noise uncertainty of {model.uncertainty_db:g} dB hides what reaches a node below "
            f"{model.wall_db:.1f} dB, however long the epoch."
        )
    return lines


def _columns(wish: _Wish) -> Columns:
    def decibels(row: Row, name: str) -> str:
        return "-" if row[name] is None else f"{row[name]:.1f}"

    def count(value: float) -> str:
        return f"{value:.3g}" if value < 100 else f"{value:.0f}"

    columns: Columns = {
        "nodes": lambda row: str(row["nodes"]),
        "windows": lambda row: str(row["windows"]),
        "epoch (s)": lambda row: f"{row['epoch_s']:.3g}",
        "Pfa": lambda row: f"{row['pfa']:.3g}",
        "alarms a day": lambda row: count(row["alarms_a_day"]),
        "SNR (dB)": lambda row: decibels(row, "snr_db"),
        "gain (dB)": lambda row: decibels(row, "gain_db"),
    }
    if wish.noise_figure_db is None:
        return columns
    return {**columns, "power (dBm)": lambda row: decibels(row, "power_dbm")}
