"""One row of a plan, in figures and in words."""

from dataclasses import dataclass

from bandwatch.study.sensitivity import SEARCHED_DB
from bandwatch.units import format_hz
from bandwatch_tools.plan.node import NodeModel

# A shorter calibration fills fewer than four of the longest epochs that a plan compares.
_AMPLE_CALIBRATION_EPOCHS = 64


@dataclass(frozen=True)
class PlanRow:
    """One network that the user could build, and the weakest transmitter that it finds."""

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


def describe(model: NodeModel, own: PlanRow, group: str | None = None) -> list[str]:
    """The answer for the user's own network, and what it assumes."""
    profile = model.profile
    who = "1 node finds" if own.nodes == 1 else f"{own.nodes} nodes find"
    what = f"no transmitter of up to {SEARCHED_DB[1]:g} dB"
    if own.snr_db is not None:
        what = f"a transmitter at {own.snr_db:.1f} dB"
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
    if group:
        lines.insert(1, f"It is the least sensitive channel of {group}.")
    if profile.visits:
        lines.append("An epoch is one visit, and a day is 24 hours of the channel's epochs.")
    if model.calibration_epochs < _AMPLE_CALIBRATION_EPOCHS:
        lines.append("Longer epochs gain more than shown if --calibrate-s grows with them.")
    if model.wall_db is not None:
        lines.append(
            f"A noise uncertainty of {model.uncertainty_db:g} dB hides what reaches a node below "
            f"{model.wall_db:.1f} dB, however long the epoch."
        )
    return lines
